# Two inspectors fly round a station. Then one comes down the approach corridor to the docking port.
format: 2
vehicle: {mass: 12, inertia: [0.2, 0.2, 0.2], max_acceleration: 0.02, max_torque: 0.01, max_speed: 0.4, radius: 0.3}
world:
  mean_motion: 0.00113
  keep_out:
  - {mesh: station.obj}
coupling: {min_distance: 2.0}
controller: {sample_time: 1.0}
agents:
- name: lead
  start: {position: [0, -14, 0]}
  goal: {position: [4, -1, 10.5], orientation_rpy_deg: [0, 0, -90]}
  corridor: {apex: [0, 9, 0], axis: [0, 1, 0], half_angle_deg: 12, length: 7}
- name: wing
  start: {position: [0, -14, -4]}
  goal: {position: [-4, -1, -10.5], orientation_rpy_deg: [0, 0, -90]}
goal_changes:
- {time: 90, agent: lead, goal: {position: [-5, 0, -3], orientation_rpy_deg: [0, 0, 0]}}
- {time: 90, agent: wing, goal: {position: [5, 0, 3], orientation_rpy_deg: [0, 0, 180]}}
- {time: 170, agent: lead, goal: {position: [0, 9.5, 0], orientation_rpy_deg: [0, 0, -90]}}
- {time: 170, agent: wing, goal: {position: [4, 12, 2], orientation_rpy_deg: [0, 0, -150]}}
