# Already on its ellipse, the vehicle only has to look at a point, in samples of a fourteenth of an orbit.
vehicle: {mass: 7, max_acceleration: 0.0008}
world: {mean_motion: 0.0011}
coupling: {min_distance: 8.77}
controller: {sample_time: 400}
agents:
- name: a
  start: {orbit: &own {along_track: -94, in_plane: 20, cross_track: 56, in_plane_phase_deg: 270, cross_track_phase_deg: 190}}
  goal: {orbit: *own, look_at: [-2.5, -3.12, 29.1]}
