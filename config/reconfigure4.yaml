# A line of four becomes a square round a target, and at 14 s each moves on to the opposite corner.
format: 2
world:
  box: [5, 5, 2]
  keep_out: [{center: [0, 0, 0], radius: 0.8}]
coupling: {min_distance: 0.7}
agents:
- {name: sc1, start: {position: [-3.5, -1.5, 0]}, goal: &south {position: [0, -1.6, 0], orientation_rpy_deg: [0, 0, 90]}}
- {name: sc2, start: {position: [-3.5, -0.5, 0]}, goal: &east {position: [1.6, 0, 0], orientation_rpy_deg: [0, 0, 180]}}
- {name: sc3, start: {position: [-3.5, 0.5, 0]}, goal: &west {position: [-1.6, 0, 0]}}
- {name: sc4, start: {position: [-3.5, 1.5, 0]}, goal: &north {position: [0, 1.6, 0], orientation_rpy_deg: [0, 0, -90]}}
goal_changes:
- {time: 14, agent: sc1, goal: *north}
- {time: 14, agent: sc2, goal: *west}
- {time: 14, agent: sc3, goal: *east}
- {time: 14, agent: sc4, goal: *south}
