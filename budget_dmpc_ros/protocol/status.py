"""Builds the status in which an agent reports on each sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER
from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS
from budget_dmpc_ros.certificate.packets import Header, Status
from budget_dmpc_ros.certificate.round_results import SampleConclusion
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.goals.table import GoalStanding
from budget_dmpc_ros.planning.proposers.base import ProposerReport
from budget_dmpc_ros.protocol.timing import BarrierDeadlines
from budget_dmpc_ros.solver.attempt import NOT_ATTEMPTED

MAX_NOTES = 8  # in one status
MAX_ITERATIONS = 2**31  # that the message can hold
_NOBODY = np.empty(0, np.uint16)
_NO_ROUTE = np.empty(0, np.float32)


class FlownSample(NamedTuple):
    """The pilot's account of how the vehicle flew one sample: the state that was measured, and the command given.

    Attributes:
        state: The measured state, (13,). None if there was no measurement.
        command: The input that was commanded, (6,).
        predicted_error: The distance, m, and angle, rad, from the plan that are expected after the sample.
        saturated: Whether the tracking law asked for more than the vehicle has.
        adrift: Whether the thrust is cut.
        alarms: The faults that the pilot has detected.
        estimated_state: The measured state, or else one found by dead reckoning.
        effective_input: The model's input that the command amounts to, if the two differ.
        uncertainty_bound: How large the error of the state can grow in free flight, m.
    """

    state: Array | None
    command: Array
    predicted_error: tuple[float, float]
    saturated: bool = False
    adrift: bool = False
    alarms: Sequence[str] = ()
    estimated_state: Array | None = None
    effective_input: Array | None = None
    uncertainty_bound: float = 0.0


class StatusBuilder:
    """A collector of one sample's diagnostics, which builds the agent's `Status` packet when the sample ends.

    What it collects is reported, and decides nothing.

    Attributes:
        attempt: What the solver did.
        seconds: The computing time that the sample has taken.
        latency: The network's recent latency, s.
        objects: The states in which the objects are taken to be, flattened.
    """

    def __init__(self) -> None:
        self.attempt = NOT_ATTEMPTED
        self.seconds = 0.0
        self.latency = 0.0
        self.objects: Array = NO_VALUES
        self._notes: list[str] = []
        self._refused = 0

    def note(self, text: str) -> None:
        """Keep a note for the operator, unless it is empty, repeated or one too many."""
        if text and len(self._notes) < MAX_NOTES and text not in self._notes:
            self._notes.append(text)

    def refuse(self, what: str, reason: str) -> None:
        """Count and name something that arrived and cannot be used."""
        self._refused += 1
        self.note(f"refused {what}: {reason}")

    def build(
        self,
        header: Header,
        conclusion: SampleConclusion,
        *,
        deadlines: BarrierDeadlines,
        flown: FlownSample,
        report: ProposerReport,
        standing: GoalStanding,
    ) -> Status:
        """Return the status of the sample."""
        decision = conclusion.decision
        review = decision.announcement.review
        accepted = decision.accepted
        attempt = self.attempt

        held_short_of_goal = review.hold_reason not in ("", BETWEEN_REPLANS) and not report.arrived
        hindered = bool(attempt.failure_reason or held_short_of_goal)
        neighbours = review.neighbour_shifts.neighbours
        if review.written_off:
            neighbours = np.setdiff1d(neighbours, list(review.written_off))

        return Status(
            *header,
            certified=conclusion.certified,
            failures=list(conclusion.failures),
            notes=self._notes,
            source=accepted.source,
            held=review.hold_reason,
            fallback=hindered and accepted.source != OPTIMISER,
            arrived=standing.arrived,
            stuck=standing.stuck,
            budget=decision.announcement.budget,
            cap=review.cap,
            measured_update=accepted.measured_update,
            shift_reserve=decision.shift_reserve,
            cost=accepted.cost,
            iterations=min(max(attempt.iterations, 0), MAX_ITERATIONS),
            position_error=conclusion.tracking.distance,
            attitude_error=conclusion.tracking.angle,
            solve_time=attempt.seconds,
            step_time=self.seconds,
            missed_packets=deadlines.missed_packets,
            refused_packets=self._refused,
            missed_deadline=deadlines.missed_deadline,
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
            refused=standing.refused,
            phases_left=standing.phases_left,
            goal_from_scenario=standing.goal_from_scenario,
            goal_step=standing.goal_step,
        )
