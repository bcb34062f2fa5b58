format: 1
steps: 6
seed: 0
vehicle:
  mass: 1.0
  inertia: [1.0, 1.2, 0.9]
  max_acceleration: 0.36
  max_torque: 0.95
  max_angular_rate: 1.3
  thrust_frame: hill
  planar: false
world:
  mean_motion: 0.012
  box: null
  keep_out:
  - center: [0.0, 0.0, 0.0]
    radius: 0.45
coupling:
  graph: proximity
  min_distance: 0.7
  max_distance: null
  max_relative_angle: null
  between_samples: true
  attitude_length: 1.0584000000000002
  offset: 1.0e-05
  custom: []
controller:
  sample_time: 0.14
  horizon: 15
  integrator: exact
  terminal: rest
  tracking_bound: 0.0
  attitude_tracking_bound: 0.0
  tracking_bandwidth: 3.5
  input_reserve: 0.0
  tolerance: 1.0e-06
  budget: {rule: regrowing, initial: 0.127008, maximum: 0.127008, floor: 0.00508032, margin: 0.00254016, window: 5}
  weights: {position: 61.99231369899283, velocity: 3.936759889140841, attitude: 69.44444444444444, rate: 4.41, acceleration: 0.25,
    torque: 0.1944810000000001, slew: 0.0, relative_position: 0.0, relative_attitude: 0.0, shift_position: 0.0, shift_attitude: 0.0}
  solver: {method: gauss_newton, iterations: 40, tolerance: 1.0e-06}
  terminal_set: {scale: 3.5, level: 0.15, chart: 3.0}
  arrival: {position: 0.01, attitude: 0.01, stuck_after: 200}
plant:
  model: nominal
  noise: {position: 0.0, velocity: 0.0, attitude: 0.0, angular_velocity: 0.0, acceleration: 0.0, torque: 0.0}
  mass_error: 0.0
  inertia_error: 0.0
  on_silence: brake
  source: odom
  twist_frame: body
  latency: 0.0
  stale_after: 0.5
  auto_arm: false
  frame_id: hill
faults:
  packet_loss: 0.0
  delay: 0.0
  duplication: 0.0
  after: 0.0
  partitions: []
  crashes: []
  pushes: []
  reject_solver_at: []
network: {patience: 2.0}
record: {markers: false}
agents:
- name: sc1
  start:
    position: [-3.0, 0.0, 0.4]
    orientation_xyzw: [0.0, 0.0, 0.0, 1.0]
    velocity: [0.0, 0.0, 0.0]
    angular_velocity: [0.0, 0.0, 0.0]
  goal:
    position: [1.0, 0.0, 0.0]
    orientation_xyzw: [0.0, 0.0, 1.0, 6.123233995736766e-17]
- name: sc2
  start:
    position: [1.5, -2.6, -0.4]
    orientation_xyzw: [0.0, 0.0, 0.8660254037844386, 0.5000000000000001]
    velocity: [0.0, 0.0, 0.0]
    angular_velocity: [0.0, 0.0, 0.0]
  goal:
    position: [-0.5, 0.866, 0.0]
    orientation_xyzw: [0.0, 0.0, -0.49999999999999994, 0.8660254037844387]
- name: sc3
  start:
    position: [1.5, 2.6, 0.0]
    orientation_xyzw: [0.0, 0.0, -0.8660254037844386, 0.5000000000000001]
    velocity: [0.0, 0.0, 0.0]
    angular_velocity: [0.0, 0.0, 0.0]
  goal:
    position: [-0.5, -0.866, 0.0]
    orientation_xyzw: [0.0, 0.0, 0.49999999999999994, 0.8660254037844387]
goal_changes: []
