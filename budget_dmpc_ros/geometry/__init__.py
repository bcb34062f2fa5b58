"""Geometry that knows nothing of spacecraft: vectors, SO(3), the state manifold, polytopes, and bounds along curves."""
