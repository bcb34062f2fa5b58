"""The physical model of a formation: dynamics, actuators, constraints, keep-out shapes, costs and terminal sets."""
