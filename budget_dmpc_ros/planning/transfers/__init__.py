"""Least-fuel transfers between relative orbits, routed round each other. Nothing here is trusted."""
