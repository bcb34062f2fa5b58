# Three vehicles rest in a line, until examples/mission.py gives them goals.
format: 2
world: {mean_motion: 0}
coupling: {min_distance: 0.6}
agents:
- {name: leader, start: {position: [0, 0, 0]}, goal: {position: [0, 0, 0]}}
- {name: left, start: {position: [0, 1, 0]}, goal: {position: [0, 1, 0]}}
- {name: right, start: {position: [0, -1, 0]}, goal: {position: [0, -1, 0]}}
