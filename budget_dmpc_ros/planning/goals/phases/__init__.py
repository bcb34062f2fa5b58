"""Phases: sets of goals that the whole fleet takes at one time."""
