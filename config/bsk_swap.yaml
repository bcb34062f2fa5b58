# Three of the five spacecraft in scenarioRosOrbit_wrench.py, of DISCOWER's Basilisk bridge, change places.
# docs/bridges.md has the commands.
# To rehearse in simulation, give --set plant.model=continuous. The starts are used only then.
format: 2
vehicle:
  mass: 17.8
  inertia: [0.315, 0.315, 0.315]
  # Force and torque share the thrusters: two of 1.5 N each way, on each axis. So each gets a part of its full value.
  max_acceleration: 0.12    # 71% of the full 0.1685
  max_torque: 0.14          # 27% of the full 0.51
  thrust_frame: body
world:
  mean_motion: 0.00113      # a semi-major axis of 6778 km
coupling:
  min_distance: 0.8
controller:
  sample_time: 0.2          # two of the bridge's thruster pulses
plant:
  model: external
  source: odom
  command_delay: 0.05       # a command waits up to 0.1 s for the next pulse
agents:
- {name: bskSat0, start: {position: [0, 0, 0]}, goal: {position: [0, 0, 0], orientation_rpy_deg: [90, 0, 0]}}
- {name: bskSat1, start: {position: [0, 3, 0]}, goal: {position: [0, -3, 0], orientation_rpy_deg: [0, 0, 180]}}
- {name: bskSat2, start: {position: [0, -3, 0]}, goal: {position: [0, 3, 0], orientation_rpy_deg: [30, -45, 60]}}
