# Six go from a line to a ring that faces its centre, and hold it for two seconds. Five then form a wedge behind sc1,
# which leads them through a quarter turn. Any vehicle may take any slot.
format: 2
world: {mean_motion: 0.0}
coupling: {min_distance: 0.7}
agents:
- {name: sc1, start: {position: [2.5, 0.0, 0.0]}}
- {name: sc2, start: {position: [1.5, 0.0, 0.0]}}
- {name: sc3, start: {position: [0.5, 0.0, 0.0]}}
- {name: sc4, start: {position: [-0.5, 0.0, 0.0]}}
- {name: sc5, start: {position: [-1.5, 0.0, 0.0]}}
- {name: sc6, start: {position: [-2.5, 0.0, 0.0]}}
phases:
- wait: 2
  slots:
  - {position: [1.5, 0.0, 0.0], look_at: [0, 0, 0]}
  - {position: [0.75, 1.3, 0.0], look_at: [0, 0, 0]}
  - {position: [-0.75, 1.3, 0.0], look_at: [0, 0, 0]}
  - {position: [-1.5, 0.0, 0.0], look_at: [0, 0, 0]}
  - {position: [-0.75, -1.3, 0.0], look_at: [0, 0, 0]}
  - {position: [0.75, -1.3, 0.0], look_at: [0, 0, 0]}
- goals:
    sc1: {position: [1.5, 0.0, 0.0]}
  slots:
  - {relative_to: sc1, position: [-0.9, 0.6, 0.0]}
  - {relative_to: sc1, position: [-0.9, -0.6, 0.0]}
  - {relative_to: sc1, position: [-1.8, 1.2, 0.0]}
  - {relative_to: sc1, position: [-1.8, 0.0, 0.0]}
  - {relative_to: sc1, position: [-1.8, -1.2, 0.0]}
- goals:
    sc1:
      trajectory:
      - {time: 0, position: [1.5, 0.0, 0.0], orientation_rpy_deg: [0, 0, 0]}
      - {time: 7, position: [3.0, 0.6, 0.0], orientation_rpy_deg: [0, 0, 45]}
      - {time: 14, position: [3.6, 2.1, 0.0], orientation_rpy_deg: [0, 0, 90]}
