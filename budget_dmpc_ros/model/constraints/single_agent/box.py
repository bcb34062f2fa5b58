"""The constraint of `world.box`."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.arcs import Breaches, find_breaches_along
from budget_dmpc_ros.geometry.curves import min_clearance_along, min_of_chord_ends
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.single_agent.base import (
    AgentConstraint,
    Tightening,
    TrueSample,
    breaches_by_agent,
)
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion


@dataclass(frozen=True)
class InsideBox(AgentConstraint):
    """The constraint that the whole vehicle stays inside the world's `box`.

    The box is convex, so a straight segment is inside if both its ends are.
    """

    box: KeepInBox
    name = "box"
    is_shared = True

    def tightened(self, margins: Tightening) -> "InsideBox":
        return InsideBox(margins.box(self.box))

    def excess(self, states: Array, tolerance: float) -> Array:
        return self.box.excess(states[..., 1:, POSITION]).max(axis=(-1, -2)) - tolerance

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        def chord_clearances(polylines: Array, *_: object) -> Array:
            return min_of_chord_ends(-self.box.excess(polylines).max(axis=-1))

        clearances = min_clearance_along(chord_clearances, paths.flown, paths.spans, tolerance)
        return -clearances.min(axis=-1) - tolerance

    def breaches(self, sample: TrueSample) -> Breaches:
        radii = sample.radii[sample.agents]

        def chord_clearances(rows: Indices, first: Array, last: Array) -> Array:
            return -np.maximum(self.box.excess(first), self.box.excess(last)).max(axis=-1) - radii[rows]

        paths = sample.motion.positions.select(sample.agents)
        return breaches_by_agent(find_breaches_along(paths, chord_clearances), sample.agents)

    def refusal_reason(self, state: Array) -> str:
        box = self.box
        if not (box.excess(state[POSITION]) > 0).any():
            return ""
        half_widths = np.round(box.half_widths, 4).tolist()
        about = f" about {box.centre.tolist()}" if box.centre.any() else ""
        return f"it is outside world.box, which leaves ±{half_widths} m{about} after margins"

    def position_regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        return self.box.regions(trust_region)

    def restrict(self, space: FreeSpace) -> FreeSpace:
        return dataclasses.replace(space, box=self.box)
