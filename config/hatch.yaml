# Four Astrobee robots are in two modules, joined by a hatch that takes one at a time. Three must change modules.
# The modules are modelled for this package.
format: 2
vehicle:
  mass: 9.58
  inertia: [0.153, 0.143, 0.162]
  max_acceleration: 0.0175
  max_torque: 0.025
  max_angular_rate: 0.17
  max_speed: 0.2
  radius: 0.25
world:
  mean_motion: 0.00113
  box: [1.05, 4.0, 1.05]     # two modules, end to end
  keep_out:                  # the bulkhead between them, round an opening of 0.8 m
  - {center: [0.725, 0, 0], size: [0.65, 0.4, 2.1]}
  - {center: [-0.725, 0, 0], size: [0.65, 0.4, 2.1]}
  - {center: [0, 0, 0.725], size: [0.8, 0.4, 0.65]}
  - {center: [0, 0, -0.725], size: [0.8, 0.4, 0.65]}
  - {from: [-1.0, 1.6, -1.0], to: [1.0, 1.6, 0.2], radius: 0.08}   # a hose across the second module
coupling: {min_distance: 0.5}
controller: {sample_time: 0.5}
agents:
- {name: bumble, start: {position: [-0.6, -3.2, 0.5]}, goal: {position: [0.6, 3.2, -0.5], orientation_rpy_deg: [0, 0, 90]}}
- {name: honey, start: {position: [0.6, -2.0, -0.5]}, goal: {position: [-0.6, 2.6, 0.5]}}
- {name: queen, start: {position: [0.6, 3.2, -0.5]}, goal: {position: [-0.6, -3.2, 0.5], orientation_rpy_deg: [0, 0, -90]}}
- {name: spare, start: {position: [0, 0, 0]}, goal: {position: [0, 0, 0]}}   # parked in the hatch
