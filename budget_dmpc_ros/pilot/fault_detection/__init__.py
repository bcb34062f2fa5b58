"""Fault detection: compares how a vehicle moves with what it was commanded to do.

From that it estimates steady disturbances and delays, and decides when an actuator has failed. The *input error* is
the input that a vehicle achieved, less the one that was commanded.
"""
