"""Dynamics, constraints, costs and terminal sets. Each kind is one class in one file."""
