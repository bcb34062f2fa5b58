"""The terminal mode for flight between relative orbits, with its defaults, bounds and checks."""
