"""An agent's report on one sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER
from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS
from budget_dmpc_ros.certificate.packets import Header, Status
from budget_dmpc_ros.certificate.rounds import SampleConclusion
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.proposers.base import ProposerReport
from budget_dmpc_ros.protocol.timing import BarrierDeadlines
from budget_dmpc_ros.solver.attempt import NOT_ATTEMPTED

MAX_NOTES = 8
MOST_ITERATIONS = 2**31  # that the message can hold
_NOBODY, _NO_ROUTE = np.empty(0, np.uint16), np.empty(0, np.float32)


class FlownSample(NamedTuple):
    """How a sample was flown: from the measured `state`, if there was one, under `command`."""

    state: Array | None
    command: Array
    predicted_error: tuple[float, float]  # the distance and angle from the plan after the sample
    saturated: bool = False  # the tracking law wanted more than the vehicle has
    adrift: bool = False  # the thrust is cut
    alarms: Sequence[str] = ()
    estimated_state: Array | None = None  # the `state`, or else one by dead reckoning
    effective_input: Array | None = None  # the model's input that the `command` amounts to, if that differs
    uncertainty_bound: float = 0.0  # m to which the error of the `state` can grow in free flight


class StatusBuilder:
    """What is reported of a sample but decides nothing: notes, refused packets, the solver's attempt, and time."""

    def __init__(self) -> None:
        self.attempt, self.seconds, self.latency = NOT_ATTEMPTED, 0.0, 0.0
        self.objects: Array = NO_VALUES
        self._notes: list[str] = []
        self._refused = 0

    def note(self, text: str) -> None:
        """Keep `text`, unless it is empty, repeated or one too many."""
        if text and len(self._notes) < MAX_NOTES and text not in self._notes:
            self._notes.append(text)

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._refused += 1
        self.note(f"refused {what}: {reason}")

    def status(
        self,
        header: Header,
        conclusion: SampleConclusion,
        *,
        waits: BarrierDeadlines,
        flown: FlownSample,
        report: ProposerReport,
    ) -> Status:
        """The report."""
        decision, answer = conclusion.decision, self.attempt
        review, choice = decision.announcement.review, decision.accepted
        hindered = bool(
            answer.failure_reason or (review.hold_reason not in ("", BETWEEN_REPLANS) and not report.arrived)
        )
        neighbours = review.neighbour_shifts.neighbours
        if review.written_off:
            neighbours = np.setdiff1d(neighbours, list(review.written_off))
        return Status(
            *header,
            certified=conclusion.certified,
            failures=list(conclusion.failures),
            notes=self._notes,
            source=choice.source,
            held=review.hold_reason,
            fallback=hindered and choice.source != OPTIMISER,
            arrived=report.arrived,
            stuck=report.stuck,
            budget=decision.announcement.budget,
            cap=review.cap,
            measured_update=choice.measured_update,
            shift_reserve=decision.shift_reserve,
            cost=choice.cost,
            iterations=min(max(answer.iterations, 0), MOST_ITERATIONS),
            position_error=conclusion.tracking.distance,
            attitude_error=conclusion.tracking.angle,
            solve_time=answer.seconds,
            step_time=self.seconds,
            missed_packets=waits.missed_packets,
            refused_packets=self._refused,
            missed_deadline=waits.missed_deadline,
            neighbours=neighbours.astype(np.uint16),
            goal=report.goal.pose,
            state=NO_VALUES if flown.state is None else flown.state,
            command=flown.command,
            condition=conclusion.tracking.condition,
            alarms=list(flown.alarms),
            latency=self.latency,
            written_off=np.array(sorted(review.written_off), np.uint16) if review.written_off else _NOBODY,
            objects=self.objects,
            route=report.route.astype(np.float32).ravel() if report.route.size else _NO_ROUTE,
            goal_velocity=report.goal.velocity,
            look_at=report.goal.look_at,
        )
