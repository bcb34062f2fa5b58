format: 1
steps: 4
seed: 0
vehicle:
  mass: 1.0
  inertia: [1.0, 1.2, 0.9]
  max_acceleration: 0.36
  max_torque: 0.95
  max_angular_rate: 1.3
  thrust_frame: hill
  planar: false
  radius: 0.0
  max_speed: null
  drag_area: null
world:
  mean_motion: 0.012
  orbit: null
  box: null
  box_center: [0.0, 0.0, 0.0]
  keep_out:
  - center: [0.0, 0.0, 0.0]
    radius: 0.45
coupling:
  graph: proximity
  min_distance: 0.7
  max_distance: null
  max_relative_angle: null
  passive_safety: null
  between_samples: true
  attitude_length: 1.9652815163576993
  offset: 1.0e-05
  custom: []
controller:
  sample_time: 0.14
  horizon: 17
  integrator: exact
  terminal: rest
  transfer_time: null
  tracking_bound: 0.0
  attitude_tracking_bound: 0.0
  drift_bound: null
  tracking_bandwidth: 3.5
  input_reserve: 0.0
  tolerance: 1.0e-06
  budget: {rule: directional, initial: 0.2358337819629239, maximum: 0.2358337819629239, floor: 0.009433351278516956, margin: 0.004716675639258478,
    window: 5}
  weights: {position: 17.979928845968015, velocity: 0.36664383223836433, attitude: 69.44444444444444, rate: 5.664400000000001,
    acceleration: 0.007476542363991569, torque: 0.3208542736000002, slew: 0.0, relative_position: 0.0, relative_attitude: 0.0,
    shift_position: 0.0, shift_attitude: 0.0}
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
  command_delay: 0.0
  sensor_rate: null
faults:
  packet_loss: 0.3
  delay: 0.0
  latency: 0.0
  duplication: 0.0
  after: 0.0
  partitions: []
  crashes: []
  write_offs: []
  pushes: []
  sensor: []
  vehicle: []
  reject_solver_at: []
network: {patience: 0.0}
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
  corridor: null
- name: sc2
  start:
    position: [1.5, -2.6, -0.4]
    orientation_xyzw: [0.0, 0.0, 0.8660254037844386, 0.5000000000000001]
    velocity: [0.0, 0.0, 0.0]
    angular_velocity: [0.0, 0.0, 0.0]
  goal:
    position: [-0.5, 0.866, 0.0]
    orientation_xyzw: [0.0, 0.0, -0.49999999999999994, 0.8660254037844387]
  corridor: null
- name: sc3
  start:
    position: [1.5, 2.6, 0.0]
    orientation_xyzw: [0.0, 0.0, -0.8660254037844386, 0.5000000000000001]
    velocity: [0.0, 0.0, 0.0]
    angular_velocity: [0.0, 0.0, 0.0]
  goal:
    position: [-0.5, -0.866, 0.0]
    orientation_xyzw: [0.0, 0.0, 0.49999999999999994, 0.8660254037844387]
  corridor: null
objects: []
goal_changes: []
