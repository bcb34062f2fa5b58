"""One sample of one agent: Algorithm 1 of the paper, for whatever has been heard when each barrier ends.

Each step takes the frozen result of the one before, and passes on its `failures` with any of its own. A caller supplies
packets, a request and a proposal. It must file packets by their step and sender, begin each sample from the latest
`standing`, send what each step decides, and fly the accepted plan.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import AcceptedPlan, FeasibleSet, Proposal, accept, build_feasible_set
from budget_dmpc_ros.certificate.commitments import KnownShifts, known_shifts, verify_plans
from budget_dmpc_ros.certificate.hold import (
    NO_LEASE,
    TOLD_TO_HOLD,
    overlapping_tubes,
    reason_to_hold,
    unaccounted_neighbours,
)
from budget_dmpc_ros.certificate.induction import CertificateState, compare_shifts, first_plan_failures, invariant_holds
from budget_dmpc_ros.certificate.membership.distance import (
    MEMORY,
    NO_NEIGHBOUR_TABLE,
    NeighbourTable,
    prove_far_until,
    unlocated_agents,
    widened_sphere,
)
from budget_dmpc_ros.certificate.membership.neighbourhood import first_neighbour_table
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube, WrittenOffTubes
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, NeighbourShifts
from budget_dmpc_ros.certificate.objects import ObjectForecast
from budget_dmpc_ros.certificate.packets import ADRIFT, CONDITIONS, EVADING, NO_PACKETS, ON_PLAN, PacketsByStep
from budget_dmpc_ros.certificate.plan import Plan, terminal_law_plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.tracking import TrackingResult
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, all_true, fast_min, freeze
from budget_dmpc_ros.model.terminals.base import Terminal

Failures = tuple[str, ...]


class CommittedShift(NamedTuple):
    """Round 1: the `shift`, which the agent will fly unless it finds better, and the ball round it."""

    step: int
    shift: Plan
    bounding_sphere: Array
    certificate_state: CertificateState


class ShiftReview(NamedTuple):
    """What the neighbours' shifts admit. The `cap` is NaN if one of them is missing.

    For the `absent` there are only promises. One that is `parting` may move whoever is silent, since it is in breach of
    an edge and nobody relies on its plan.
    """

    step: int
    neighbour_shifts: NeighbourShifts
    hold_reason: str
    pair_caps: Array
    cap: float
    certificate_state: CertificateState
    failures: Failures
    written_off: WrittenOffTubes
    is_backing_away: bool


class BudgetAnnouncement(NamedTuple):
    """Round 2: the budget ρ, and any `offer` that goes with it."""

    review: ShiftReview
    budget: float
    failures: Failures
    offer: AcceptedPlan | None = None


class PlanDecision(NamedTuple):
    """Round 3: the accepted plan. `shift_reserve` is the least that the shift keeps beyond the tightening."""

    announcement: BudgetAnnouncement
    accepted: AcceptedPlan
    shift_reserve: float
    certificate_state: CertificateState
    failures: Failures

    @property
    def frozen_samples(self) -> int:
        """For how many samples after this one the agent promises to keep the accepted plan."""
        return self.certificate_state.frozen_until - self.announcement.review.step - 1


class PlanVerification(NamedTuple):
    """After the last barrier: whether the neighbours kept their word."""

    decision: PlanDecision
    certificate_state: CertificateState
    failures: Failures


class SampleConclusion(NamedTuple):
    """When the sample is flown: whether the vehicle is on its plan. This is the agent's share of the verdict."""

    decision: PlanDecision
    tracking: TrackingResult
    certificate_state: CertificateState  # for the next sample
    failures: Failures

    @property
    def certified(self) -> bool:
        """Whether every check of the sample passed."""
        return not self.failures


@dataclass(frozen=True)
class Rounds:
    """The steps of one `agent`, in their order."""

    problem: TightenedProblem
    agent: int

    def start(self, first_plans: Sequence[Plan]) -> tuple[CertificateState, NeighbourTable]:
        """The base of the induction, from the whole fleet's plans for step 0. They must follow the model."""
        terms, agent, states = self.problem, self.agent, np.array([plan.states for plan in first_plans])
        established = not first_plan_failures(terms, agent, first_plans[agent], states)
        standing = (
            CertificateState.initial(terms.coupling, agent)
            ._replace(shift=first_plans[agent])
            .after_checks(established, {})
        )
        outlines = self._terminal.bounding_sphere(states)
        roster = first_neighbour_table(terms, outlines, agent) if outlines.size else NO_NEIGHBOUR_TABLE
        return standing.with_distance_proofs(prove_far_until(terms, 0, outlines[agent], roster)), roster

    def restart(
        self, standing: CertificateState, step: int, state: Array, condition: int = ON_PLAN
    ) -> CertificateState:
        """Start a new chain of plans from the `state` expected at the start of `step`."""
        return standing.restarted(step, terminal_law_plan(self._terminal, state, self.problem.horizon), condition)

    def restart_adrift(self, standing: CertificateState, step: int, state: Array) -> CertificateState:
        """As `join`, for a vehicle whose thrust is cut. Its shift is its free flight, which the others avoid."""
        inputs = np.zeros((self.problem.horizon, INPUT_SIZE))
        states = self.problem.limits[self.agent].dynamics.roll_out(state, inputs)
        return standing.restarted(step, Plan(states, inputs), ADRIFT)

    def evade(self, commitment: CommittedShift, inputs: Array) -> CommittedShift:
        """Replace a `commitment` that has not been sent by a new chain of plans, whose first has these `inputs`.

        Nothing is checked of that plan, so the sample is uncertified.
        """
        assert commitment.step > 0, "a chain of step 0 is taken to have no forerunner that others rely on"
        states = self.problem.limits[self.agent].dynamics.roll_out(commitment.shift.states[0], inputs)
        plan = Plan(*self._terminal.correct_last_input(states, inputs.copy()))
        return self.commit(commitment.certificate_state.restarted(commitment.step, plan, EVADING), commitment.step)

    def commit(self, standing: CertificateState, step: int) -> CommittedShift:
        """Commit to the shift for `step`. If samples were slept through, the neighbours saw no chain, so one begins."""
        shift = standing.shift
        assert shift is not None, "start or join first"
        if step != standing.step:
            for _ in range(flown := min(step - standing.step, 2 * self.problem.horizon)):
                shift = shift.shifted(self._terminal)
            shift = Plan(self._terminal.propagate(shift.states, step - standing.step - flown), shift.inputs)
            standing = standing.restarted(step, shift, standing.condition)
        freeze(*shift)
        return CommittedShift(step, shift, self._terminal.bounding_sphere(shift.states), standing)

    def announced_sphere(self, commitment: CommittedShift) -> Array:
        """Return the outline to send, which is widened if the vehicle is in trouble or its chain of plans is new."""
        standing = commitment.certificate_state
        is_new_chain = commitment.step > 0 and standing.chain_start == commitment.step
        return widened_sphere(self.problem, commitment.bounding_sphere, standing.condition, afresh=is_new_chain)

    def prove_distances(self, commitment: CommittedShift, roster: NeighbourTable) -> CommittedShift:
        """Take in the fleet's outlines, which may prove some neighbours too far away to wait for."""
        step, shift, outline, standing = commitment
        standing = standing.with_distance_proofs(prove_far_until(self.problem, step, outline, roster))
        if anywhere := unlocated_agents(roster, step):
            standing = standing.without_distance_proofs(anywhere)
        return CommittedShift(step, shift, outline, standing)

    def review(
        self, commitment: CommittedShift, mail: PacketsByStep, *, hold_order: str, written_off: WrittenOffTubes
    ) -> ShiftReview:
        """After the first barrier: check the shifts, apply the hold rule, and compute the cap. An `order` holds it."""
        terms, step, standing = self.problem, commitment.step, commitment.certificate_state
        awaited = standing.near_neighbours(step)
        late = standing.unverified_shifts.get(step - 1, {})
        overdue, broken_late = verify_plans(terms, step - 1, late, mail, standing.hyperplane_basis)
        known, broken_chains = known_shifts(terms, step, awaited, mail)
        written_off = written_off and {other: promise for other, promise in written_off.items() if other not in known}
        situation, crowding = self._survey(
            commitment, known, {o: p for o, p in written_off.items() if p and o in awaited}
        )
        expected = [other for other in awaited if other not in known and other not in written_off]
        silent = unaccounted_neighbours(terms, situation, step, awaited=expected, mail=mail) if expected else []
        established = invariant_holds(terms, situation, step, standing=standing, silent=silent + crowding)
        parting = situation.is_recovering and not standing.is_relied_on
        pair_caps = self._pair_caps(situation, written_off)
        unsure = bool(silent or crowding) and not parting
        held = reason_to_hold(
            [terms.coupling.names[other] for other in silent] if unsure else (),
            [terms.coupling.names[other] for other in crowding] if unsure else (),
            order="" if parting and hold_order == TOLD_TO_HOLD else hold_order,
            condition=standing.condition,
            paused=step < standing.frozen_until,
            viable=situation.is_viable,
        )
        cap = math.nan if unsure else fast_min(pair_caps, math.inf)
        standing = standing.after_checks(established, unverified={step - 1: overdue, step: known})
        failures = (*broken_late, *broken_chains, *self._doubts(situation, established))
        return ShiftReview(step, situation, held, pair_caps, cap, standing, failures, written_off, parting)

    def announce(self, review: ShiftReview, request: float, offers: Iterable[Array] = ()) -> BudgetAnnouncement:
        """Announce what the scheme grants of the `request`, or takes of the `offers`. One that holds gets nothing."""
        failures = review.failures
        if review.hold_reason:
            return BudgetAnnouncement(review, 0.0, failures)
        limits = self.problem.limits[self.agent]
        budget, offer = self.problem.scheme.announce(limits, review.neighbour_shifts, review.cap, request, offers)
        if budget > max(review.cap, 0.0) + self.problem.tolerance:  # its neighbours may never hear of it
            failures += (f"cannot certify its fallback: its budget is above the cap, {review.cap:.4g}",)
        return BudgetAnnouncement(review, budget, failures, offer)

    def confirm_lease(
        self, announcement: BudgetAnnouncement, *, has_lease: bool, replan_period: int
    ) -> BudgetAnnouncement:
        """After the second barrier: hold unless `leased`, and promise to keep the plan until the next `beat`."""
        review, replan_period = announcement.review, min(max(replan_period, 1), MEMORY)
        frozen_until = max(
            review.certificate_state.frozen_until, review.step - review.step % replan_period + replan_period
        )
        standing = review.certificate_state._replace(frozen_until=frozen_until, had_lease=has_lease)
        held = review.hold_reason or ("" if has_lease or review.is_backing_away else NO_LEASE)
        return BudgetAnnouncement(review._replace(certificate_state=standing, hold_reason=held), *announcement[1:])

    def tighten(self, announcement: BudgetAnnouncement, mail: PacketsByStep) -> FeasibleSet:
        """After the second barrier: tighten each edge by its neighbour's budget, or by the most that that can be."""
        review = announcement.review
        heard = mail.get(review.step, NO_PACKETS).budgets
        budgets = self.problem.scheme.largest_budgets(review.pair_caps).tolist() if review.pair_caps.size else []
        radii = np.zeros(len(budgets)) if review.written_off else None
        for row, sender in enumerate(review.neighbour_shifts.neighbours.tolist()):
            if radii is not None and (promise := review.written_off.get(sender)):
                budgets[row], radii[row] = 0.0, promise.radius
            elif sender in heard:
                budgets[row] = heard[sender].budget
        limits = self.problem.limits[self.agent]
        return build_feasible_set(
            self.problem.scheme, limits, review.neighbour_shifts, announcement.budget, np.array(budgets), radii
        )

    def decide(
        self, announcement: BudgetAnnouncement, allowance: FeasibleSet, proposal: Proposal, mail: PacketsByStep
    ) -> PlanDecision:
        """Accept a plan, and check that the shift is still a fallback. An agent that holds tries only its shift."""
        review = announcement.review
        with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
            if review.hold_reason:
                choice = accept(allowance, {}, proposal.cost)
            else:
                heard = mail.get(review.step, NO_PACKETS).budgets
                choice = self.problem.scheme.choose(allowance, proposal, announcement.offer, review.step, heard)
            return self._decided(announcement, allowance, choice)

    def _decided(self, announcement: BudgetAnnouncement, allowance: FeasibleSet, choice: AcceptedPlan) -> PlanDecision:
        shift_reserve, no_fallback = self._fallback(allowance)
        standing, failures = announcement.review.certificate_state, announcement.failures + no_fallback
        if faults := choice.shift_violations.items():
            standing = standing._replace(invariant_holds=False)
            failures += tuple(f"its shift breaks the {name} constraint by {by:.3g}" for name, by in faults)
        if not choice.admissible and not failures:
            failures += ("no candidate passed the hard checks",)
        return PlanDecision(announcement, choice, shift_reserve, standing, failures)

    def verify(self, decision: PlanDecision, mail: PacketsByStep) -> PlanVerification:
        """After the third barrier: check the neighbours' plans. Those that are late are left to the next `review`."""
        (review, budget, _, _), standing = decision.announcement, decision.certificate_state
        step = review.step
        # Without a lease it may be written off, and its neighbours then take their walls from its promise.
        relied_on = standing.invariant_holds and standing.had_lease and standing.unverified_shifts[step]
        stance = HyperplaneBasis(step, review.neighbour_shifts.pair_geometry, budget) if relied_on else None
        left, broken = verify_plans(self.problem, step, standing.unverified_shifts[step], mail, stance)
        standing = standing._replace(unverified_shifts={step: left}, hyperplane_basis=stance)
        return PlanVerification(decision, standing, (*decision.failures, *broken))

    def conclude(
        self,
        verification: PlanVerification,
        state: Array | None,
        expected: tuple[float, float],
        *,
        adrift: bool,
        objects: ObjectForecast | None = None,
        uncertainty_bound: float = 0.0,
    ) -> SampleConclusion:
        """Check the measured `state` against the plan, and the distance and angle from it `expected` a sample later.

        A vehicle that is `adrift` has had its thrust cut, and so flies no plan, however near to one it is. If there are
        `objects`, the plan is checked against them. The state's error can grow to that `doubt` in free flight.
        """
        decision, standing, failures = verification
        plan = decision.accepted.plan
        if self.problem.objects.names:
            assert objects is not None
            failures += self.problem.objects.failures(plan.states, objects, self.problem.tolerance)
        if (drifting := self.problem.drift_bound) and state is not None:
            failures += drifting.failures(
                self.agent,
                standing.step,
                state,
                plan.states[0],
                uncertainty_bound=uncertainty_bound,
                tolerance=self.problem.tolerance,
            )
        tracked = self.problem.tracking.check(plan.states[0], state, expected)
        if adrift:
            tracked = tracked._replace(condition=ADRIFT, failures=(f"it {CONDITIONS[ADRIFT]}",))
        elif standing.condition == EVADING and standing.chain_start == standing.step:
            tracked = tracked._replace(condition=tracked.condition or EVADING)
            failures = (f"it {CONDITIONS[EVADING]}", *failures)
        elif standing.condition and not tracked.failures:
            failures += (f"it has just told its neighbours that it {CONDITIONS[standing.condition]}",)
        # Those who have written it off may see it stray, and drop its promise.
        if tracked.condition and not standing.had_lease:
            standing = standing._replace(invariant_holds=False)
        following = standing.advanced(plan.shifted(self._terminal), tracked.condition)
        return SampleConclusion(
            decision, tracked, following, tracked.failures + failures if adrift else failures + tracked.failures
        )

    @functools.cached_property
    def _terminal(self) -> Terminal:
        return self.problem.limits[self.agent].terminal

    def _survey(
        self, commitment: CommittedShift, known: KnownShifts, promises: Mapping[int, ReachableTube]
    ) -> tuple[NeighbourShifts, list[int]]:
        """The shift among those `known` and the `promises`, and whose promises it overlaps and must wait to narrow.

        An agent that is established is safe where it is, however wide a promise. One that will get no narrower
        counts as a broken edge instead, so that the agent backs away, uncertified.
        """
        terms, shift, established = self.problem, commitment.shift, commitment.certificate_state.invariant_holds
        if not promises:
            return compare_shifts(terms, self.agent, shift, known=known, established=established), []
        overlaps = overlapping_tubes(terms, self.agent, shift.states, promises)
        crowding = [other for other in overlaps if not promises[other].is_observed]
        ignored = [other for other in crowding if established or math.isinf(promises[other].radius)]
        others = {**known, **{other: promise.states for other, promise in promises.items() if other not in ignored}}
        situation = compare_shifts(terms, self.agent, shift, known=others, established=established)
        if len(crowding) < len(overlaps):
            radii = np.array([promises[o].radius if o in overlaps and o not in crowding else 0.0 for o in others])
            short = situation.reserve.min(axis=2) < terms.coupling.lipschitz[:, None] * radii
            situation = situation._replace(broken=situation.broken | (short & (radii > 0)), is_recovering=True)
        return situation, crowding

    def _pair_caps(self, situation: NeighbourShifts, absent: WrittenOffTubes | None = None) -> Array:
        """A pair that breaks an edge sets no cap by it, or neither agent could move to mend it.

        One that is `absent` may still be listening, and tests this agent's budget against its own true plan.
        """
        reserve = situation.reserve
        if not reserve.size:
            return NO_VALUES
        if absent:
            radii = [promise.radius if (promise := absent.get(o)) else 0.0 for o in situation.neighbours.tolist()]
            reserve = reserve - self.problem.coupling.lipschitz[:, None, None] * np.array(radii)[:, None]
        if situation.is_recovering:
            reserve = np.where(situation.broken[..., None], math.inf, reserve)
        return np.maximum(self.problem.scheme.pair_caps(reserve), 0.0)

    def _doubts(self, situation: NeighbourShifts, established: bool) -> Failures:
        if established:
            return ()
        doubt = "its plan is not yet shown to be clear of all others"
        if not (situation.broken.any() and situation.reserve.min() < 0):
            return (doubt,)
        where = self.problem.coupling.describe_worst_edge(self.agent, situation.neighbours, situation.reserve)
        return f"the shifts break {where}", doubt

    def _fallback(self, allowance: FeasibleSet) -> tuple[float, Failures]:
        """The least that the shift keeps beyond the tightening, and a failure if it is short."""
        coupling, situation = self.problem.coupling, allowance.neighbour_shifts
        if self.problem.scheme.uncertifiable_reason:
            return math.nan, (self.problem.scheme.uncertifiable_reason,)
        if not situation.reserve.size:
            return math.nan, ()
        left = situation.reserve - allowance.tightening
        least = fast_min(left, math.inf)
        if least >= 0 or all_true(left >= -coupling.reserve_tolerance):
            return least, ()
        if situation.broken.any():  # `review` has named that already
            return least, ()
        where = coupling.describe_worst_edge(self.agent, situation.neighbours, left)
        return least, (f"cannot certify its fallback: a budget above the cap leaves the shift short of {where}",)
