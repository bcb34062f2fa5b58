"""The constraint of `world.box`."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.arcs import Breaches, breaches_along
from budget_dmpc_ros.geometry.curves import along, at_both_ends
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint, Tightening, TrueSample, of_agents
from budget_dmpc_ros.model.orbits import Orbits, Paths
from budget_dmpc_ros.model.regions import Reach, Region
from budget_dmpc_ros.model.shapes.enclosure import Enclosure
from budget_dmpc_ros.model.space import Space


@dataclass(frozen=True)
class InsideBox(AgentConstraint):
    """The whole vehicle stays inside a `box`. The box is convex, so a chord is inside if both its ends are."""

    box: Enclosure
    name = "box"
    is_scenery = True

    def tightened(self, margins: Tightening) -> "InsideBox":
        return InsideBox(margins.box(self.box))

    def excess(self, states: Array, tolerance: float) -> Array:
        return self.box.beyond(states[..., 1:, POSITION]).max(axis=(-1, -2)) - tolerance

    def excess_on_orbits(self, paths: Paths, orbits: Orbits, tolerance: float) -> Array:
        def gaps(lines: Array, *_: object) -> Array:
            return at_both_ends(-self.box.beyond(lines).max(axis=-1))

        return -along(gaps, paths.flown, paths.spans, tolerance).min(axis=-1) - tolerance

    def breaches(self, sample: TrueSample) -> Breaches:
        radii = sample.radii[sample.agents]

        def gaps(rows: Indices, first: Array, last: Array) -> Array:
            return -np.maximum(self.box.beyond(first), self.box.beyond(last)).max(axis=-1) - radii[rows]

        return of_agents(breaches_along(sample.motion.positions.of(sample.agents), gaps), sample.agents)

    def objection(self, state: Array) -> str:
        box = self.box
        if not (box.beyond(state[POSITION]) > 0).any():
            return ""
        left = np.round(box.half_widths, 4).tolist()
        about = f" about {box.centre.tolist()}" if box.centre.any() else ""
        return f"it is outside world.box, which leaves ±{left} m{about} after margins"

    def position_regions(self, reach: Reach) -> list[Region]:
        return self.box.regions(reach)

    def restrict(self, space: Space) -> Space:
        return dataclasses.replace(space, box=self.box)
