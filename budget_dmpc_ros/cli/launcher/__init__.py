"""Starts a run's processes, and checks beforehand what can be checked."""
