"""Dynamics, constraints, costs and terminal sets."""
