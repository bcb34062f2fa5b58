# An inspector flies a quarter of the way round a client and never loses sight of it.
#   PYTHONPATH=examples budget-dmpc simulate examples/pointing.yaml
format: 2
coupling:
  min_distance: 0.7
  custom:
  - type: pointing:Pointing
    pairs: [[inspector, client]]
    parameters: {half_angle_deg: 45, nearest: 1.4}
controller:
  budget: {rule: pointing:HalfTheCap}
agents:
- name: inspector
  start: {position: [-2, 0, 0]}
  goal: {position: [0, -2, 0], orientation_rpy_deg: [0, 0, 90]}
- name: client
  start: {position: [0, 0, 0]}
  goal: {position: [0, 0, 0]}
