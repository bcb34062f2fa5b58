"""Whether an agent has arrived, or is stuck and on what."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.rounds import SampleConclusion
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.base import Terminal
from budget_dmpc_ros.planning.proposers.deadlock import PATIENCE
from budget_dmpc_ros.planning.proposers.guidance import Guidance

MOVING = 1e-6  # m/s
TOUCHING = 2.0  # budgets from a constraint within which it may be what blocks
MOST_NAMED = 8


class ArrivalStatus(NamedTuple):
    """`stuck` says what blocks the agent; it is empty unless that has lasted for `arrival.stuck_after` samples."""

    arrived: bool
    stuck: str


class ProgressMonitor:
    """`guidance` counts the idle samples in which an agent was free to move. Others are waited out for an `outage`."""

    def __init__(self, guidance: Guidance, terminal: Terminal, outage: float) -> None:
        self._guidance, self._briefing, self._terminal, self._outage = guidance, guidance.context, terminal, outage
        self._troubled, self._nearest, self._overrun = 0, math.inf, 0.0
        self._blockers: dict[str, None] = {}

    def assess(self, conclusion: SampleConclusion, failure_reason: str, *, told_to_hold: bool) -> ArrivalStatus:
        """After a sample. The `complaint` is the solver's."""
        review = conclusion.decision.announcement.review
        arrived = not conclusion.tracking.failures and self._guidance.is_parked(
            conclusion.decision.accepted.plan.states
        )
        if arrived:
            self._guidance.restart()
        # Guidance sees neither the samples in which the agent holds, nor past its starting afresh.
        last_failure = conclusion.failures[-1] if conclusion.failures else ""
        trouble = "" if arrived or told_to_hold else review.hold_reason or last_failure
        if self._lasts(trouble, review.neighbour_shifts.shift.states[-1]):
            return ArrivalStatus(arrived, trouble)
        idle, limit = self._guidance.deadlock.idle_samples, self._briefing.arrival.stuck_after
        if (dodging := self._guidance.avoidance) and dodging.lasting_block and idle >= min(limit, PATIENCE[0]):
            return ArrivalStatus(arrived, "" if arrived else f"its goal is blocked by {dodging.lasting_block}")
        if self._guidance.is_goal_unreachable and idle >= min(limit, PATIENCE[0]):
            return ArrivalStatus(arrived, "no way leads to its goal")
        if idle < limit // 2:
            self._blockers.clear()
            return ArrivalStatus(arrived, "")
        self._blockers |= dict.fromkeys(self._touching(review.neighbour_shifts))
        if idle < limit or told_to_hold:
            return ArrivalStatus(arrived, "")
        if self._blockers:
            return ArrivalStatus(arrived, "blocked by " + ", ".join(list(self._blockers)[:MOST_NAMED]))
        return ArrivalStatus(arrived, failure_reason or "its budget is too small to move")

    def _lasts(self, trouble: str, end: Array) -> bool:
        """Whether there has been `trouble` for an outage, while the shift's `end` neither braked nor got nearer."""
        distance = math.dist(end[POSITION].tolist(), self._guidance.goal_state[POSITION].tolist())
        overrun = self._terminal.residual_speed(end)
        braking, self._overrun = MOVING < overrun < self._overrun, overrun
        self._troubled += 1
        if not trouble or braking or distance < self._nearest - self._briefing.step_length:
            self._troubled, self._nearest = 0, distance
        return self._troubled >= self._outage

    def _touching(self, situation: NeighbourShifts) -> list[str]:
        """The constraints that the end of the shift is near."""
        coupling, space, reach = self._briefing.coupling, self._briefing.space, TOUCHING * self._briefing.step_length
        path = situation.shift.states[:, POSITION]
        found = [
            f"{coupling.names[situation.neighbours[row]]} ({coupling.edges[edge].name})"
            for edge, row in np.argwhere(situation.reserve[..., -1] < reach * coupling.lipschitz[:, None])
        ]
        if dodging := self._guidance.avoidance:
            found += [dodging.threats.names[row] for row in (dodging.gaps(path[-1]) < reach).nonzero()[0]]
        for shapes, near in space.nearby_stages(path[None, -2:], reach):
            found += map(shapes.label, near.shape_indices.tolist())
        if space.box and (space.box.excess(path[-1]) > -reach).any():
            found.append("the box")
        return found
