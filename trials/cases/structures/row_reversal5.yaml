# Five on a narrow table reverse their order.
coupling: {min_distance: 0.6}
vehicle: {planar: true}
world: {mean_motion: 0, box: [1.7, 0.5, 1]}
agents:
- {name: sc0, start: {position: [-1.5, 0, 0]}, goal: {position: [1.5, 0, 0]}}
- {name: sc1, start: {position: [-0.75, 0, 0]}, goal: {position: [0.75, 0, 0]}}
- {name: sc2, start: {position: [0.0, 0, 0]}, goal: {position: [0.0, 0, 0]}}
- {name: sc3, start: {position: [0.75, 0, 0]}, goal: {position: [-0.75, 0, 0]}}
- {name: sc4, start: {position: [1.5, 0, 0]}, goal: {position: [-1.5, 0, 0]}}
