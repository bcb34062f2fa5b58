# A leader flies a loop that climbs and banks, once in 48 s. Three followers keep their places in its body frame,
# so the whole formation turns with it. All start at rest, and catch up.
format: 2
steps: 500
world: {mean_motion: 0.0}
coupling: {min_distance: 0.7}
controller: {sample_time: 0.1}
agents:
- name: leader
  start: {position: [0.0, -2.0, 0.0]}
  goal:
    repeat: true
    trajectory:
    - {time: 0, position: [0.0, -2.0, 0.0], orientation_rpy_deg: [0, 0, 0]}
    - {time: 12, position: [2.5, 0.0, 0.5], orientation_rpy_deg: [-20, -10, 90]}
    - {time: 24, position: [0.0, 2.0, 1.0], orientation_rpy_deg: [0, 0, 180]}
    - {time: 36, position: [-2.5, 0.0, 0.5], orientation_rpy_deg: [-20, 10, 270]}
    - {time: 48, position: [0.0, -2.0, 0.0], orientation_rpy_deg: [0, 0, 0]}
- name: left
  start: {position: [-0.8, -1.3, 0.0]}
  goal: {relative_to: leader, position: [-0.8, 0.7, 0.0]}
- name: right
  start: {position: [-0.8, -2.7, 0.0]}
  goal: {relative_to: leader, position: [-0.8, -0.7, 0.0]}
- name: camera
  start: {position: [-1.2, -2.0, 0.9]}
  goal: {relative_to: leader, position: [-1.2, 0.0, 0.9], look_at: leader}
