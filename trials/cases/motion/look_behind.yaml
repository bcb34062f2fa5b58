# The point to look at is exactly behind the vehicle, which must turn round.
world: {mean_motion: 0}
coupling: {min_distance: 0.5}
agents:
- {name: camera, start: {position: [3, 0, 0]}, goal: {position: [2, 0, 0], look_at: [0, 0, 0]}}
