# Three ATMOS air-bearing platforms cross a 4 m table, measured by motion capture alone. No hardware has been tried.
# The mass, the inertia, the limits and the sample rate are those of DISCOWER's px4-mpc (docs/bridges.md).
# To rehearse in simulation, give --set plant.model=continuous. The starts are used only then.
format: 2
vehicle:
  mass: 17.8
  inertia: [0.315, 0.315, 0.315]
  max_acceleration: 0.1685  # two thrusters of 1.5 N along each body axis
  max_torque: 0.72          # four thrusters, at an arm of 0.12 m
  max_angular_rate: 0.5     # a cautious choice, not a limit of the platform
  thrust_frame: body
  planar: true
world:
  mean_motion: 0.0
  box: [1.7, 1.7, 1.0]      # it limits the vehicles' centres, so it is 0.3 m inside the table's edge
coupling:
  min_distance: 0.6         # check it against your own vehicles' width
controller:
  sample_time: 0.1
plant:
  model: external
  source: pose
  stale_after: 0.5
agents:
- name: sc1
  start: {position: [1.2, 0.0, 0.0]}
  goal: {position: [-1.2, 0.0, 0.0], orientation_rpy_deg: [0, 0, 90]}
- name: sc2
  start: {position: [-0.6, 1.04, 0.0]}
  goal: {position: [0.6, -1.04, 0.0], orientation_rpy_deg: [0, 0, -90]}
- name: sc3
  start: {position: [-0.6, -1.04, 0.0]}
  goal: {position: [0.6, 1.04, 0.0]}
