"""The simulated plants, which move the vehicles: the controller's own model, a nonlinear one, and Basilisk."""
