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

from budget_dmpc_ros.certificate.acceptance import Allowance, Choice, Proposal, accept, allow
from budget_dmpc_ros.certificate.hold import TOLD_TO_HOLD, UNLEASED, overlapped, reason_to_hold, unaccounted
from budget_dmpc_ros.certificate.induction import Standing, is_established, start_faults, survey
from budget_dmpc_ros.certificate.membership.absence import Absent, Promise
from budget_dmpc_ros.certificate.membership.distance import MEMORY, NO_ROSTER, Roster, announced, clear_until, unplaced
from budget_dmpc_ros.certificate.membership.neighbourhood import first_roster
from budget_dmpc_ros.certificate.objects import Forecast
from budget_dmpc_ros.certificate.packets import ADRIFT, CONDITIONS, EVADING, NOTHING_HEARD, ON_PLAN, Mail
from budget_dmpc_ros.certificate.plan import Plan, fresh_plan
from budget_dmpc_ros.certificate.promises import Promises, broken_promises, known_shifts
from budget_dmpc_ros.certificate.situation import Situation, Stance
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.certificate.tracking import Tracked
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array, everywhere, freeze, lowest
from budget_dmpc_ros.model.terminals.base import Terminal

Failures = tuple[str, ...]


class Commitment(NamedTuple):
    """Round 1: the `shift`, which the agent will fly unless it finds better, and the ball round it."""

    step: int
    shift: Plan
    outline: Array
    standing: Standing


class Review(NamedTuple):
    """What the neighbours' shifts admit. The `cap` is NaN if one of them is missing.

    For the `absent` there are only promises. One that is `parting` may move whoever is silent, since it is in breach of
    an edge and nobody relies on its plan.
    """

    step: int
    situation: Situation
    held: str
    pair_caps: Array
    cap: float
    standing: Standing
    failures: Failures
    absent: Absent
    parting: bool


class Announcement(NamedTuple):
    """Round 2: the budget ρ, and any `offer` that goes with it."""

    review: Review
    budget: float
    failures: Failures
    offer: Choice | None = None


class Decision(NamedTuple):
    """Round 3: the accepted plan. `shift_reserve` is the least that the shift keeps beyond the tightening."""

    announcement: Announcement
    choice: Choice
    shift_reserve: float
    standing: Standing
    failures: Failures

    @property
    def frozen(self) -> int:
        """For how many samples after this one the agent promises to keep the accepted plan."""
        return self.standing.frozen_until - self.announcement.review.step - 1


class Verification(NamedTuple):
    """After the last barrier: whether the neighbours kept their word."""

    decision: Decision
    standing: Standing
    failures: Failures


class Conclusion(NamedTuple):
    """When the sample is flown: whether the vehicle is on its plan. This is the agent's share of the verdict."""

    decision: Decision
    tracked: Tracked
    standing: Standing  # for the next sample
    failures: Failures

    @property
    def certified(self) -> bool:
        """Whether every check of the sample passed."""
        return not self.failures


@dataclass(frozen=True)
class Rounds:
    """The steps of one `agent`, in their order."""

    terms: Terms
    agent: int

    def start(self, first_plans: Sequence[Plan]) -> tuple[Standing, Roster]:
        """The base of the induction, from the whole fleet's plans for step 0. They must follow the model."""
        terms, agent, states = self.terms, self.agent, np.array([plan.states for plan in first_plans])
        established = not start_faults(terms, agent, first_plans[agent], states)
        standing = Standing.blank(terms.coupling, agent)._replace(shift=first_plans[agent]).checked(established, {})
        outlines = self._terminal.outline(states)
        roster = first_roster(terms, outlines, agent) if outlines.size else NO_ROSTER
        return standing.with_proofs(clear_until(terms, 0, outlines[agent], roster)), roster

    def join(self, standing: Standing, step: int, state: Array, condition: int = ON_PLAN) -> Standing:
        """Start a new chain of plans from the `state` expected at the start of `step`."""
        return standing.afresh(step, fresh_plan(self._terminal, state, self.terms.horizon), condition)

    def drift(self, standing: Standing, step: int, state: Array) -> Standing:
        """As `join`, for a vehicle whose thrust is cut. Its shift is its free flight, which the others avoid."""
        inputs = np.zeros((self.terms.horizon, INPUT_SIZE))
        states = self.terms.limits[self.agent].dynamics.roll_out(state, inputs)
        return standing.afresh(step, Plan(states, inputs), ADRIFT)

    def evade(self, commitment: Commitment, inputs: Array) -> Commitment:
        """Replace a `commitment` that has not been sent by a new chain of plans, whose first has these `inputs`.

        Nothing is checked of that plan, so the sample is uncertified.
        """
        assert commitment.step > 0, "a chain of step 0 is taken to have no forerunner that others rely on"
        states = self.terms.limits[self.agent].dynamics.roll_out(commitment.shift.states[0], inputs)
        plan = Plan(*self._terminal.landed(states, inputs.copy()))
        return self.commit(commitment.standing.afresh(commitment.step, plan, EVADING), commitment.step)

    def commit(self, standing: Standing, step: int) -> Commitment:
        """Commit to the shift for `step`. If samples were slept through, the neighbours saw no chain, so one begins."""
        shift = standing.shift
        assert shift is not None, "start or join first"
        if step != standing.step:
            for _ in range(flown := min(step - standing.step, 2 * self.terms.horizon)):
                shift = shift.shifted(self._terminal)
            shift = Plan(self._terminal.held(shift.states, step - standing.step - flown), shift.inputs)
            standing = standing.afresh(step, shift, standing.condition)
        freeze(*shift)
        return Commitment(step, shift, self._terminal.outline(shift.states), standing)

    def announced_outline(self, commitment: Commitment) -> Array:
        """Return the outline to send, which is widened if the vehicle is in trouble or its chain of plans is new."""
        standing = commitment.standing
        is_new_chain = commitment.step > 0 and standing.anchor == commitment.step
        return announced(self.terms, commitment.outline, standing.condition, afresh=is_new_chain)

    def hear(self, commitment: Commitment, roster: Roster) -> Commitment:
        """Take in the fleet's outlines, which may prove some neighbours too far away to wait for."""
        step, shift, outline, standing = commitment
        standing = standing.with_proofs(clear_until(self.terms, step, outline, roster))
        if anywhere := unplaced(roster, step):
            standing = standing.doubting(anywhere)
        return Commitment(step, shift, outline, standing)

    def review(self, commitment: Commitment, mail: Mail, *, order: str, absent: Absent) -> Review:
        """After the first barrier: check the shifts, apply the hold rule, and compute the cap. An `order` holds it."""
        terms, step, standing = self.terms, commitment.step, commitment.standing
        awaited = standing.near(step)
        late = standing.unverified.get(step - 1, {})
        overdue, broken_late = broken_promises(terms, step - 1, late, mail, standing.stance)
        known, broken_chains = known_shifts(terms, step, awaited, mail)
        absent = absent and {other: promise for other, promise in absent.items() if other not in known}
        situation, crowding = self._survey(commitment, known, {o: p for o, p in absent.items() if p and o in awaited})
        expected = [other for other in awaited if other not in known and other not in absent]
        silent = unaccounted(terms, situation, step, awaited=expected, mail=mail) if expected else []
        established = is_established(terms, situation, step, standing=standing, silent=silent + crowding)
        parting = situation.recovering and not standing.trusted
        pair_caps = self._pair_caps(situation, absent)
        unsure = bool(silent or crowding) and not parting
        held = reason_to_hold(
            [terms.coupling.names[other] for other in silent] if unsure else (),
            [terms.coupling.names[other] for other in crowding] if unsure else (),
            order="" if parting and order == TOLD_TO_HOLD else order,
            condition=standing.condition,
            paused=step < standing.frozen_until,
            viable=situation.viable,
        )
        cap = math.nan if unsure else lowest(pair_caps, math.inf)
        standing = standing.checked(established, unverified={step - 1: overdue, step: known})
        failures = (*broken_late, *broken_chains, *self._doubts(situation, established))
        return Review(step, situation, held, pair_caps, cap, standing, failures, absent, parting)

    def announce(self, review: Review, request: float, offers: Iterable[Array] = ()) -> Announcement:
        """Announce what the scheme grants of the `request`, or takes of the `offers`. One that holds gets nothing."""
        failures = review.failures
        if review.held:
            return Announcement(review, 0.0, failures)
        limits = self.terms.limits[self.agent]
        budget, offer = self.terms.budgets.announce(limits, review.situation, review.cap, request, offers)
        if budget > max(review.cap, 0.0) + self.terms.tolerance:  # its neighbours may never hear of it
            failures += (f"cannot certify its fallback: its budget is above the cap, {review.cap:.4g}",)
        return Announcement(review, budget, failures, offer)

    def confirm(self, announcement: Announcement, *, leased: bool, beat: int) -> Announcement:
        """After the second barrier: hold unless `leased`, and promise to keep the plan until the next `beat`."""
        review, beat = announcement.review, min(max(beat, 1), MEMORY)
        frozen_until = max(review.standing.frozen_until, review.step - review.step % beat + beat)
        standing = review.standing._replace(frozen_until=frozen_until, leased=leased)
        held = review.held or ("" if leased or review.parting else UNLEASED)
        return Announcement(review._replace(standing=standing, held=held), *announcement[1:])

    def tighten(self, announcement: Announcement, mail: Mail) -> Allowance:
        """After the second barrier: tighten each edge by its neighbour's budget, or by the most that that can be."""
        review = announcement.review
        heard = mail.get(review.step, NOTHING_HEARD).budgets
        budgets = self.terms.budgets.at_most(review.pair_caps).tolist() if review.pair_caps.size else []
        radii = np.zeros(len(budgets)) if review.absent else None
        for row, sender in enumerate(review.situation.neighbours.tolist()):
            if radii is not None and (promise := review.absent.get(sender)):
                budgets[row], radii[row] = 0.0, promise.radius
            elif sender in heard:
                budgets[row] = heard[sender].budget
        limits = self.terms.limits[self.agent]
        return allow(self.terms.budgets, limits, review.situation, announcement.budget, np.array(budgets), radii)

    def decide(self, announcement: Announcement, allowance: Allowance, proposal: Proposal, mail: Mail) -> Decision:
        """Accept a plan, and check that the shift is still a fallback. An agent that holds tries only its shift."""
        review = announcement.review
        with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
            if review.held:
                choice = accept(allowance, {}, proposal.cost)
            else:
                heard = mail.get(review.step, NOTHING_HEARD).budgets
                choice = self.terms.budgets.choose(allowance, proposal, announcement.offer, review.step, heard)
            return self._decided(announcement, allowance, choice)

    def _decided(self, announcement: Announcement, allowance: Allowance, choice: Choice) -> Decision:
        shift_reserve, no_fallback = self._fallback(allowance)
        standing, failures = announcement.review.standing, announcement.failures + no_fallback
        if faults := choice.shift_faults.items():
            standing = standing._replace(established=False)
            failures += tuple(f"its shift breaks the {name} constraint by {by:.3g}" for name, by in faults)
        if not choice.admissible and not failures:
            failures += ("no candidate passed the hard checks",)
        return Decision(announcement, choice, shift_reserve, standing, failures)

    def verify(self, decision: Decision, mail: Mail) -> Verification:
        """After the third barrier: check the neighbours' plans. Those that are late are left to the next `review`."""
        (review, budget, _, _), standing = decision.announcement, decision.standing
        step = review.step
        # Without a lease it may be written off, and its neighbours then take their walls from its promise.
        relied_on = standing.established and standing.leased and standing.unverified[step]
        stance = Stance(step, review.situation.facing, budget) if relied_on else None
        left, broken = broken_promises(self.terms, step, standing.unverified[step], mail, stance)
        standing = standing._replace(unverified={step: left}, stance=stance)
        return Verification(decision, standing, (*decision.failures, *broken))

    def conclude(
        self,
        verification: Verification,
        state: Array | None,
        expected: tuple[float, float],
        *,
        adrift: bool,
        objects: Forecast | None = None,
        doubt: float = 0.0,
    ) -> Conclusion:
        """Check the measured `state` against the plan, and the distance and angle from it `expected` a sample later.

        A vehicle that is `adrift` has had its thrust cut, and so flies no plan, however near to one it is. If there are
        `objects`, the plan is checked against them. The state's error can grow to that `doubt` in free flight.
        """
        decision, standing, failures = verification
        plan = decision.choice.plan
        if self.terms.objects.names:
            assert objects is not None
            failures += self.terms.objects.failures(plan.states, objects, self.terms.tolerance)
        if (drifting := self.terms.drifting) and state is not None:
            failures += drifting.failures(
                self.agent, standing.step, state, plan.states[0], doubt=doubt, tolerance=self.terms.tolerance
            )
        tracked = self.terms.tracking.check(plan.states[0], state, expected)
        if adrift:
            tracked = tracked._replace(condition=ADRIFT, failures=(f"it {CONDITIONS[ADRIFT]}",))
        elif standing.condition == EVADING and standing.anchor == standing.step:
            tracked = tracked._replace(condition=tracked.condition or EVADING)
            failures = (f"it {CONDITIONS[EVADING]}", *failures)
        elif standing.condition and not tracked.failures:
            failures += (f"it has just told its neighbours that it {CONDITIONS[standing.condition]}",)
        # Those who have written it off may see it stray, and drop its promise.
        if tracked.condition and not standing.leased:
            standing = standing._replace(established=False)
        following = standing.following(plan.shifted(self._terminal), tracked.condition)
        return Conclusion(
            decision, tracked, following, tracked.failures + failures if adrift else failures + tracked.failures
        )

    @functools.cached_property
    def _terminal(self) -> Terminal:
        return self.terms.limits[self.agent].terminal

    def _survey(
        self, commitment: Commitment, known: Promises, promises: Mapping[int, Promise]
    ) -> tuple[Situation, list[int]]:
        """The shift among those `known` and the `promises`, and whose promises it overlaps and must wait to narrow.

        An agent that is established is safe where it is, however wide a promise. One that will get no narrower
        counts as a broken edge instead, so that the agent backs away, uncertified.
        """
        terms, shift, established = self.terms, commitment.shift, commitment.standing.established
        if not promises:
            return survey(terms, self.agent, shift, known=known, established=established), []
        overlaps = overlapped(terms, self.agent, shift.states, promises)
        crowding = [other for other in overlaps if not promises[other].seen]
        ignored = [other for other in crowding if established or math.isinf(promises[other].radius)]
        others = {**known, **{other: promise.states for other, promise in promises.items() if other not in ignored}}
        situation = survey(terms, self.agent, shift, known=others, established=established)
        if len(crowding) < len(overlaps):
            radii = np.array([promises[o].radius if o in overlaps and o not in crowding else 0.0 for o in others])
            short = situation.reserve.min(axis=2) < terms.coupling.lipschitz[:, None] * radii
            situation = situation._replace(broken=situation.broken | (short & (radii > 0)), recovering=True)
        return situation, crowding

    def _pair_caps(self, situation: Situation, absent: Absent | None = None) -> Array:
        """A pair that breaks an edge sets no cap by it, or neither agent could move to mend it.

        One that is `absent` may still be listening, and tests this agent's budget against its own true plan.
        """
        reserve = situation.reserve
        if not reserve.size:
            return NO_VALUES
        if absent:
            radii = [promise.radius if (promise := absent.get(o)) else 0.0 for o in situation.neighbours.tolist()]
            reserve = reserve - self.terms.coupling.lipschitz[:, None, None] * np.array(radii)[:, None]
        if situation.recovering:
            reserve = np.where(situation.broken[..., None], math.inf, reserve)
        return np.maximum(self.terms.budgets.pair_caps(reserve), 0.0)

    def _doubts(self, situation: Situation, established: bool) -> Failures:
        if established:
            return ()
        doubt = "its plan is not yet shown to be clear of all others"
        if not (situation.broken.any() and situation.reserve.min() < 0):
            return (doubt,)
        where = self.terms.coupling.worst_edge(self.agent, situation.neighbours, situation.reserve)
        return f"the shifts break {where}", doubt

    def _fallback(self, allowance: Allowance) -> tuple[float, Failures]:
        """The least that the shift keeps beyond the tightening, and a failure if it is short."""
        coupling, situation = self.terms.coupling, allowance.situation
        if self.terms.budgets.objection:
            return math.nan, (self.terms.budgets.objection,)
        if not situation.reserve.size:
            return math.nan, ()
        left = situation.reserve - allowance.tightening
        least = lowest(left, math.inf)
        if least >= 0 or everywhere(left >= -coupling.reserve_tolerance):
            return least, ()
        if situation.broken.any():  # `review` has named that already
            return least, ()
        where = coupling.worst_edge(self.agent, situation.neighbours, left)
        return least, (f"cannot certify its fallback: a budget above the cap leaves the shift short of {where}",)
