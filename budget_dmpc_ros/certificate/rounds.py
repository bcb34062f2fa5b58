"""One sample of one agent: Algorithm 1 of the paper, for whatever packets have come when each barrier ends.

    Round 1   `commit`            Fix the shift, and send it.
              `prove_distances`   Find the neighbours that are too far away to wait for.
    Round 2   `review`            Test the invariant on the shifts, apply the hold rule, and compute the cap.
              `announce`          Fix a budget within the cap, and send it.
    Round 3   `confirm_lease`     Hold, unless a majority has allowed a move.
              `tighten`           Tighten each edge for its neighbour's budget.
              `decide`            Accept a plan that passes every check, or keep the shift. Send that.
    Then      `verify`            Check the neighbours' plans against their budgets.
              `conclude`          Check the vehicle against the plan, and shift the plan for the next sample.

Each step takes the frozen result of the one before, and passes on its failures with any of its own. The sample is
certified for this agent if none is left at the end. `start` gives the state for the first sample.

The caller supplies packets, a requested budget and a proposal. It is trusted to file packets by their step and sender,
to begin each sample from the latest `CertificateState`, to send what each step decides, and to fly the accepted plan.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.acceptance import FeasibleSet, Proposal, accept, build_feasible_set
from budget_dmpc_ros.certificate.commitments import known_shifts, verify_plans
from budget_dmpc_ros.certificate.hold import NO_LEASE, TOLD_TO_HOLD, reason_to_hold, unaccounted_neighbours
from budget_dmpc_ros.certificate.induction import CertificateState, first_plan_failures, invariant_holds
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.membership.distance import (
    MEMORY,
    NO_NEIGHBOUR_TABLE,
    NeighbourTable,
    prove_far_until,
    unlocated_agents,
    widened_sphere,
)
from budget_dmpc_ros.certificate.membership.neighbourhood import first_neighbour_table
from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis
from budget_dmpc_ros.certificate.objects import ObjectForecast
from budget_dmpc_ros.certificate.packets import ADRIFT, CONDITIONS, EVADING, NO_PACKETS, ON_PLAN, PacketsByStep
from budget_dmpc_ros.certificate.plan import Plan, terminal_law_plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.round_results import (
    BudgetAnnouncement,
    CommittedShift,
    PlanDecision,
    PlanVerification,
    SampleConclusion,
    ShiftReview,
)
from budget_dmpc_ros.certificate.shift_review import (
    admitted_caps,
    check_fallback,
    compare_with_tubes,
    invariant_failures,
)
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array, fast_min, freeze
from budget_dmpc_ros.model.terminals.base import Terminal


@dataclass(frozen=True)
class Rounds:
    """The safety checks that one agent makes in the three message rounds of a sample, as pure functions.

    Attributes:
        problem: The limits and the budget scheme, which the whole fleet shares.
        agent: The agent's index.
    """

    problem: TightenedProblem
    agent: int

    # The beginning of a chain of plans.

    def start(self, first_plans: Sequence[Plan]) -> tuple[CertificateState, NeighbourTable]:
        """Test the base case of the induction, and return the state and the neighbour table for step 0.

        Args:
            first_plans: The whole fleet's plans for step 0. They must follow the model.
        """
        problem = self.problem
        plan = first_plans[self.agent]
        states = np.array([first_plan.states for first_plan in first_plans])
        holds = not first_plan_failures(problem, self.agent, plan, states)
        state = CertificateState.initial(problem.coupling, self.agent)._replace(shift=plan).after_checks(holds, {})

        spheres = self._terminal.bounding_sphere(states)
        table = first_neighbour_table(problem, spheres, self.agent) if spheres.size else NO_NEIGHBOUR_TABLE
        far_until = prove_far_until(problem, 0, spheres[self.agent], table)
        return state.with_distance_proofs(far_until), table

    def restart(self, state: CertificateState, step: int, start: Array, condition: int = ON_PLAN) -> CertificateState:
        """Begin a new chain of plans from `start`, (13,), the vehicle's expected state at the beginning of a step."""
        plan = terminal_law_plan(self._terminal, start, self.problem.horizon)
        return state.restarted(step, plan, condition)

    def restart_adrift(self, state: CertificateState, step: int, start: Array) -> CertificateState:
        """Begin a new chain for a vehicle whose thrust is cut. Its shift is its free flight, which the others avoid."""
        inputs = np.zeros((self.problem.horizon, INPUT_SIZE))
        states = self._limits.dynamics.roll_out(start, inputs)
        return state.restarted(step, Plan(states, inputs), ADRIFT)

    def evade(self, commitment: CommittedShift, inputs: Array) -> CommittedShift:
        """Replace a shift that has not been sent by a new chain, whose first plan has these `inputs`, (H, 6).

        Nothing is checked of that plan, so the sample is uncertified.
        """
        assert commitment.step > 0, "a chain of step 0 is taken to have no forerunner that others rely on"
        states = self._limits.dynamics.roll_out(commitment.shift.states[0], inputs)
        plan = Plan(*self._terminal.correct_last_input(states, inputs.copy()))
        state = commitment.certificate_state.restarted(commitment.step, plan, EVADING)
        return self.commit(state, commitment.step)

    # Round 1: the shift.

    def commit(self, state: CertificateState, step: int) -> CommittedShift:
        """Fix the shift for a step. If the agent has missed samples, its neighbours saw no chain, so one begins."""
        shift = state.shift
        assert shift is not None, "start or restart first"
        if step != state.step:
            shift = self._shifted_by(shift, step - state.step)
            state = state.restarted(step, shift, state.condition)
        freeze(*shift)
        return CommittedShift(step, shift, self._terminal.bounding_sphere(shift.states), state)

    def announced_sphere(self, commitment: CommittedShift) -> Array:
        """Return the bounding sphere to send. It is widened if the vehicle is in trouble, or its chain is new."""
        state = commitment.certificate_state
        is_new_chain = commitment.step > 0 and state.chain_start == commitment.step
        return widened_sphere(self.problem, commitment.bounding_sphere, state.condition, is_new_chain=is_new_chain)

    def prove_distances(self, commitment: CommittedShift, table: NeighbourTable) -> CommittedShift:
        """Take in the fleet's bounding spheres, which may prove some neighbours too far away to wait for."""
        step, shift, sphere, state = commitment
        state = state.with_distance_proofs(prove_far_until(self.problem, step, sphere, table))
        unlocated = unlocated_agents(table, step)
        if unlocated:
            state = state.without_distance_proofs(unlocated)
        return CommittedShift(step, shift, sphere, state)

    # Round 2: the budget.

    def review(
        self, commitment: CommittedShift, packets: PacketsByStep, *, hold_order: str, written_off: WrittenOffTubes
    ) -> ShiftReview:
        """After the first barrier: test the invariant on the shifts, apply the hold rule, and compute the cap.

        Args:
            commitment: The agent's own shift.
            packets: All that has been received.
            hold_order: The caller's own reason for the agent to hold, or an empty string.
            written_off: The reachable tubes of the agents that are written off.
        """
        problem = self.problem
        step = commitment.step
        state = commitment.certificate_state

        # Verify the plans of the last sample that came late, and collect the shifts of this one.
        late = state.unverified_shifts.get(step - 1, {})
        overdue, plan_failures = verify_plans(problem, step - 1, late, packets, state.hyperplane_basis)
        awaited = state.near_neighbours(step)
        known, chain_failures = known_shifts(problem, step, awaited, packets)
        failures = (*plan_failures, *chain_failures)

        # Account for each neighbour by its shift, else by its tube, else by its older packets.
        written_off = {other: tube for other, tube in written_off.items() if other not in known}
        tubes = {other: tube for other, tube in written_off.items() if tube and other in awaited}
        shifts, overlapping = compare_with_tubes(problem, self.agent, commitment, known, tubes)
        missing = [other for other in awaited if other not in known and other not in written_off]
        silent = unaccounted_neighbours(problem, shifts, step, awaited=missing, packets=packets) if missing else []

        holds = invariant_holds(problem, shifts, step, state=state, silent=silent + overlapping)
        if not holds:
            failures += invariant_failures(problem.coupling, shifts)

        # Nobody relies on a chain that has never been certified, so it may back out of a breach whoever is silent.
        is_backing_away = shifts.is_recovering and not state.is_relied_on
        if is_backing_away:
            silent = []
            overlapping = []
            if hold_order == TOLD_TO_HOLD:
                hold_order = ""
        hold_reason = reason_to_hold(
            [problem.coupling.names[other] for other in silent],
            [problem.coupling.names[other] for other in overlapping],
            hold_order=hold_order,
            condition=state.condition,
            is_frozen=step < state.frozen_until,
            is_viable=shifts.is_viable,
        )

        pair_caps = admitted_caps(problem.scheme, shifts, written_off)
        cap = math.nan if silent or overlapping else fast_min(pair_caps, math.inf)
        state = state.after_checks(holds, unverified_shifts={step - 1: overdue, step: known})
        return ShiftReview(step, shifts, hold_reason, pair_caps, cap, state, failures, written_off, is_backing_away)

    def announce(self, review: ShiftReview, request: float, offers: Iterable[Array] = ()) -> BudgetAnnouncement:
        """Fix the budget: what the scheme grants of the proposer's `request` or `offers`, or zero in a hold."""
        failures = review.failures
        if review.hold_reason:
            return BudgetAnnouncement(review, 0.0, failures)

        scheme = self.problem.scheme
        budget, offer = scheme.announce(self._limits, review.neighbour_shifts, review.cap, request, offers)
        # A budget above the cap takes away the neighbours' fallback, and they may never hear of it.
        if budget > max(review.cap, 0.0) + self.problem.tolerance:
            failures += (f"cannot certify its fallback: its budget is above the cap, {review.cap:.4g}",)
        return BudgetAnnouncement(review, budget, failures, offer)

    # Round 3: the plan.

    def confirm_lease(
        self, announcement: BudgetAnnouncement, *, has_lease: bool, replan_period: int
    ) -> BudgetAnnouncement:
        """After the second barrier: hold without a lease, and freeze the coming plan until the next replanning step.

        Plans change only in steps that are multiples of `replan_period`, so neighbours know the shifts in between.
        """
        review = announcement.review
        period = min(max(replan_period, 1), MEMORY)
        next_replan = review.step - review.step % period + period
        state = review.certificate_state
        state = state._replace(frozen_until=max(state.frozen_until, next_replan), had_lease=has_lease)

        hold_reason = review.hold_reason
        may_move = has_lease or review.is_backing_away
        if not hold_reason and not may_move:
            hold_reason = NO_LEASE
        review = review._replace(certificate_state=state, hold_reason=hold_reason)
        return BudgetAnnouncement(review, announcement.budget, announcement.failures, announcement.offer)

    def tighten(self, announcement: BudgetAnnouncement, packets: PacketsByStep) -> FeasibleSet:
        """After the second barrier: tighten each edge for its neighbour's budget, and return the feasible set.

        A budget that was lost is taken at its upper bound. A neighbour that is written off cannot change its plan, so
        it has no budget, and the radius of its tube counts instead.
        """
        scheme = self.problem.scheme
        review = announcement.review
        shifts = review.neighbour_shifts
        received = packets.get(review.step, NO_PACKETS).budgets

        budgets = scheme.largest_budgets(review.pair_caps).tolist() if review.pair_caps.size else []
        tube_radii = np.zeros(len(budgets)) if review.written_off else None
        for row, sender in enumerate(shifts.neighbours.tolist()):
            tube = review.written_off.get(sender)
            if tube is not None and tube_radii is not None:
                budgets[row] = 0.0
                tube_radii[row] = tube.radius
            elif sender in received:
                budgets[row] = received[sender].budget
        return build_feasible_set(scheme, self._limits, shifts, announcement.budget, np.array(budgets), tube_radii)

    def decide(
        self, announcement: BudgetAnnouncement, feasible_set: FeasibleSet, proposal: Proposal, packets: PacketsByStep
    ) -> PlanDecision:
        """Accept a plan, and check that the shift is still a fallback. An agent that holds tries only its shift."""
        review = announcement.review
        with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
            if review.hold_reason:
                accepted = accept(feasible_set, {}, proposal.cost)
            else:
                received = packets.get(review.step, NO_PACKETS).budgets
                accepted = self.problem.scheme.choose(feasible_set, proposal, announcement.offer, review.step, received)
            shift_reserve, fallback_failures = check_fallback(feasible_set)

        state = review.certificate_state
        failures = announcement.failures + fallback_failures
        if accepted.shift_violations:
            state = state._replace(invariant_holds=False)
            for name, excess in accepted.shift_violations.items():
                failures += (f"its shift breaks the {name} constraint by {excess:.3g}",)
        if not accepted.admissible and not failures:
            failures += ("no candidate passed the hard checks",)
        return PlanDecision(announcement, accepted, shift_reserve, state, failures)

    # After the rounds.

    def verify(self, decision: PlanDecision, packets: PacketsByStep) -> PlanVerification:
        """After the third barrier: check the neighbours' plans. Those that are late are left to the next `review`."""
        review = decision.announcement.review
        state = decision.certificate_state
        shifts = state.unverified_shifts[review.step]

        # Without a lease this agent may be written off. Its neighbours then place their hyperplanes by its tube.
        basis = None
        if state.invariant_holds and state.had_lease and shifts:
            basis = HyperplaneBasis(review.step, review.neighbour_shifts.pair_geometry, decision.announcement.budget)

        unverified, plan_failures = verify_plans(self.problem, review.step, shifts, packets, basis)
        state = state._replace(unverified_shifts={review.step: unverified}, hyperplane_basis=basis)
        return PlanVerification(decision, state, (*decision.failures, *plan_failures))

    def conclude(
        self,
        verification: PlanVerification,
        measured: Array | None,
        expected_errors: tuple[float, float],
        *,
        adrift: bool,
        objects: ObjectForecast | None = None,
        uncertainty_bound: float = 0.0,
    ) -> SampleConclusion:
        """Check the vehicle against the accepted plan, and return the agent's verdict and its next state.

        Args:
            verification: The result of `verify`.
            measured: The vehicle's estimated state, (13,), or None without a fresh measurement.
            expected_errors: Its predicted distance (m) and angle (rad) from the plan at the end of the sample.
            adrift: Whether its thrust is cut. It then flies no plan, however near to one it is.
            objects: The forecast of the objects, if there are any.
            uncertainty_bound: What the error of `measured` can grow to in free flight, m.
        """
        problem = self.problem
        decision, state, failures = verification
        plan = decision.accepted.plan

        if problem.objects.names:
            assert objects is not None
            failures += problem.objects.failures(plan.states, objects, problem.tolerance)
        if problem.drift_bound and measured is not None:
            failures += problem.drift_bound.failures(
                self.agent,
                state.step,
                measured,
                plan.states[0],
                uncertainty_bound=uncertainty_bound,
                tolerance=problem.tolerance,
            )

        tracking = problem.tracking.check(plan.states[0], measured, expected_errors)
        if adrift:
            tracking = tracking._replace(condition=ADRIFT, failures=(f"it {CONDITIONS[ADRIFT]}",))
            failures = tracking.failures + failures
        elif state.condition == EVADING and state.chain_start == state.step:
            tracking = tracking._replace(condition=tracking.condition or EVADING)
            failures = (f"it {CONDITIONS[EVADING]}", *failures, *tracking.failures)
        elif tracking.failures:
            failures += tracking.failures
        elif state.condition != ON_PLAN:
            failures += (f"it has just told its neighbours that it {CONDITIONS[state.condition]}",)

        # Without a lease this agent may be written off. The others may then see its vehicle stray, and drop its tube.
        if tracking.condition != ON_PLAN and not state.had_lease:
            state = state._replace(invariant_holds=False)
        next_state = state.advanced(plan.shifted(self._terminal), tracking.condition)
        return SampleConclusion(decision, tracking, next_state, failures)

    @functools.cached_property
    def _limits(self) -> AgentLimits:
        return self.problem.limits[self.agent]

    @functools.cached_property
    def _terminal(self) -> Terminal:
        return self._limits.terminal

    def _shifted_by(self, plan: Plan, samples: int) -> Plan:
        """Return a plan so many samples later. After two horizons, the terminal set propagates it in one jump."""
        stepped = min(samples, 2 * self.problem.horizon)
        for _ in range(stepped):
            plan = plan.shifted(self._terminal)
        return Plan(self._terminal.propagate(plan.states, samples - stepped), plan.inputs)
