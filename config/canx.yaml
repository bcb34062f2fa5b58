# The formations of CanX-4 and CanX-5: 1000 m and 500 m along the track, then projected circles of 100 m and 50 m.
# They fly in that mission's orbit, under J2 and drag, with the noise of carrier-phase GPS. The chief does not thrust.
# The times of the changes are not the mission's.
format: 2
vehicle: {mass: 7, inertia: [0.047, 0.047, 0.047], max_acceleration: 0.0008, max_torque: 0.002, max_angular_rate: 0.05,
          drag_area: 0.04}
world: {orbit: {altitude: 636000, eccentricity: 0.0013, inclination_deg: 98.4}}
coupling: {min_distance: 10, passive_safety: 5845}
controller: {sample_time: 60, transfer_time: 11700}
plant: {model: continuous, noise: {position: 0.04, velocity: 0.0004}}
objects:
- {name: chief, start: {position: [0, 0, 0]}}
agents:
- {name: deputy, start: {orbit: {along_track: 1000}}, goal: {orbit: {along_track: 500}}}
goal_changes:
- {time: 14400, agent: deputy, goal: {orbit: {projected_circle: 100}}}
- {time: 32400, agent: deputy, goal: {orbit: {projected_circle: 50}}}
