"""The pilot, which flies the plans: it estimates the state, tracks the plan, detects faults, and keeps time.

It does no I/O.
"""
