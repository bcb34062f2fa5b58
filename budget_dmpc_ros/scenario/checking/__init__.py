"""Refuses a scenario that cannot be flown, and warns of one that will fly badly."""
