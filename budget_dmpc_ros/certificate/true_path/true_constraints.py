"""The user's own limits, with no margin, tested along the true paths through a sample."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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

# For the figures of a summary, a path is cut into `CHORDS` chords for each `CHORDS_PHASE` that the orbit turns.
CHORDS = 16
CHORDS_PHASE = 0.04  # rad


class Violation(NamedTuple):
    """One of the user's limits that a vehicle's true path is not shown to have kept in a step.

    Attributes:
        agent: The vehicle's index.
        limit: The limit's name.
        amount: By how much it was broken, in the limit's own unit.
        partner: The other agent, if the limit is between two.
        certain: False if the path is nearer to the limit than its error bound. The amount is then the worst case.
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
    """The user's own limits, with no margin, and their test along the paths that the vehicles truly flew.

    Attributes:
        coupling: The limits between agents.
        constraints: For each agent, those on its own states.
        world: The box and the keep-outs among them, for drawings and planners.
        radii: Of the agents, (N,), m.
        objects: Their names, and the distances to keep from them.
        agent_model: How agents fly between two recorded states.
        object_model: Likewise for objects.
        pushes: By step, what is added at once to the positions and velocities, (N, 6), just before it starts.
        full_inputs: The sizes of each agent's full acceleration and torque, (N, 2). A silent one may have used them.
        faults: Gives, for a step, bounds on the acceleration and torque that declared faults add, (N, 2).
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
        corridors = {}
        for agent, constraints in enumerate(self.constraints):
            for constraint in constraints:
                if isinstance(constraint, InsideCorridor):
                    corridors[agent] = constraint.corridor
        return corridors

    def paths(self, before: Array, after: Array) -> Array:
        """Return points (N, K, 3) along the estimated paths between two sets of states, for a summary's figures."""
        return self._powers @ coefficients(self.agent_model.flight.position, boundary_values(before, after))

    @functools.cached_property
    def _powers(self) -> Array:
        """The powers of the K shares of a sample at which `paths` evaluates its polynomials."""
        turn = self.agent_model.mean_motion * self.sample_time
        shares = np.linspace(0.0, 1.0, CHORDS * max(math.ceil(turn / CHORDS_PHASE), 1) + 1)
        return np.vander(shares, len(self.agent_model.flight.position), increasing=True)

    def violations(self, record: StepRecord, after: StepRecord) -> list[Violation]:
        """Return every limit that may be broken at some instant from one record's states to the next's.

        A body with an unknown state is left out. A push is taken as a straight jump at the end of the sample.
        """
        seconds = record.step * self.sample_time
        commands, unrecorded = self._inputs(record)
        no_commands = np.zeros((len(record.objects), INPUT_SIZE))

        is_pushed = after.step in self.pushes
        before_push = after.states
        if is_pushed:
            before_push = before_push.copy()
            before_push[:, TRANSLATION] -= self.pushes[after.step]

        agents = MotionEstimate(self.agent_model, record.states, before_push, commands, seconds, unrecorded)
        objects = MotionEstimate(self.object_model, record.objects, after.objects, no_commands, seconds)
        found = list(self._violations_along(agents, objects))

        if is_pushed:
            after_push = after.states.copy()
            after_push[:, RATE] = 0.0  # nothing turns during a jump
            agents = MotionEstimate(_jump_model(self.agent_model), before_push, after_push, commands, seconds)
            objects = MotionEstimate(_jump_model(self.object_model), after.objects, after.objects, no_commands, seconds)
            found += self._violations_along(agents, objects)

        # An agent whose command is missing fails its step already, and that is why its own path is uncertain.
        return _worst_of_each(
            violation
            for violation in found
            if violation.certain or violation.partner is not None or violation.agent in record.statuses
        )

    def _inputs(self, record: StepRecord) -> tuple[Array, Array]:
        """Return a step's recorded commands, (N, 6), and bounds on any further acceleration and torque, (N, 2)."""
        commands = np.zeros((len(record.states), INPUT_SIZE))
        unrecorded = self.full_inputs.copy()
        for agent, status in record.statuses.items():
            commands[agent] = status.command
            unrecorded[agent] = 0.0
        unrecorded += self.faults(record.step)
        return commands, unrecorded

    def _violations_along(self, agents: MotionEstimate, objects: MotionEstimate) -> Iterator[Violation]:
        """Test every limit on these motions. Each test first skips the paths that are plainly far from their limit."""
        yield from self._separation_violations(agents)
        yield from self._own_violations(agents)
        for edge in self.coupling.further_edges:
            yield from self._edge_violations(edge, agents)
        if self.objects.names:
            yield from self._object_violations(agents, objects)

    def _own_violations(self, motion: MotionEstimate) -> Iterator[Violation]:
        """Test the constraints on each agent's own state."""
        for constraint, agents in self._agents_by_constraint.items():
            if len(motion.known) < len(self.radii):
                agents = np.intersect1d(agents, motion.known)
            if len(agents):
                found = constraint.breaches(TrueSample(motion, agents, self.radii, self.coupling.tolerance))
                for agent, depth, certain in _each_breach(found):
                    yield Violation(agent, constraint.violation_name, depth, None, certain)

    @functools.cached_property
    def _agents_by_constraint(self) -> dict[AgentConstraint, Indices]:
        """The agents that have each constraint, so that it is tested once for all of them."""
        agents: dict[AgentConstraint, list[int]] = {}
        for agent, constraints in enumerate(self.constraints):
            for constraint in constraints:
                agents.setdefault(constraint, []).append(agent)
        return {constraint: np.array(numbers) for constraint, numbers in agents.items()}

    def _separation_violations(self, motion: MotionEstimate) -> Iterator[Violation]:
        """Test the least distance of every pair, whether or not the pair is in the graph."""
        paths = motion.positions
        separation = self.coupling.separation
        reach = (paths.length_bound + paths.error.largest)[motion.known].max(initial=0.0)
        first, second = near_pairs(paths.starts[motion.known], separation.largest_limit + 2 * reach)
        if not len(first):
            return
        first = motion.known[first]
        second = motion.known[second]
        limits = np.resize(separation.limits(first, second), len(first))
        for row, depth, certain in _each_breach(_too_near(paths.select(first) - paths.select(second), limits)):
            name = f"min_distance to {self.coupling.names[second[row]]}"
            yield Violation(int(first[row]), name, depth, int(second[row]), certain)

    def _object_violations(self, agents: MotionEstimate, objects: MotionEstimate) -> Iterator[Violation]:
        """Test the distance from every agent to every object."""
        first = np.repeat(agents.known, len(objects.known))
        second = np.tile(objects.known, len(agents.known))
        offsets = agents.positions.select(first) - objects.positions.select(second)
        for row, depth, certain in _each_breach(_too_near(offsets, self.objects.distances[first, second])):
            yield Violation(int(first[row]), f"its distance to {self.objects.names[second[row]]}", depth, None, certain)

    def _edge_violations(self, edge: Edge, motion: MotionEstimate) -> Iterator[Violation]:
        """Test a further edge on every pair in the graph.

        Within the sample, g rises above its larger end value by at most half of the change that its Lipschitz constants
        allow. Only the pairs that this does not settle are searched.
        """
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
                for _, depth, certain in _each_breach(_pair_breaches(edge, motion, agent, other)):
                    yield Violation(agent, f"{edge.name} to {self.coupling.names[other]}", depth, other, certain)


def _worst_of_each(violations: Iterable[Violation]) -> list[Violation]:
    """Return the worst violation of each limit by each agent. A certain one is worse than any that is not."""
    worst: dict[tuple[int, str], Violation] = {}
    for violation in violations:
        key = (violation.agent, violation.limit)
        earlier = worst.get(key, violation)
        worst[key] = max(earlier, violation, key=lambda candidate: (candidate.certain, candidate.amount))
    return list(worst.values())


def _jump_model(model: PathModel) -> PathModel:
    """Return the model of bodies that jump in a straight line."""
    return PathModel(model.mean_motion, model.turning, flies_chords=True)


def _each_breach(found: Breaches) -> Iterator[tuple[int, float, bool]]:
    """Iterate over the row, the depth and the certainty of each breach."""
    return zip(found.rows.tolist(), found.depths.tolist(), found.is_certain.tolist(), strict=True)


def _too_near(offsets: PolynomialArcs, limits: Array) -> Breaches:
    """Return the breaches of the `offsets` that come nearer to the origin than their `limits`."""

    def gaps(rows: Indices, first: Array, last: Array) -> Array:
        return norm(nearest_on_chords(np.stack([first, last], axis=1)))[:, 0] - limits[rows]

    return find_breaches_along(offsets, gaps)


def _edge_bounds(edge: Edge, motion: MotionEstimate) -> tuple[Array, ErrorBounds]:
    """Return how much each body's estimated motion can change an edge's g in the sample, and how much its error can."""
    parts = []
    if edge.per_metre:
        parts.append((edge.per_metre, motion.positions))
    if edge.per_radian:
        parts.append((edge.per_radian, motion.turns))

    change, floor, bulge = np.zeros((3, len(motion.before)))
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

    floor = error.floor[[agent]] + error.floor[partner]
    bulge = error.bulge[[agent]] + error.bulge[partner]
    return find_breaches(clearances, ErrorBounds(floor, bulge))


def close_approaches(paths: Array, within: float = 0.0) -> tuple[Array, Indices, Indices]:
    """Find the pairs of paths, (N, K, 3), that come close. Paths with NaN are left out.

    The closest pair is among them, and so is every pair that comes `within` that many metres.

    Returns:
        The least distance of each pair, and the indices of its two paths.
    """
    known = np.flatnonzero(np.isfinite(paths).all(axis=(1, 2)))
    paths = paths[known]
    ends = paths[:, -1]
    travel = norm(paths - paths[:, -1:]).max(axis=1)

    search_range = max(_above_least_distance(ends), within) + 2 * travel.max(initial=0.0)
    first, second = near_pairs(ends, search_range)
    end_distances = norm(ends[first] - ends[second])
    is_near = end_distances - travel[first] - travel[second] <= max(end_distances.min(initial=np.inf), within)
    first = first[is_near]
    second = second[is_near]

    distances = norm(nearest_on_chords(paths[first] - paths[second])).min(axis=1)
    return distances, known[first], known[second]


def _above_least_distance(points: Array) -> float:
    """Return a cheap bound on the least distance of two points: a little more than that of two neighbours along x."""
    along_x = points[np.argsort(points[:, 0])]
    return 1.001 * float(norm(np.diff(along_x, axis=0)).min(initial=np.inf))


def closest_approach(paths: Array) -> tuple[float, int, int]:
    """Return the least distance between any two paths, (N, K, 3), and the indices of those two."""
    distances, first, second = close_approaches(paths)
    if not len(first):
        return np.inf, 0, 0
    pair = int(np.argmin(distances))
    return float(distances[pair]), int(first[pair]), int(second[pair])
