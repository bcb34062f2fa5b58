"""Checks on every edge between two agents: reserves, caps, tightened edges, and the edges of the accepted plans.

An agent that moves must, for each neighbour, either keep its hyperplane and the tightened edges, or have a reserve of
two of the largest budgets. Its list of the shifts that it held only selects which of the two is asked for. Either one
is safe.

Arrays over edges have the shape (F, Q, n, H): steps, kinds of edge, one agent's neighbours, and stages.
"""

from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.neighbour_shifts import PairGeometry
from budget_dmpc_ros.geometry.pairs import near_pairs
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask, norm

_TEXTS = {
    "reserve": "its shift and {other}'s break {edge} at stage {stage}",
    "cap": "ρ exceeds the cap that {edge} to {other} sets at stage {stage}",
    "unheard": "it moved without the shift of {other}, which is within two budgets of {edge} at stage {stage}",
    "wall": "its plan crosses its hyperplane to {other} at stage {stage}",
    "tightened_edge": "its plan breaks {edge}, tightened by {other}'s budget, at stage {stage}",
    "accepted_edge": "its plan and {other}'s break {edge} at stage {stage}",
}


def check_pairs(block: FrameBlock) -> None:
    """Run every check on edges, and compare the cap and the shift reserve in each status with the packets."""
    violations = {check: _WorstViolations(block, check) for check in _TEXTS}
    caps = np.full(block.shape, np.inf)
    lowest_reserves = np.full(block.shape, np.inf)
    highest_reserves = np.full(block.shape, np.inf)
    for agent, neighbours in _pairs_to_check(block):
        if not len(neighbours):
            continue
        edges = _AgentEdges(block, agent, neighbours)
        edges.check_shifts(violations)
        edges.check_plan(violations)
        caps[:, agent] = edges.cap()
        lowest_reserves[:, agent], highest_reserves[:, agent] = edges.shift_reserve_interval()

    for worst in violations.values():
        worst.report()
    _compare_statuses(block, caps, lowest_reserves, highest_reserves)
    _check_write_offs(block)


def nearby_agents(block: FrameBlock) -> list[set[int]] | None:
    """Return, for each agent, the others that distance alone does not prove to pass every check on edges.

    One sphere holds an agent's shift and plan in a step, and so their chords. If two spheres are more than two of the
    largest budgets beyond the separation and its margin, every reserve between them exceeds 2ρ.

    Returns:
        None if distance proves nothing: for any other kind of edge, for plans that end on ellipses, or if a trajectory
        is not finite.
    """
    coupling = block.problem.coupling
    if coupling.further_edges or not coupling.is_within_horizon:
        return None

    points = np.concatenate([block.shifts[..., POSITION], block.plans[..., POSITION]], axis=2)
    all_centres = 0.5 * (points.min(axis=2) + points.max(axis=2))
    all_radii = norm(points - all_centres[:, :, None]).max(axis=2) + block.agreement
    if not np.isfinite(all_radii).all():
        return None

    safe_gap = coupling.separation.largest_limit + coupling.separation.margin + 2 * block.problem.scheme.max_budget
    nearby: list[set[int]] = [set() for _ in block.names]
    for centres, radii in zip(all_centres, all_radii, strict=True):
        first, second = near_pairs(centres, 2 * radii.max() + safe_gap)
        is_near = norm(centres[first] - centres[second]) <= radii[first] + radii[second] + safe_gap
        for agent, other in zip(first[is_near].tolist(), second[is_near].tolist(), strict=True):
            nearby[agent].add(other)
            nearby[other].add(agent)
    return nearby


def _pairs_to_check(block: FrameBlock) -> Iterator[tuple[int, Indices]]:
    """Yield each agent with those of its neighbours that are nearby, or whose shifts it says that it held."""
    coupling = block.problem.coupling
    nearby = nearby_agents(block)
    for agent in range(len(block.names)):
        if nearby is None:
            yield agent, coupling.neighbours[agent]
            continue
        neighbourhood = coupling.closed_neighbourhood(agent)
        others = nearby[agent].union(block.neighbours.ever_listed_by(agent).tolist())
        yield agent, np.array(sorted(other for other in others if other in neighbourhood), np.intp)


class _WorstViolations:
    """The worst violation that the audit finds in a check between agents, for each step and agent, with its place."""

    def __init__(self, block: FrameBlock, check: str) -> None:
        self._block = block
        self._check = check
        self._failed = np.zeros(block.shape, dtype=bool)
        self._amounts = np.zeros(block.shape)
        self._places = np.zeros((*block.shape, 3), dtype=np.intp)  # the edge, the neighbour and the stage

    def add(self, agent: int, neighbours: Indices, excess: Array, *, allowed: Array | float, where: Mask) -> None:
        """Require `excess <= allowed` on one agent's edges, (F, Q, n, H), for the pairs in `where`, (F, n)."""
        failed = ~(excess <= allowed) & where[:, None, :, None]
        if not failed.any():
            return
        by_frame = np.where(failed, excess, -np.inf).reshape(len(excess), -1)
        edges, columns, stages = np.unravel_index(by_frame.argmax(axis=1), excess.shape[1:])
        self._failed[:, agent] = failed.any(axis=(1, 2, 3))
        self._amounts[:, agent] = by_frame.max(axis=1)
        self._places[:, agent] = np.column_stack([edges, neighbours[columns], stages + 1])

    def report(self) -> None:
        """Log the violations, and mark the agents that could have known of theirs."""
        block = self._block
        block.flag(self._check, self._failed, self._text, amounts=self._amounts, knowable=False)
        if self._check == "accepted_edge":  # an agent accepts its plan before it sees its neighbour's
            return

        # An agent may not yet have heard that its neighbour restarted its chain.
        steps = np.array(block.steps)[:, None]
        restarted_recently = (block.chain_starts > 0) & (steps < block.chain_starts + MEMORY)
        is_excused = np.take_along_axis(restarted_recently, self._places[..., 1], axis=1)
        block.at_fault |= self._failed & ~is_excused

    def _text(self, row: int, agent: int) -> str:
        coupling = self._block.problem.coupling
        edge, other, stage = self._places[row, agent]
        return _TEXTS[self._check].format(edge=coupling.edges[edge].name, other=coupling.names[other], stage=stage)


class _AgentEdges:
    """The audit's own computation of the slack in one agent's constraints with its neighbours, over a block of steps.

    It finds the slack (the reserves), the largest change of plan that this admits (the caps), and the room left for the
    neighbours' changes (the tightenings).
    """

    def __init__(self, block: FrameBlock, agent: int, neighbours: Indices) -> None:
        coupling = block.problem.coupling
        scheme = block.problem.scheme
        self._block = block
        self._agent = agent
        self._neighbours = neighbours

        # Masks over steps and neighbours.
        self._complete = block.complete[:, [agent]] & block.complete[:, neighbours]
        self._held_shift = block.neighbours.listed_by(agent, neighbours)
        self._has_moved = block.updates[:, [agent]] > 0

        shift = np.ascontiguousarray(block.shifts[:, agent])
        neighbour_shifts = block.shifts[:, neighbours]
        self._plan = np.ascontiguousarray(block.plans[:, agent])
        self._geometry = PairGeometry(agent, neighbours, shift, neighbour_shifts)
        self._rounding = block.rounding[:, agent, None, None, None]
        self._reserves = coupling.reserves(agent, neighbours, shift, neighbour_shifts)
        self._caps = scheme.caps(np.maximum(self._reserves, 0.0))

        # A broken edge has its own finding, and need only not worsen. So it sets no cap and no tightening.
        self._is_intact = (self._reserves >= -coupling.reserve_tolerance).all(axis=3, keepdims=True)
        self._pair_caps = np.where(self._is_intact, self._caps, np.inf).min(axis=(1, 3))

        # The tightening for the budgets that the neighbours announced, and for those assumed if the packets were lost.
        self._announced = scheme.tightening(block.budgets[:, neighbours], self._reserves)
        self._assumed = scheme.tightening(scheme.largest_budgets(self._pair_caps) * self._held_shift, self._reserves)

        # A neighbour that has proved the pair far takes no share of its cap, so may exceed what is assumed of a lost
        # budget. Such a pair is safe without any tightening, since its cap covers the largest budget.
        is_far = (self._pair_caps >= scheme.max_budget)[:, None, :, None]
        self._required = np.where(is_far, np.minimum(self._announced, self._assumed), self._announced)

    def check_shifts(self, violations: dict[str, _WorstViolations]) -> None:
        """Check the reserves between the shifts, the budget against the cap, and that no needed shift was lacking."""
        block = self._block
        coupling = block.problem.coupling
        scheme = block.problem.scheme
        pair = (self._agent, self._neighbours)
        is_active = self._complete & ~block.written_off.listed_by(*pair)

        violations["reserve"].add(*pair, -self._reserves, allowed=coupling.reserve_tolerance, where=self._complete)

        cap_shares = np.where(self._held_shift, scheme.cap_share, 1.0)[:, None, :, None]
        beyond_cap = block.budgets[:, self._agent, None, None, None] - cap_shares * self._caps
        violations["cap"].add(*pair, beyond_cap, allowed=scheme.cap_tolerance(self._rounding), where=is_active)

        # To move without a neighbour's shift takes a reserve of 2 L ρ_max. Beyond the horizon, no reserve is enough.
        usable_reserves = self._reserves if coupling.is_within_horizon else np.minimum(self._reserves, 0.0)
        shortfalls = 2 * coupling.lipschitz[:, None, None] * scheme.max_budget - usable_reserves
        moved_without_shift = is_active & self._has_moved & ~self._held_shift
        violations["unheard"].add(*pair, shortfalls, allowed=self._rounding, where=moved_without_shift)

    def check_plan(self, violations: dict[str, _WorstViolations]) -> None:
        """Check the plan against its hyperplanes and tightened edges, and against the neighbours' plans."""
        problem = self._block.problem
        pair = (self._agent, self._neighbours)
        reserve_tolerance = problem.coupling.reserve_tolerance

        shortfalls = self._required - problem.scheme.plan_reserves(self._geometry, self._plan)
        allowed = np.where(self._has_moved[:, :, None, None], problem.tolerance + self._rounding, reserve_tolerance)
        has_hyperplane = problem.scheme.hyperplane_edges()[:, None, None]
        for check, edges in (("wall", has_hyperplane), ("tightened_edge", ~has_hyperplane)):
            if edges.any():
                excess = np.where(edges & self._is_intact, shortfalls, -np.inf)
                violations[check].add(*pair, excess, allowed=allowed, where=self._complete & self._held_shift)

        between_plans = problem.coupling.reserves(*pair, self._plan, self._block.plans[:, self._neighbours])
        violations["accepted_edge"].add(*pair, -between_plans, allowed=reserve_tolerance, where=self._complete)

    def cap(self) -> Array:
        """Return the cap that the agent should have reported in each step, (F,)."""
        return self._pair_caps.min(axis=1, where=self._held_shift, initial=np.inf)

    def shift_reserve_interval(self) -> tuple[Array, Array]:
        """Return the least and the greatest shift reserve that the agent may have reported in each step, (F,).

        The two are equal unless the agent missed a packet. It takes a lost budget at its upper bound, and the record
        does not say which packet was lost.
        """
        statuses = [frame.statuses.get(self._agent) for frame in self._block.frames]
        missed_packet = np.array([status is not None and status.missed_packets > 0 for status in statuses])
        exact = self._least_reserve_after(self._announced)
        lowest = self._least_reserve_after(np.maximum(self._announced, self._assumed))
        highest = self._least_reserve_after(self._required)
        return np.where(missed_packet, lowest, exact), np.where(missed_packet, highest, exact)

    def _least_reserve_after(self, tightening: Array) -> Array:
        """Return the least that a tightening leaves of the reserves to the shifts that the agent held, (F,)."""
        by_neighbour = (self._reserves - tightening).min(axis=(1, 3))
        return by_neighbour.min(axis=1, where=self._held_shift, initial=np.inf)


def _compare_statuses(block: FrameBlock, caps: Array, lowest_reserves: Array, highest_reserves: Array) -> None:
    """Compare the cap and the shift reserve in each status with those computed from the packets, all (F, N)."""
    used_recorded_shifts = ~(block.neighbours.lists_any(~block.shift_follows) | block.written_off.lists_any())
    held_without_cap = np.isnan(block.field("statuses", "cap")) & (block.budgets == 0)
    block.compare_status("cap", caps, used_recorded_shifts & ~held_without_cap)
    if block.problem.scheme.uncertifiable_reason:
        return

    stated = block.field("statuses", "shift_reserve")
    nearest_possible = np.fmin(np.fmax(stated, lowest_reserves), highest_reserves)
    has_reserve = block.neighbours.lists_any() | ~np.isnan(stated)
    block.compare_status("shift_reserve", nearest_possible, used_recorded_shifts & block.shift_follows & has_reserve)


def _check_write_offs(block: FrameBlock) -> None:
    """Check that an agent that is written off keeps its plan, unless it is uncertified and mending an edge.

    That its plan and the others' keep their edges is checked as for any pair.
    """
    moved_certified = (block.updates > block.agreement) & (block.field("statuses", "certified") > 0)
    failed = block.complete & moved_certified & block.written_off.is_listed()
    block.flag("write_off", failed, "it changed its plan while it was written off", knowable=False)
    if not block.problem.can_write_off:
        text = "it writes off an agent, which these settings do not allow"
        block.flag("write_off", block.written_off.lists_any(), text)
