# Three spacecraft cross over and gather round a target, each turning half a turn to face it.
format: 2
world:
  keep_out: [{center: [0, 0, 0], radius: 0.45}]
coupling: {min_distance: 0.7}
agents:
- name: sc1
  start: {position: [-3.0, 0.0, 0.4]}
  goal: {position: [1.0, 0.0, 0.0], orientation_rpy_deg: [0, 0, 180]}
- name: sc2
  start: {position: [1.5, -2.6, -0.4], orientation_rpy_deg: [0, 0, 120]}
  goal: {position: [-0.5, 0.866, 0.0], orientation_rpy_deg: [0, 0, -60]}
- name: sc3
  start: {position: [1.5, 2.6, 0.0], orientation_rpy_deg: [0, 0, -120]}
  goal: {position: [-0.5, -0.866, 0.0], orientation_rpy_deg: [0, 0, 60]}
