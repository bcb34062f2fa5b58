"""Least-fuel transfers between relative orbits, routed round each other. Nothing here is trusted.

Under the HCW equations every position is linear in the burns, so the least Δv is a linear programme. Collision
avoidance is not convex, and is added to that programme by cutting planes.

| Module | Its part |
|---|---|
| `transfer_planner` | States the problem for a fleet, and returns its routes |
| `cutting_planes` | Solves, finds conflicts, adds cuts, and solves again |
| `linear_programme` | The programme of least Δv under some cuts |
| `conflicts` | Which trajectories must keep apart, and where they do not |
| `trajectories`, `window` | Positions as linear maps of the burns |
| `separating_planes`, `lanes` | The plane that each collision cut uses |
| `convex_limits`, `drift_bound_cuts` | The other cuts |
| `routes` | The result, and its wire format |
"""
