"""Which agents must be heard from, and how a fleet goes on without one.

The hold rule asks for every neighbour's shift. These modules give two ways to do without it.

- The neighbour is far. `distance` proves that from bounding spheres, and `neighbourhood` chooses which spheres one
  agent needs. `step_map` stores how long each proof lasts.
- The neighbour is written off. `quorum` proves that it cannot change its plan, and `written_off` bounds that plan.

`relay` is the sync node's trusted part in both, and `view` is one agent's.
"""
