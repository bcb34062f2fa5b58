# The paper's six-agent ring. It gives only the graph and the horizon; the rest is the main case's.
format: 2
steps: 12
seed: 11
world:
  mean_motion: 0.012
  box: [5.8, 5.8, 4.8]
  keep_out: [{center: [0, 0, 0], radius: 0.45}]
coupling: {graph: ring, min_distance: 0.7, max_distance: 2.81, max_relative_angle: 0.4}
controller:
  sample_time: 0.14
  horizon: 6
  integrator: semi_implicit
  terminal: goal
  budget: {rule: adaptive, initial: 0.05}
formation: {count: 6, radius: 1.45}
