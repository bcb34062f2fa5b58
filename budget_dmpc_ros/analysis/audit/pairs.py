"""Checks on every edge of the graph: reserves, the cap, tightened edges and the edges of the accepted plans."""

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
    "wall": "its plan crosses its wall to {other} at stage {stage}",
    "tightened_edge": "its plan breaks {edge}, tightened by {other}'s budget, at stage {stage}",
    "accepted_edge": "its plan and {other}'s break {edge} at stage {stage}",
}


class _Worst:
    """For each frame and agent, the largest excess that is not allowed, with its edge, neighbour and stage."""

    def __init__(self, block: FrameBlock, check: str) -> None:
        self._block, self._check = block, check
        self._failed, self._amounts = np.zeros(block.shape, dtype=bool), np.zeros(block.shape)
        self._places = np.zeros((*block.shape, 3), dtype=np.intp)

    def note(self, agent: int, neighbours: Indices, excess: Array, *, allowed: Array | float, where: Mask) -> None:
        """`excess` is (frames, Q, n, H), and counts for the frames and neighbours in `where`."""
        failed = ~(excess <= allowed) & where[:, None, :, None]
        if failed.any():
            flat = np.where(failed, excess, -np.inf).reshape(len(excess), -1)
            edge, row, stage = np.unravel_index(flat.argmax(axis=1), excess.shape[1:])
            self._failed[:, agent], self._amounts[:, agent] = failed.any(axis=(1, 2, 3)), flat.max(axis=1)
            self._places[:, agent] = np.column_stack([edge, neighbours[row], stage + 1])

    def report(self) -> None:
        """An agent accepts its plan before it sees its neighbour's, and may not have heard that one started afresh."""
        block = self._block
        recent = (block.anchors > 0) & (np.array(block.steps)[:, None] < block.anchors + MEMORY)
        excused = np.take_along_axis(recent, self._places[..., 1], axis=1) | (self._check == "accepted_edge")
        block.flag(self._check, self._failed, self._text, amounts=self._amounts, knowable=False)
        block.at_fault |= self._failed & ~excused

    def _text(self, row: int, agent: int) -> str:
        coupling, (edge, other, stage) = self._block.terms.coupling, self._places[row, agent]
        return _TEXTS[self._check].format(edge=coupling.edges[edge].name, other=coupling.names[other], stage=stage)


def nearby_agents(block: FrameBlock) -> list[set[int]] | None:
    """For each agent, those that are not proved to pass every check here throughout the block. None if nobody is.

    One ball holds an agent's shift and plan in a frame, and so their chords. If two balls are more than two of the
    largest budgets beyond the separation and its margin, every reserve between them exceeds 2ρ. Distance proves nothing
    of any other constraint, nor of ellipses.
    """
    coupling, near = block.terms.coupling, [set[int]() for _ in block.names]
    if coupling.further_edges or not coupling.is_within_horizon:
        return None
    points = np.concatenate([block.shifts[..., POSITION], block.plans[..., POSITION]], axis=2)
    centres = 0.5 * (points.min(axis=2) + points.max(axis=2))
    radii = norm(points - centres[:, :, None]).max(axis=2) + block.agreement
    reach = coupling.separation.largest_limit + coupling.separation.margin + 2 * block.terms.scheme.max_budget
    if not np.isfinite(radii).all():
        return None
    for centre, radius in zip(centres, radii, strict=True):
        first, second = near_pairs(centre, 2 * radius.max() + reach)
        close = norm(centre[first] - centre[second]) <= radius[first] + radius[second] + reach
        for one, other in zip(first[close].tolist(), second[close].tolist(), strict=True):
            near[one].add(other)
            near[other].add(one)
    return near


def _relevant(block: FrameBlock) -> Iterator[tuple[int, Indices]]:
    """Each agent, with those of its neighbours that are within reach, or whose shifts it says that it held."""
    coupling, near = block.terms.coupling, nearby_agents(block)
    for agent in range(len(block.names)):
        if near is None:
            yield agent, coupling.neighbours[agent]
        else:
            linked, others = (
                coupling.closed_neighbourhood(agent),
                near[agent].union(block.heard.ever_by(agent).tolist()),
            )
            yield agent, np.array(sorted(other for other in others if other in linked), np.intp)


def check_pairs(block: FrameBlock) -> None:
    """Run them all, and compare the cap and the shift reserve in each status with the packets.

    An agent that moves must, for each neighbour, keep its wall and the tightened edges, or have a reserve of two of the
    largest budgets. Its list of the shifts that it held only selects which of the two is asked; either one is safe.
    """
    coupling, budgets, tolerance = block.terms.coupling, block.terms.scheme, block.terms.tolerance
    layers, slack = 2 * coupling.lipschitz[:, None, None], coupling.reserve_tolerance
    worst = {check: _Worst(block, check) for check in _TEXTS}
    hyperplanes = budgets.hyperplane_edges()[:, None, None]
    caps, left, least_left, most_left = np.full((4, *block.shape), np.inf)
    for agent, neighbours in _relevant(block):
        if not len(neighbours):
            continue
        own, both = np.stack([block.shifts[:, agent], block.plans[:, agent]]), block.whole[:, [agent]]
        both = both & block.whole[:, neighbours]
        facing = PairGeometry(agent, neighbours, own[0], block.shifts[:, neighbours])
        reserve, kept = (
            coupling.reserves(agent, neighbours, own[0], facing.others),
            budgets.plan_reserves(facing, own[1]),
        )
        accepted = coupling.reserves(agent, neighbours, own[1], block.plans[:, neighbours])
        heard, moved = block.heard.by(agent, neighbours), block.updates[:, [agent]] > 0
        present = both & ~block.without.by(agent, neighbours)
        budget, rounding = block.budgets[:, agent, None, None, None], block.rounding[:, agent, None, None, None]
        tightening = budgets.tightening(block.budgets[:, neighbours], reserve)
        admitted = budgets.caps(np.maximum(reserve, 0.0))

        worst["reserve"].note(agent, neighbours, -reserve, allowed=slack, where=both)
        beyond_cap = budget - np.where(heard, budgets.cap_share, 1.0)[:, None, :, None] * admitted
        worst["cap"].note(agent, neighbours, beyond_cap, allowed=budgets.cap_tolerance(rounding), where=present)
        far = reserve if coupling.is_within_horizon else np.minimum(reserve, 0.0)
        worst["unheard"].note(
            agent, neighbours, layers * budgets.max_budget - far, allowed=rounding, where=present & moved & ~heard
        )
        allowed = np.where(moved[:, :, None, None], tolerance + rounding, slack)
        # A broken edge has its finding, and need only not worsen.
        whole = (reserve >= -slack).all(axis=3, keepdims=True)
        pair_caps = np.where(whole, admitted, np.inf).min(axis=(1, 3))
        assumed = budgets.tightening(budgets.largest_budgets(pair_caps) * heard, reserve)
        # A neighbour that has proved the pair far takes no share of its cap, so may exceed what is assumed of a lost
        # budget. Such a pair is safe without any tightening, since its cap covers the largest budget.
        is_far = (pair_caps >= budgets.max_budget)[:, None, :, None]
        required = np.where(is_far, np.minimum(tightening, assumed), tightening)
        for check, edges in (("wall", hyperplanes), ("tightened_edge", ~hyperplanes)):
            if edges.any():
                excess = np.where(edges & whole, required - kept, -np.inf)
                worst[check].note(agent, neighbours, excess, allowed=allowed, where=both & heard)
        worst["accepted_edge"].note(agent, neighbours, -accepted, allowed=slack, where=both)

        caps[:, agent] = pair_caps.min(axis=1, where=heard, initial=np.inf)
        for table, taken in ((left, tightening), (least_left, np.maximum(tightening, assumed)), (most_left, required)):
            table[:, agent] = (reserve - taken).min(axis=(1, 3)).min(axis=1, where=heard, initial=np.inf)
    for found in worst.values():
        found.report()
    missed = block.field("statuses", "missed_packets") > 0
    most_left[~missed] = least_left[~missed] = left[~missed]
    _compare_statuses(block, caps, most_left, least_left)
    _write_offs(block)


def _write_offs(block: FrameBlock) -> None:
    """An agent that another goes on without must keep its plan, unless it is uncertified and mending an edge.

    That the two plans keep their edges is checked as for any pair.
    """
    moved = (block.updates > block.agreement) & (block.field("statuses", "certified") > 0)
    text = "it changed its plan while it was written off"
    block.flag("write_off", block.whole & moved & block.without.named(), text, knowable=False)
    if not block.terms.can_write_off:
        block.flag("write_off", block.without.naming(), "it writes off an agent, which these settings do not allow")


def _compare_statuses(block: FrameBlock, caps: Array, most_left: Array, least_left: Array) -> None:
    """An agent that missed a budget took it at its upper bound, so its shift reserve is known only to an interval."""
    held_the_record = ~(block.heard.naming(~block.chained) | block.without.naming())
    stated_cap, stated_left = block.field("statuses", "cap"), block.field("statuses", "shift_reserve")
    block.compare("cap", caps, held_the_record & ~(np.isnan(stated_cap) & (block.budgets == 0)))
    if not block.terms.scheme.uncertifiable_reason:
        nearest = np.fmin(np.fmax(stated_left, least_left), most_left)
        stated = block.heard.naming() | ~np.isnan(stated_left)
        block.compare("shift_reserve", nearest, held_the_record & block.chained & stated)
