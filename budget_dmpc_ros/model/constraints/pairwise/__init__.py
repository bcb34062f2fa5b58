"""Constraints between two agents, which are called edges."""
