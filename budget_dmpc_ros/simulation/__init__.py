"""Simulation in one process: the plants, their sensors, a faulty network, the main loop, and campaigns of many runs."""
