# One agent's goal, of any kind. The fields are the keys of `goal` in a scenario. Leave the rest empty.

float64[] position             # x y z, in m
float64[] orientation_xyzw     # the attitude, as a quaternion
float64[] orientation_rpy_deg  # or as roll, pitch and yaw
float64[] look_at              # or x y z of a point to face
string look_at_name            # or an agent or object to face

Waypoint[] trajectory          # in place of `position`
bool repeat                    # fly the trajectory again and again

string relative_to             # an agent or object. The pose is then in its body frame
string frame                   # with `relative_to`: `world` if the offset is not to turn with that body

GoalOrbit[<=1] orbit           # in place of `position`

string frame_id                # the tf frame of the positions and attitudes above. Empty means the world
