"""Constraints between two agents."""
