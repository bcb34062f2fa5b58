"""One sample of one agent: Algorithm 1 of the paper, for whatever has been heard when each barrier ends.

Each step takes the frozen result of the one before, and passes on its `failures` with any of its own. A caller supplies
packets, a request and a proposal. It must file packets by their step and sender, send what each step decides, and fly
the accepted plan; the audit checks that it did.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import Allowance, Choice, Proposal, accept, allow, candidates
from budget_dmpc_ros.certificate.hold import reason_to_hold, unaccounted
from budget_dmpc_ros.certificate.induction import Situation, Standing, is_established, survey
from budget_dmpc_ros.certificate.packets import NOTHING_HEARD, Mail
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.promises import broken_promises, known_shifts
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.certificate.tracking import Tracked
from budget_dmpc_ros.geometry.vectors import Array

Failures = tuple[str, ...]


class Commitment(NamedTuple):
    """Round 1: the `shift`, which the agent will fly unless it finds better, and the ball round it."""

    step: int
    shift: Plan
    outline: Array


class Review(NamedTuple):
    """What the neighbours' shifts admit. The `cap` is NaN if one of them is missing."""

    step: int
    situation: Situation
    held: str
    pair_caps: Array
    cap: float
    standing: Standing
    failures: Failures


class Announcement(NamedTuple):
    """Round 2: the budget ρ."""

    review: Review
    budget: float
    failures: Failures


class Decision(NamedTuple):
    """Round 3: the accepted plan. `shift_reserve` is the least that the shift keeps beyond the tightening."""

    announcement: Announcement
    choice: Choice
    shift_reserve: float
    standing: Standing
    failures: Failures


class Verification(NamedTuple):
    """After the last barrier: whether the neighbours kept their word."""

    decision: Decision
    standing: Standing
    failures: Failures


class Conclusion(NamedTuple):
    """When the sample is flown: whether the vehicle is on its plan. This is the agent's share of the verdict."""

    decision: Decision
    tracked: Tracked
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

    def commit(self, step: int, shift: Plan) -> Commitment:
        """Commit to the `shift` of the plan that was last accepted, or to a fresh plan after `Standing.afresh`."""
        return Commitment(step, shift, self.terms.limits[self.agent].terminal.outline(shift.states))

    def review(
        self, commitment: Commitment, standing: Standing, mail: Mail, *, order: str, sync_silence: float
    ) -> Review:
        """After the first barrier: check the shifts, apply the hold rule, and compute the cap. An `order` holds it."""
        terms, agent, step, shift = self.terms, self.agent, commitment.step, commitment.shift
        awaited = standing.near(step)
        late = broken_promises(terms, standing.unverified, mail)[1] if standing.unverified.step == step - 1 else []
        known, broken_chains = known_shifts(terms, step, awaited, mail)
        situation = survey(terms, agent, shift, known=known, established=standing.established)
        silent = unaccounted(terms, situation, step, awaited=awaited, mail=mail)
        established = is_established(terms, situation, step, standing=standing, silent=silent)
        silent_names = [terms.coupling.names[sender] for sender in silent]
        pair_caps = self._pair_caps(situation)
        return Review(
            step=step,
            situation=situation,
            held=reason_to_hold(silent_names, order=order, sync_silence=sync_silence, viable=situation.viable),
            pair_caps=pair_caps,
            cap=math.nan if silent else float(pair_caps.min(initial=math.inf)),
            standing=Standing(standing.anchor, established, standing.clear_until, unverified=known),
            failures=(*late, *broken_chains, *self._doubts(situation, established)),
        )

    def announce(self, review: Review, request: float) -> Announcement:
        """Set the budget: zero if held, and else as much of the `request` as is granted."""
        if review.held:
            return Announcement(review, 0.0, review.failures)
        budget, failures = self.terms.budgets.grant(request, review.cap), review.failures
        if budget > max(review.cap, 0.0) + self.terms.tolerance:  # its neighbours may never hear of it
            failures += (f"cannot certify its fallback: its budget is above the cap, {review.cap:.4g}",)
        return Announcement(review, budget, failures)

    def tighten(self, announcement: Announcement, mail: Mail) -> Allowance:
        """After the second barrier: tighten each edge by its neighbour's budget, or by the most that that can be."""
        review = announcement.review
        heard = mail.get(review.step, NOTHING_HEARD).budgets
        budgets = self.terms.budgets.at_most(review.pair_caps).tolist()
        for row, sender in enumerate(review.situation.neighbours.tolist()):
            if sender in heard:
                budgets[row] = heard[sender].budget
        return allow(self.terms, review.situation, announcement.budget, np.array(budgets))

    def decide(self, announcement: Announcement, allowance: Allowance, proposal: Proposal) -> Decision:
        """Check that the shift is still a fallback, and accept a plan. An agent that holds tries no other."""
        review = announcement.review
        shift_reserve, no_fallback = self._fallback(allowance)
        with np.errstate(all="ignore"):  # a value that overflows becomes NaN or infinite, and fails its check
            choice = accept(allowance, {} if review.held else candidates(allowance, proposal), proposal.cost)
        standing, failures = review.standing, announcement.failures + no_fallback
        for name, by in choice.shift_faults.items():
            standing = standing._replace(established=False)
            failures += (f"its shift breaks the {name} constraint by {by:.3g}",)
        if not (choice.admissible or failures):
            failures = ("no candidate passed the hard checks",)
        return Decision(announcement, choice, shift_reserve, standing, failures)

    def verify(self, decision: Decision, mail: Mail) -> Verification:
        """After the third barrier: check the neighbours' plans. Those that are late are left to the next `review`."""
        unverified, broken = broken_promises(self.terms, decision.standing.unverified, mail)
        return Verification(decision, decision.standing._replace(unverified=unverified), (*decision.failures, *broken))

    def conclude(self, verification: Verification, state: Array | None, expected: tuple[float, float]) -> Conclusion:
        """Check the measured `state` against the plan, and the distance and angle from it `expected` a sample later."""
        decision = verification.decision
        tracked = self.terms.tracking.check(decision.choice.plan.states[0], state, expected)
        return Conclusion(decision, tracked, verification.failures + tracked.failures)

    def _pair_caps(self, situation: Situation) -> Array:
        """A pair that breaks an edge sets no cap by it, or neither agent could move to mend it."""
        reserve = situation.reserve
        if situation.recovering:
            reserve = np.where(situation.broken[..., None], math.inf, reserve)
        return np.maximum(self.terms.budgets.pair_caps(reserve), 0.0)

    def _doubts(self, situation: Situation, established: bool) -> Failures:
        if established:
            return ()
        doubt = "its plan is not yet shown to be clear of all others"
        if not situation.broken.any():
            return (doubt,)
        where = self.terms.coupling.worst_edge(self.agent, situation.neighbours, situation.reserve)
        return f"the shifts break {where}", doubt

    def _fallback(self, allowance: Allowance) -> tuple[float, Failures]:
        """The least that the shift keeps beyond the tightening, and a failure if it is short."""
        coupling, situation = self.terms.coupling, allowance.situation
        if self.terms.budgets.objection:
            return math.nan, (self.terms.budgets.objection,)
        left = situation.reserve - allowance.tightening
        least = float(left.min()) if left.size else math.nan
        if least >= 0 or (left >= -coupling.reserve_tolerance).all() or situation.broken.any():  # `review` named that
            return least, ()
        where = coupling.worst_edge(self.agent, situation.neighbours, left)
        return least, (f"cannot certify its fallback: a budget above the cap leaves the shift short of {where}",)
