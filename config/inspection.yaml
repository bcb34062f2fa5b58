# Two inspectors leave the track for helices round a target, and face it all the way.
# Passive safety ensures that neither can hit anything within an orbit of losing its thrust.
format: 2
steps: 600     # the transfer, and one orbit of looking
vehicle: {mass: 12, inertia: [0.15, 0.12, 0.06], max_acceleration: 0.001, max_torque: 0.002, max_angular_rate: 0.05}
world: {mean_motion: 0.0011}
coupling: {min_distance: 10, passive_safety: 5712}
objects:
- {name: target, start: {position: [0, 0, 0]}, radius: 15}
agents:
- name: inner
  start: {orbit: {along_track: -300}}
  goal: {orbit: {in_plane: 35, cross_track: 35, cross_track_phase_deg: 90}, look_at: [0, 0, 0]}
- name: outer
  start: {orbit: {along_track: 400}}
  goal: {orbit: {relative_elements: [0, 0, 60, 0, 60]}, look_at: [0, 0, 0]}
