"""Reads a scenario file and what it names, and words the errors in it."""
