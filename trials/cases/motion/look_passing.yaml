# The vehicle keeps looking at a sphere while it passes it. At full speed it could not turn fast enough.
vehicle:
  mass: 9.58
  inertia: [0.153, 0.143, 0.162]
  max_acceleration: 0.0175
  max_torque: 0.025
  max_angular_rate: 0.17
  max_speed: 0.2
  radius: 0.25
world:
  mean_motion: 0.0
  keep_out:
  - center: [0, 0, 0]
    radius: 0.4
coupling: {min_distance: 0.5}
controller: {sample_time: 0.5}
agents:
- name: insp
  start:
    position: [-1.5, 0.0, 0.0]
  goal:
    position: [1.5, 0.0, 0.0]
    look_at: [0, 0, 0]
