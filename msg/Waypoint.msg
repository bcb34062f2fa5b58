# One point of a trajectory in an AgentGoal.

float64 time                # s from when the goal is given
float64[] position          # x y z, in m
float64[] orientation_xyzw  # the attitude, as a quaternion; or empty
