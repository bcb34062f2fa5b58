# Braking from `max_speed` takes 82 samples. At that speed the least time is 41.4 s.
vehicle: {mass: 9.58, inertia: [0.153, 0.143, 0.162], max_acceleration: 0.0175, max_torque: 0.025, max_angular_rate: 0.17, max_speed: 0.2}
world: {mean_motion: 0}
coupling: {min_distance: 0.5}
agents:
- {name: a, start: {position: [0, 0, 0]}, goal: {position: [6, 0, 0]}}
