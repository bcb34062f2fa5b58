"""The rounds of one sample: the certificate's steps, with the proposer's request and proposal between them."""

import math
from collections.abc import Sequence

from budget_dmpc_ros.certificate.induction import CertificateState
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NO_NEIGHBOUR_TABLE, UNKNOWN_STEP, unlocated_agents
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.packets import ON_PLAN, state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.round_results import (
    BudgetAnnouncement,
    CommittedShift,
    PlanDecision,
    PlanVerification,
    SampleConclusion,
)
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, norm
from budget_dmpc_ros.planning.proposers.base import FleetView, Proposer
from budget_dmpc_ros.protocol.failure_detector import FailureDetector
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.status import FlownSample
from budget_dmpc_ros.solver.attempt import SolveAttempt


class Negotiator:
    """The go-between of one agent's safety checks (the certificate) and its untrusted planner (the proposer).

    It gives the certificate the packets that have arrived and what the proposer asks for, under any budget scheme.
    `Agent` decides when each round runs.

    Attributes:
        certificate_state: What the certificate carries from each round to the next.
        membership: Which agents are written off, and whether this one has a lease.
        detector: Which agents are suspected of having failed.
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
        self._neighbour_table = NO_NEIGHBOUR_TABLE  # as it was when the present sample applied it
        self._neighbourhood = rounds.problem.coupling.closed_neighbourhood(rounds.agent)

    def start(self, first_plans: Sequence[Plan]) -> None:
        """Begin from the fleet's first plans."""
        self.certificate_state, self.membership.neighbour_table = self.rounds.start(first_plans)
        self.membership.first_plans = first_plans
        self._neighbour_table = self.membership.neighbour_table

    def restart_chain(self, step: int, state: Array, condition: int = ON_PLAN) -> None:
        """Start a new chain of plans from the `state` that is expected at the start of `step`."""
        self.certificate_state = self.rounds.restart(self.certificate_state, step, state, condition)
        self.proposer.restart()

    def restart_adrift(self, step: int, state: Array) -> None:
        """Start a new chain as `restart_chain` does, for a vehicle whose thrust is cut."""
        self.certificate_state = self.rounds.restart_adrift(self.certificate_state, step, state)
        self.proposer.restart()

    def bounding_spheres(self) -> dict[int, list[float]]:
        """Return x y z radius of each neighbour's recently relayed bounding sphere. An unknown radius is given as 0."""
        table = self.membership.neighbour_table
        step = self.certificate_state.step
        unlocated = unlocated_agents(table, step)
        spheres = {}
        for agent, (sphere, _) in table.bounding_spheres.items():
            is_neighbour = agent in self._neighbourhood and agent != self.rounds.agent
            if is_neighbour and table.step_of(agent) >= step - MEMORY:
                radius = 0.0 if agent in unlocated else sphere[3]
                spheres[agent] = [*sphere[:3], radius]
        return spheres

    def written_off_ends(self, step: int) -> dict[int, Sequence[float]]:
        """Return where the plan ends of each agent that is written off in `step`. That is empty if it is not known."""
        table = self.membership.neighbour_table
        ends: dict[int, Sequence[float]] = {}
        for agent in self.membership.written_off(step):
            is_known = agent in table.bounding_spheres and table.step_of(agent) != UNKNOWN_STEP
            ends[agent] = table.bounding_spheres[agent][1] if is_known else ()
        return ends

    def nearest_agent(self, position: Array) -> tuple[int, float]:
        """Return the neighbour that comes nearest to `position`, and that distance in metres.

        A neighbour is placed by its last shift, or else by its bounding sphere.
        """
        distances = {}
        for agent, sphere in self.bounding_spheres().items():
            distances[agent] = math.dist(sphere[:3], position.tolist()) - sphere[3]
        for step in sorted(self.packet_buffer.by_step)[-2:]:
            for agent, shift in self.packet_buffer.by_step[step].shifts.items():
                distances[agent] = float(norm(state_rows(shift.states)[:, POSITION] - position).min())
        return min(sorted(distances.items()), key=lambda item: item[1], default=(0, math.inf))

    def commit(self, step: int) -> CommittedShift:
        """Commit to the shift of `step`, before the first barrier."""
        if step != self.certificate_state.step:  # samples were slept through
            self.proposer.restart()
        commitment = self.rounds.commit(self.certificate_state, step)
        self.certificate_state = commitment.certificate_state
        return commitment

    def evade(self, commitment: CommittedShift, inputs: Array) -> CommittedShift:
        """Replace the committed shift by an evasion with these `inputs`, before the first barrier."""
        commitment = self.rounds.evade(commitment, inputs)
        self.certificate_state = commitment.certificate_state
        self.proposer.restart()
        return commitment

    def request_lease(self, step: int, sphere: Array) -> int:
        """Record the heartbeat of `step` with its bounding sphere, update the suspects, and ask for a lease.

        Returns:
            The length of that lease, in samples.
        """
        self.membership.begin_step(step, sphere)
        self.detector.begin(step, self.packet_buffer.latest)
        return self.membership.request_lease(step, self.detector.lease_length(step))

    def apply_neighbour_table(self, commitment: CommittedShift) -> CommittedShift:
        """Prove from the newest bounding spheres which neighbours are far, at the first barrier."""
        if not commitment.bounding_sphere.size:
            return commitment
        self._neighbour_table = self.membership.neighbour_table
        commitment = self.rounds.prove_distances(commitment, self._neighbour_table)
        self.certificate_state = commitment.certificate_state
        return commitment

    def announce(self, commitment: CommittedShift, hold_order: str) -> tuple[BudgetAnnouncement, str]:
        """Review the neighbours' shifts and announce a budget, after the first barrier.

        Args:
            commitment: The agent's own shift.
            hold_order: Why the agent must hold, whatever its neighbours do. Empty if it need not.

        Returns:
            The announcement, and any warning from the proposer.
        """
        written_off = self._written_off_tubes(commitment)
        packets = self.packet_buffer.by_step
        review = self.rounds.review(commitment, packets, hold_order=hold_order, written_off=written_off)
        self.certificate_state = review.certificate_state

        fleet = FleetView(self._neighbour_table, self.membership.stray_agents(), self.detector.replan_period)
        request = self.proposer.request(review, fleet)
        return self.rounds.announce(review, request.budget, request.offers), request.warning

    def decide(self, announcement: BudgetAnnouncement, late: bool) -> tuple[PlanDecision, SolveAttempt]:
        """Solve and accept a plan, after the second barrier. If the agent is `late`, the solve is skipped."""
        step = announcement.review.step
        self.detector.time_acknowledgement(step)
        leased = self.membership.has_lease(step)
        replan_period = self.detector.replan_period
        announcement = self.rounds.confirm_lease(announcement, has_lease=leased, replan_period=replan_period)

        feasible_set = self.rounds.tighten(announcement, self.packet_buffer.by_step)
        proposal, attempt = self.proposer.propose(announcement.review, feasible_set, late)
        decision = self.rounds.decide(announcement, feasible_set, proposal, self.packet_buffer.by_step)

        self.proposer.record_decision(decision)
        self.certificate_state = decision.certificate_state
        return decision, attempt.with_verdict(decision.accepted)

    def verify(self, decision: PlanDecision) -> PlanVerification:
        """Verify that the neighbours' plans kept within their budgets, after the third barrier."""
        verification = self.rounds.verify(decision, self.packet_buffer.by_step)
        self.certificate_state = verification.certificate_state
        return verification

    def conclude(self, verification: PlanVerification, flown: FlownSample) -> tuple[SampleConclusion, Array]:
        """Check how the vehicle flew the sample.

        Returns:
            The sample's conclusion, and the states in which the objects are then taken to be, flattened.
        """
        step = self.certificate_state.step
        objects = self.obstacle_predictor.forecast_objects(step, stages=1)
        conclusion = self.rounds.conclude(
            verification,
            flown.state,
            flown.predicted_error,
            adrift=flown.adrift,
            objects=objects,
            uncertainty_bound=flown.uncertainty_bound,
        )
        self.certificate_state = conclusion.certificate_state
        object_states = self.obstacle_predictor.object_states(step, objects).ravel() if objects else NO_VALUES
        return conclusion, object_states

    def _written_off_tubes(self, commitment: CommittedShift) -> WrittenOffTubes:
        """Return the reachable tubes of the agents that are written off."""
        if not self.rounds.problem.can_write_off:
            return {}
        observe = self.obstacle_predictor.observe
        tubes = self.membership.reachable_tubes(commitment.step, self.packet_buffer.latest, observe)
        if tubes and self.proposer.is_parked(commitment.shift.states):  # a parked agent need not back away from any
            return {agent: tube._replace(is_observed=False) if tube else None for agent, tube in tubes.items()}
        return tubes
