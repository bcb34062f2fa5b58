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
    """The constraint that the whole vehicle stays outside the world's fixed obstacles.

    Attributes:
        space: It holds the keep-outs, and no box.
    """

    space: FreeSpace
    name = "keep_out"
    is_shared = True

    def tightened(self, margins: Tightening) -> "OutsideKeepOuts":
        return OutsideKeepOuts(margins.keep_outs(self.space))

    def excess(self, states: Array, tolerance: float) -> Array:
        return -self.space.clearance(states[..., POSITION]) - tolerance

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        clearances = []
        for space in self._spaces_by_kind:
            chord_clearances = functools.partial(_chord_clearances, space)
            by_stage = min_clearance_along(chord_clearances, paths.flown, paths.spans, tolerance)
            clearances.append(by_stage.min(axis=-1))
        return -np.min(clearances, axis=0) - tolerance

    def breaches(self, sample: TrueSample) -> Breaches:
        """Only the shapes that come near the chord of a path are tested along that path."""
        paths = sample.motion.positions
        within = float((sample.radii + paths.max_chord_deviation)[sample.agents].max())
        chords = np.stack([paths.starts, paths.ends], axis=1)[sample.agents]

        found = []
        for shapes, near in self._space_along_chords.nearby_stages(chords, within):
            agents = sample.agents[near.paths]
            intrusions = _find_intrusions(shapes, near.shape_indices, paths.select(agents), sample.radii[agents])
            found.append(breaches_by_agent(intrusions, agents))
        if not found:
            return NO_BREACHES
        return Breaches(*map(np.concatenate, zip(*found, strict=True)))

    def refusal_reason(self, state: Array) -> str:
        resting_path = np.array([[state[POSITION], state[POSITION]]])
        for shapes, near in self.space.nearby_stages(resting_path):
            return f"it is {shapes.describe(near.shape_indices[0])} with margins"
        return ""

    def position_regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        return self.space.regions(trust_region)

    def restrict(self, space: FreeSpace) -> FreeSpace:
        return dataclasses.replace(space, keep_outs=(*space.keep_outs, *self.space.keep_outs))

    @functools.cached_property
    def _space_along_chords(self) -> FreeSpace:
        """The same keep-outs, with whole chords tested whatever the scenario asks of plans."""
        return dataclasses.replace(self.space, between_samples=True)

    @functools.cached_property
    def _spaces_by_kind(self) -> list[FreeSpace]:
        """One space for each kind of shape, in which whole chords are tested."""
        return [FreeSpace(None, (shapes,), between_samples=True) for shapes in self.space.keep_outs]


@dataclass(frozen=True)
class InsideCorridor(OutsideKeepOuts):
    """The constraint that the vehicle's centre stays inside an approach corridor.

    The one keep-out of its `space` is the `ApproachCorridor`, which stands for all that is outside the corridor.
    """

    name = "corridor"

    @classmethod
    def of(cls, corridor: KeepOutShapes, between_samples: bool) -> "InsideCorridor":
        """Return the constraint of a `corridor`, which plans keep along their chords if `between_samples`."""
        return cls(FreeSpace(None, (corridor,), between_samples))

    @property
    def corridor(self) -> ApproachCorridor:
        """The corridor's shape."""
        (corridor,) = self.space.keep_outs
        assert isinstance(corridor, ApproachCorridor)
        return corridor

    def tightened(self, margins: Tightening) -> "InsideCorridor":
        return InsideCorridor.of(margins.shapes(self.corridor), self.space.between_samples)

    def breaches(self, sample: TrueSample) -> Breaches:
        count = len(sample.agents)
        paths = sample.motion.positions.select(sample.agents)
        intrusions = _find_intrusions(self.corridor, np.zeros(count, np.intp), paths, radii=np.zeros(count))
        return breaches_by_agent(intrusions, sample.agents)

    def drawing(self, places: Array) -> Array:
        corridor = self.corridor
        if math.isinf(corridor.length):
            furthest = float(norm(places - corridor.apex).max())
            corridor = dataclasses.replace(corridor, length=DRAWN_LENGTH * furthest)
        return corridor.drawing((-math.inf, math.inf)).triangles


def _chord_clearances(space: FreeSpace, polylines: Array, _: Indices, within: float) -> Array:
    """Return the clearance of each chord of some `polylines`, (m, K + 1, 3), cut off at `within` metres."""
    chords = np.stack([polylines[:, :-1], polylines[:, 1:]], axis=2)
    return space.clearance(chords, within)


def _find_intrusions(shapes: KeepOutShapes, shape_indices: Indices, paths: PolynomialArcs, radii: Array) -> Breaches:
    """Return the `paths` that may come within their `radii` of a shape. Each path is tested against one shape."""
    within = float((radii + paths.max_chord_deviation).max(initial=0.0))

    def chord_clearances(rows: Indices, first: Array, last: Array) -> Array:
        gaps, _ = shapes.gaps(shape_indices[rows], first, last, within)
        return gaps - radii[rows]

    return find_breaches_along(paths, chord_clearances)
