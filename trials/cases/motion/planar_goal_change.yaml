# The timed goal's z is levelled to the table, so the vehicle arrives at (0, 1, 0.3).
vehicle: {planar: true}
world: {mean_motion: 0}
coupling: {min_distance: 0.7}
agents:
- {name: a, start: {position: [0, 0, 0.3]}, goal: {position: [1, 0, 0.3]}}
goal_changes:
- {time: 3, agent: a, goal: {position: [0, 1, 0]}}
