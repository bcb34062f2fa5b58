"""Relative orbital motion in closed form, and what a real orbit round the Earth adds to that model."""
