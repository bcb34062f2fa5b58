"""SO(3), the product manifold and its metrics."""
