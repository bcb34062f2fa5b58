"""The user's own limits, with no margin, tested along the true paths through a sample."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.objects import ObjectConstraints
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.path import MotionEstimate, PathModel
from budget_dmpc_ros.geometry.arcs import (
    Breaches,
    ErrorBounds,
    PolynomialArcs,
    find_ball_exits,
    find_breaches,
    find_breaches_along,
    lipschitz_lower_bounds,
)
from budget_dmpc_ros.geometry.pairs import near_pairs
from budget_dmpc_ros.geometry.state import INPUT_SIZE, RATE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.constraints.pairwise.range import CommunicationRange
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint, TrueSample
from budget_dmpc_ros.model.constraints.single_agent.keep_outs import InsideCorridor
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.interpolation import boundary_values, coefficients
from budget_dmpc_ros.model.shapes.corridor import ApproachCorridor

CHORDS = 16  # of a path in a summary's figures, for each
CHORDS_TURN = 0.04  # rad of the orbit in a sample


class Violation(NamedTuple):
    """A `limit` that an `agent` is not shown to have kept, and by what `amount`, in the limit's own unit.

    A limit between two agents has the other as its `partner`. If the violation is not `certain`, the true path is
    too near to the limit for its error bound, and the amount is the worst case.
    """

    agent: int
    limit: str
    amount: float
    partner: int | None = None
    certain: bool = True

    @property
    def text(self) -> str:
        """What the agent did, without the amount."""
        return f"broke {self.limit}" if self.certain else f"may have broken {self.limit}"


@dataclass(frozen=True, eq=False)
class TrueConstraints:
    """The user's limits, and what is known of the paths on which they are tested.

    Attributes:
        coupling: the limits between agents.
        constraints: for each agent, those on its own states.
        world: the box and the keep-outs among them, for drawings and planners.
        radii: of the agents, (N,), m.
        objects: their names, and the distances to keep from them.
        agent_model: how agents fly between two recorded states.
        object_model: likewise for objects.
        shoves: by step, what is added at once to the positions and velocities, (N, 6), just before it starts.
        full_inputs: the sizes of each agent's full acceleration and torque, (N, 2). A silent one may have used them.
        faults: gives, for a step, bounds on the acceleration and torque that declared faults add, (N, 2).
    """

    coupling: Coupling
    constraints: Sequence[Sequence[AgentConstraint]]
    world: FreeSpace
    radii: Array
    objects: ObjectConstraints
    agent_model: PathModel
    object_model: PathModel
    pushes: Mapping[int, Array]
    full_inputs: Array
    faults: Callable[[int], Array]

    @property
    def sample_time(self) -> float:
        """In seconds."""
        return self.agent_model.sample_time

    @functools.cached_property
    def corridors(self) -> Mapping[int, ApproachCorridor]:
        """The approach corridors, by agent."""
        return {
            agent: constraint.corridor
            for agent, constraints in enumerate(self.constraints)
            for constraint in constraints
            if isinstance(constraint, InsideCorridor)
        }

    def paths(self, before: Array, after: Array) -> Array:
        """Points (N, K, 3) along the estimated paths between two sets of states, for the figures of a summary."""
        return self._powers @ coefficients(self.agent_model.flight.position, boundary_values(before, after))

    @functools.cached_property
    def _powers(self) -> Array:
        turn = self.agent_model.mean_motion * self.sample_time
        shares = np.linspace(0.0, 1.0, CHORDS * max(math.ceil(turn / CHORDS_TURN), 1) + 1)
        return np.vander(shares, len(self.agent_model.flight.position), increasing=True)

    def violations(self, frame: StepRecord, after: StepRecord) -> list[Violation]:
        """Every limit that may be broken at some instant from the start of `frame` to the start of `after`.

        A body with an unknown state is left out. A shove is taken as a straight jump at the end of the sample.
        """
        seconds = frame.step * self.sample_time
        commands = np.zeros((len(frame.states), INPUT_SIZE))
        unrecorded = self.full_inputs.copy()
        for agent, status in frame.statuses.items():
            commands[agent] = status.command
            unrecorded[agent] = 0.0
        unrecorded += self.faults(frame.step)
        ends = after.states
        if after.step in self.pushes:
            ends = ends.copy()
            ends[:, TRANSLATION] -= self.pushes[after.step]
        idle = np.zeros((len(frame.objects), INPUT_SIZE))
        agents = MotionEstimate(self.agent_model, frame.states, ends, commands, seconds, unrecorded)
        found = list(
            self._along(agents, MotionEstimate(self.object_model, frame.objects, after.objects, idle, seconds))
        )
        if after.step in self.pushes:
            landed = after.states.copy()
            landed[:, RATE] = 0.0  # nothing turns during a jump
            agents = MotionEstimate(_jumping(self.agent_model), ends, landed, commands, seconds)
            objects = MotionEstimate(_jumping(self.object_model), after.objects, after.objects, idle, seconds)
            found += self._along(agents, objects)
        worst: dict[tuple[int, str], Violation] = {}
        for violation in found:
            if not (violation.certain or violation.partner is not None or violation.agent in frame.statuses):
                continue  # its missing command fails its step already, and is why its path is in doubt
            key = violation.agent, violation.limit
            worst[key] = max(worst.get(key, violation), violation, key=lambda one: (one.certain, one.amount))
        return list(worst.values())

    def _along(self, agents: MotionEstimate, objects: MotionEstimate) -> Iterator[Violation]:
        """Each test first passes over what is far from its limit, by the chord and the slack of each path."""
        yield from self._separation(agents)
        yield from self._own_constraints(agents)
        for edge in self.coupling.further_edges:
            yield from self._edge(edge, agents)
        if self.objects.names:
            yield from self._objects(agents, objects)

    def _own_constraints(self, motion: MotionEstimate) -> Iterator[Violation]:
        for constraint, agents in self._bound_agents.items():
            if len(motion.known) < len(self.radii):
                agents = np.intersect1d(agents, motion.known)
            if len(agents):
                found = constraint.breaches(TrueSample(motion, agents, self.radii, self.coupling.tolerance))
                for agent, depth, certain in _listed(found):
                    yield Violation(agent, constraint.violation_name, depth, None, certain)

    @functools.cached_property
    def _bound_agents(self) -> dict[AgentConstraint, Indices]:
        """The agents that have each constraint, so that it is tested once for all of them."""
        agents: dict[AgentConstraint, list[int]] = {}
        for agent, constraints in enumerate(self.constraints):
            for constraint in constraints:
                agents.setdefault(constraint, []).append(agent)
        return {constraint: np.array(numbers) for constraint, numbers in agents.items()}

    def _separation(self, motion: MotionEstimate) -> Iterator[Violation]:
        """Every pair is tested, whatever the graph."""
        paths = motion.positions
        separation = self.coupling.separation
        reach = (paths.length_bound + paths.error.largest)[motion.known].max(initial=0.0)
        first, second = near_pairs(paths.starts[motion.known], separation.largest_limit + 2 * reach)
        if not len(first):
            return
        first = motion.known[first]
        second = motion.known[second]
        limits = np.resize(separation.limits(first, second), len(first))
        for row, depth, certain in _listed(_too_near(paths.select(first) - paths.select(second), limits)):
            name = f"min_distance to {self.coupling.names[second[row]]}"
            yield Violation(int(first[row]), name, depth, int(second[row]), certain)

    def _objects(self, agents: MotionEstimate, objects: MotionEstimate) -> Iterator[Violation]:
        first = np.repeat(agents.known, len(objects.known))
        second = np.tile(objects.known, len(agents.known))
        offsets = agents.positions.select(first) - objects.positions.select(second)
        for row, depth, certain in _listed(_too_near(offsets, self.objects.distances[first, second])):
            yield Violation(int(first[row]), f"its distance to {self.objects.names[second[row]]}", depth, None, certain)

    def _edge(self, edge: Edge, motion: MotionEstimate) -> Iterator[Violation]:
        """Between two instants, g rises above its mean at both by at most half of what its constants allow."""
        change, error = _edge_bounds(edge, motion)
        reach = change / 2 + error.largest
        ends = np.stack([motion.before, motion.after], axis=1)
        is_known = np.isin(np.arange(len(ends)), motion.known)
        for agent in motion.known.tolist():
            neighbours = self.coupling.neighbours[agent]
            later = neighbours[(neighbours > agent) & is_known[neighbours]]
            if not len(later):
                continue
            highest = (
                edge.value_at(ends[agent][None], ends[later], agent, later).max(axis=1) + reach[agent] + reach[later]
            )
            for other in later[~(highest <= 0)].tolist():
                for _, depth, certain in _listed(_pair_breaches(edge, motion, agent, other)):
                    yield Violation(agent, f"{edge.name} to {self.coupling.names[other]}", depth, other, certain)


def _jumping(model: PathModel) -> PathModel:
    return PathModel(model.mean_motion, model.turning, flies_chords=True)


def _listed(found: Breaches) -> Iterator[tuple[int, float, bool]]:
    return zip(found.rows.tolist(), found.depths.tolist(), found.is_certain.tolist(), strict=True)


def _too_near(offsets: PolynomialArcs, limits: Array) -> Breaches:
    """The `offsets` that come nearer to the origin than their `limits`."""

    def gaps(rows: Indices, first: Array, last: Array) -> Array:
        return norm(nearest_on_chords(np.stack([first, last], axis=1)))[:, 0] - limits[rows]

    return find_breaches_along(offsets, gaps)


def _edge_bounds(edge: Edge, motion: MotionEstimate) -> tuple[Array, ErrorBounds]:
    """How much each body's estimated motion can change an edge's g in the sample, and how much its error can."""
    change, floor, bulge = np.zeros((3, len(motion.before)))
    parts = [(edge.per_metre, motion.positions)] if edge.per_metre else []
    parts += [(edge.per_radian, motion.turns)] if edge.per_radian else []
    for constant, arcs in parts:
        change += constant * arcs.length_bound
        floor += constant * arcs.error.floor
        bulge += constant * arcs.error.bulge
    return change, ErrorBounds(floor, bulge)


def _pair_breaches(edge: Edge, motion: MotionEstimate, agent: int, other: int) -> Breaches:
    """Test one edge of one pair. Of any edge but the range, only the Lipschitz constants are known."""
    partner = np.array([other])
    if isinstance(edge, CommunicationRange):
        offset = motion.positions.select(np.array([agent])) - motion.positions.select(partner)
        return find_ball_exits(offset, np.array([edge.distance]))
    change, error = _edge_bounds(edge, motion)
    slope = change[agent] + change[other]

    def clearances(_: Indices, shares: Array) -> tuple[Array, Array]:
        own = motion.poses(agent, shares.ravel())[None]
        theirs = motion.poses(other, shares.ravel())[None]
        values = -edge.value_at(own, theirs, agent, partner).reshape(shares.shape)
        return lipschitz_lower_bounds(values, slope, shares), values

    return find_breaches(clearances, ErrorBounds(*(part[[agent]] + part[partner] for part in error)))


def close_approaches(paths: Array, within: float = 0.0) -> tuple[Array, Indices, Indices]:
    """The least distances of pairs of `paths`, and those pairs. Paths with NaN are left out.

    The closest pair is among them, and so is every pair that comes `within` that distance.
    """
    known = np.flatnonzero(np.isfinite(paths).all(axis=(1, 2)))
    paths = paths[known]
    ends, travel = paths[:, -1], norm(paths - paths[:, -1:]).max(axis=1)
    first, second = near_pairs(ends, max(_near_enough(ends), within) + 2 * travel.max(initial=0.0))
    apart = norm(ends[first] - ends[second])
    near = apart - travel[first] - travel[second] <= max(apart.min(initial=np.inf), within)
    first, second = first[near], second[near]
    return norm(nearest_on_chords(paths[first] - paths[second])).min(axis=1), known[first], known[second]


def _near_enough(points: Array) -> float:
    """A little more than the distance of some pair, and so than the least: of the closest that follow each other."""
    return 1.001 * float(norm(np.diff(points[np.argsort(points[:, 0])], axis=0)).min(initial=np.inf))


def closest_approach(paths: Array) -> tuple[float, int, int]:
    """The least distance between any two of `paths`, and which two."""
    distances, first, second = close_approaches(paths)
    if not len(first):
        return np.inf, 0, 0
    pair = int(np.argmin(distances))
    return float(distances[pair]), int(first[pair]), int(second[pair])
