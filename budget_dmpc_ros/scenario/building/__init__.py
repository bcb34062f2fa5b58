"""Builds the agents and pilots that a scenario describes."""
