"""Quantities that follow from a scenario, whatever its terminal mode."""
