"""The rounds of one sample: the certificate's steps, with the proposer's request and proposal between them."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.certificate.induction import CertificateState
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NO_NEIGHBOUR_TABLE, unlocated_agents
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.packets import ON_PLAN, state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import (
    BudgetAnnouncement,
    CommittedShift,
    PlanDecision,
    PlanVerification,
    Rounds,
    SampleConclusion,
)
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, norm
from budget_dmpc_ros.planning.proposers.base import FleetView, Proposer
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.status import FlownSample
from budget_dmpc_ros.solver.attempt import SolveAttempt


class Negotiator:
    """Runs one agent's rounds, under any budget scheme and for any proposer.

    It hands the certificate the packets that have arrived and the proposer's wishes, and carries the certificate's
    state, the `standing`, from each round to the next.
    """

    def __init__(
        self, rounds: Rounds, proposer: Proposer, packet_buffer: PacketBuffer, obstacle_predictor: ObstaclePredictor
    ) -> None:
        self.rounds = rounds
        self.proposer = proposer
        self.packet_buffer = packet_buffer
        self.obstacle_predictor = obstacle_predictor
        self.membership = MembershipView(rounds.problem, rounds.agent)
        self.detector = FailureDetector(rounds.problem, rounds.agent, self.membership)
        self.certificate_state = CertificateState.initial(rounds.problem.coupling, rounds.agent)
        self._roster = NO_NEIGHBOUR_TABLE  # as it was when the present sample took it in
        self._linked = rounds.problem.coupling.closed_neighbourhood(rounds.agent)

    def start(self, first_plans: Sequence[Plan]) -> None:
        """Begin from the fleet's `first_plans`."""
        self.certificate_state, self.membership.neighbour_table = self.rounds.start(first_plans)
        self.membership.first_plans = first_plans
        self._roster = self.membership.neighbour_table

    def restart_chain(self, step: int, state: Array, condition: int = ON_PLAN) -> None:
        """Begin anew from the `state` expected at the start of `step`."""
        self.certificate_state = self.rounds.restart(self.certificate_state, step, state, condition)
        self.proposer.restart()

    def restart_adrift(self, step: int, state: Array) -> None:
        """As `join`, for a vehicle whose thrust is cut."""
        self.certificate_state = self.rounds.restart_adrift(self.certificate_state, step, state)
        self.proposer.restart()

    def bounding_spheres(self) -> dict[int, list[float]]:
        """By neighbour, x y z radius of the outlines that have lately been relayed. An unknown radius is zero."""
        roster, step = self.membership.neighbour_table, self.certificate_state.step
        anywhere = unlocated_agents(roster, step)
        return {
            agent: [*ball[:3], 0.0 if agent in anywhere else ball[3]]
            for agent, (ball, _) in roster.bounding_spheres.items()
            if roster.step_of(agent) >= step - MEMORY and agent in self._linked and agent != self.rounds.agent
        }

    def nearest_agent(self, position: Array) -> tuple[int, float]:
        """The neighbour whose last shift, or else outline, comes nearest to `position`, and how near."""
        gaps = {
            agent: math.dist(ball[:3], position.tolist()) - ball[3] for agent, ball in self.bounding_spheres().items()
        }
        for step in sorted(self.packet_buffer.by_step)[-2:]:
            for agent, shift in self.packet_buffer.by_step[step].shifts.items():
                gaps[agent] = float(norm(state_rows(shift.states)[:, POSITION] - position).min())
        return min(sorted(gaps.items()), key=lambda gap: gap[1], default=(0, math.inf))

    def commit(self, step: int) -> CommittedShift:
        """Before the first barrier."""
        if step != self.certificate_state.step:  # samples were slept through
            self.proposer.restart()
        commitment = self.rounds.commit(self.certificate_state, step)
        self.certificate_state = commitment.certificate_state
        return commitment

    def evade(self, commitment: CommittedShift, inputs: Array) -> CommittedShift:
        """Before the first barrier, replace the `commitment` by an evasion with these `inputs`."""
        commitment = self.rounds.evade(commitment, inputs)
        self.certificate_state = commitment.certificate_state
        self.proposer.restart()
        return commitment

    def request_lease(self, step: int, outline: Array) -> int:
        """Choose whom to suspect in a step whose heartbeat carries this `outline`, and return the lease to ask for."""
        self.membership.begin_step(step, outline)
        self.detector.begin(step, self.packet_buffer.latest)
        return self.membership.request_lease(step, self.detector.lease_length(step))

    def apply_neighbour_table(self, commitment: CommittedShift) -> CommittedShift:
        """At the first barrier, take in the fleet's newest outlines."""
        if not commitment.bounding_sphere.size:
            return commitment
        self._roster = self.membership.neighbour_table
        commitment = self.rounds.prove_distances(commitment, self.membership.neighbour_table)
        self.certificate_state = commitment.certificate_state
        return commitment

    def announce(self, commitment: CommittedShift, order: str) -> tuple[BudgetAnnouncement, str]:
        """After the first barrier: review the shifts, and announce a budget. An `order` to hold wins.

        Returns the announcement, and any complaint of the proposer's.
        """
        review = self.rounds.review(
            commitment, self.packet_buffer.by_step, hold_order=order, written_off=self._absent(commitment)
        )
        self.certificate_state = review.certificate_state
        fleet = FleetView(self._roster, self.membership.stray_agents(), self.detector.replan_period)
        request = self.proposer.request(review, fleet)
        return self.rounds.announce(review, request.budget, request.offers), request.warning

    def decide(self, announcement: BudgetAnnouncement, late: bool) -> tuple[PlanDecision, SolveAttempt]:
        """After the second barrier: accept a plan. If it is too `late`, there is no solve."""
        self.detector.time_acknowledgement(announcement.review.step)
        leased = self.membership.has_lease(announcement.review.step)
        announcement = self.rounds.confirm_lease(
            announcement, has_lease=leased, replan_period=self.detector.replan_period
        )
        allowance = self.rounds.tighten(announcement, self.packet_buffer.by_step)
        proposal, answer = self.proposer.propose(announcement.review, allowance, late)
        decision = self.rounds.decide(announcement, allowance, proposal, self.packet_buffer.by_step)
        self.proposer.record_decision(decision)
        self.certificate_state = decision.certificate_state
        return decision, answer.with_verdict(decision.accepted)

    def verify(self, decision: PlanDecision) -> PlanVerification:
        """After the third barrier."""
        verification = self.rounds.verify(decision, self.packet_buffer.by_step)
        self.certificate_state = verification.certificate_state
        return verification

    def conclude(self, verification: PlanVerification, flown: FlownSample) -> tuple[SampleConclusion, Array]:
        """When the sample is flown. Also returns where the objects are then taken to be."""
        objects = self.obstacle_predictor.forecast_objects(self.certificate_state.step, stages=1)
        conclusion = self.rounds.conclude(
            verification,
            flown.state,
            flown.predicted_error,
            adrift=flown.adrift,
            objects=objects,
            uncertainty_bound=flown.uncertainty_bound,
        )
        self.certificate_state = conclusion.certificate_state
        return conclusion, objects.states[:, 0].ravel() if objects else NO_VALUES

    def _absent(self, commitment: CommittedShift) -> WrittenOffTubes:
        """Return the promises of the agents that are written off."""
        if not self.rounds.problem.can_write_off:
            return {}
        absent = self.membership.reachable_tubes(
            commitment.step, self.packet_buffer.latest, self.obstacle_predictor.observe
        )
        if absent and self.proposer.is_parked(commitment.shift.states):  # it need not back away from any
            return {other: promise and promise._replace(is_observed=False) for other, promise in absent.items()}
        return absent
