# The paper's ring of six agents. The paper states only its graph and its horizon, so the rest is taken from the main case.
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
