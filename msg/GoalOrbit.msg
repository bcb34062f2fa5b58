# A relative orbit as a new goal. The fields are the keys of `goal` and `goal.orbit` in a scenario. Leave the rest at zero.
# Phases are those at the start of the run.

float64 along_track            # m
float64 in_plane               # m
float64 cross_track            # m
float64 in_plane_phase         # rad
float64 in_plane_phase_deg
float64 cross_track_phase      # rad
float64 cross_track_phase_deg

float64 projected_circle       # m, in place of the amplitudes and their phases
float64 phase                  # rad
float64 phase_deg

float64[] relative_elements    # m, five in place of all the above

float64[] orientation_xyzw     # the attitude, as a quaternion
float64[] look_at              # or x y z of a point to face. With neither, the present goal's attitude stays
