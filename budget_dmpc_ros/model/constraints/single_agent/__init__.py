"""Constraints on the states of one agent. A new kind usually derives from `pose.PoseConstraint`."""
