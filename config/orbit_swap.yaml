# Four spacecraft swap places across 100 m of a 400 km orbit, simulated by Basilisk (the `basilisk` extra).
format: 2
vehicle:
  mass: 17.8
  inertia: [0.315, 0.315, 0.315]
  max_acceleration: 0.01
  max_torque: 0.002
  max_angular_rate: 0.03
world:
  mean_motion: 0.00113
coupling:
  min_distance: 10.0
controller:
  sample_time: 3.0
  arrival: {position: 0.1}
plant:
  model: basilisk
agents:
- name: sc1
  start: {position: [50.0, 0.0, 0.0]}
  goal: {position: [-50.0, 0.0, 0.0], orientation_rpy_deg: [0, 0, 90]}
- name: sc2
  start: {position: [0.0, 50.0, 0.0]}
  goal: {position: [0.0, -50.0, 0.0]}
- name: sc3
  start: {position: [-50.0, 0.0, 0.0]}
  goal: {position: [50.0, 0.0, 0.0], orientation_rpy_deg: [0, 0, -90]}
- name: sc4
  start: {position: [0.0, -50.0, 0.0]}
  goal: {position: [0.0, 50.0, 0.0]}
