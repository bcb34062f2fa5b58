"""The constraints of `world.keep_out`, and of an agent's `corridor`."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.arcs import NO_BREACHES, Breaches, PolynomialArcs, find_breaches_along
from budget_dmpc_ros.geometry.curves import min_clearance_along
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.single_agent.base import (
    AgentConstraint,
    Tightening,
    TrueSample,
    breaches_by_agent,
)
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.corridor import ApproachCorridor
from budget_dmpc_ros.model.solver_rows import PositionRows, TrustRegion

DRAWN_LENGTH = 1.1  # of a corridor without end, as a multiple of its agent's furthest distance from the apex


@dataclass(frozen=True)
class OutsideKeepOuts(AgentConstraint):
    """The whole vehicle stays outside the keep-outs of a `space`, which has no box."""

    space: FreeSpace
    name = "keep_out"
    is_shared = True

    def tightened(self, margins: Tightening) -> "OutsideKeepOuts":
        return OutsideKeepOuts(margins.keep_outs(self.space))

    def excess(self, states: Array, tolerance: float) -> Array:
        return -self.space.clearance(states[..., POSITION]) - tolerance

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        clearances = [
            min_clearance_along(functools.partial(_clearances, space), paths.flown, paths.spans, tolerance).min(axis=-1)
            for space in self._by_kind
        ]
        return -np.min(clearances, axis=0) - tolerance

    def breaches(self, sample: TrueSample) -> Breaches:
        """Only the shapes that come near the chord of a path are tested along it."""
        paths = sample.motion.positions
        reach = float((sample.radii + paths.max_chord_deviation)[sample.agents].max())
        chords = np.stack([paths.starts, paths.ends], axis=1)[sample.agents]
        found = []
        for shapes, near in self._along_chords.nearby_stages(chords, reach):
            agents = sample.agents[near.paths]
            found.append(
                breaches_by_agent(
                    _intrusions(shapes, near.shape_indices, paths.select(agents), sample.radii[agents]), agents
                )
            )
        return Breaches(*map(np.concatenate, zip(*found, strict=True))) if found else NO_BREACHES

    def refusal_reason(self, state: Array) -> str:
        for shapes, near in self.space.nearby_stages(np.array([[state[POSITION], state[POSITION]]])):
            return f"it is {shapes.describe(near.shape_indices[0])} with margins"
        return ""

    def position_regions(self, reach: TrustRegion) -> list[PositionRows]:
        return self.space.regions(reach)

    def restrict(self, space: FreeSpace) -> FreeSpace:
        return dataclasses.replace(space, keep_outs=(*space.keep_outs, *self.space.keep_outs))

    @functools.cached_property
    def _along_chords(self) -> FreeSpace:
        return dataclasses.replace(self.space, between_samples=True)

    @functools.cached_property
    def _by_kind(self) -> list[FreeSpace]:
        return [FreeSpace(None, (shapes,), between_samples=True) for shapes in self.space.keep_outs]


@dataclass(frozen=True)
class InsideCorridor(OutsideKeepOuts):
    """The vehicle's centre stays inside an approach corridor. The one keep-out of the `space` is all the rest."""

    name = "corridor"

    @classmethod
    def of(cls, corridor: KeepOutShapes, between_samples: bool) -> "InsideCorridor":
        """Return the constraint of a `corridor`, which plans keep along their chords if `between_samples`."""
        return cls(FreeSpace(None, (corridor,), between_samples))

    @property
    def corridor(self) -> ApproachCorridor:
        """Its shape."""
        (corridor,) = self.space.keep_outs
        assert isinstance(corridor, ApproachCorridor)
        return corridor

    def tightened(self, margins: Tightening) -> "InsideCorridor":
        return InsideCorridor.of(margins.shapes(self.corridor), self.space.between_samples)

    def breaches(self, sample: TrueSample) -> Breaches:
        count = len(sample.agents)
        paths = sample.motion.positions.select(sample.agents)
        return breaches_by_agent(
            _intrusions(self.corridor, np.zeros(count, np.intp), paths, np.zeros(count)), sample.agents
        )

    def drawing(self, places: Array) -> Array:
        corridor = self.corridor
        if math.isinf(corridor.length):
            corridor = dataclasses.replace(corridor, length=DRAWN_LENGTH * float(norm(places - corridor.apex).max()))
        return corridor.drawing((-math.inf, math.inf)).triangles


def _clearances(space: FreeSpace, lines: Array, _: Indices, most: float) -> Array:
    """Return the clearance, up to `most`, of each chord of some polylines, (m, K + 1, 3)."""
    return space.clearance(np.stack([lines[:, :-1], lines[:, 1:]], axis=2), most)


def _intrusions(shapes: KeepOutShapes, numbers: Indices, paths: PolynomialArcs, radii: Array) -> Breaches:
    """Return the `paths` that come within their `radii` of the shapes of those `numbers`."""
    reach = float((radii + paths.max_chord_deviation).max(initial=0.0))

    def gaps(rows: Indices, first: Array, last: Array) -> Array:
        return shapes.gaps(numbers[rows], first, last, reach)[0] - radii[rows]

    return find_breaches_along(paths, gaps)
