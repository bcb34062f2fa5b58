"""The second and third rounds where budgets are `Offers`. An agent solves first, and announces the plan itself."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER, Allowance, Choice, accept, allow, rolled_out
from budget_dmpc_ros.certificate.budgets.offers import Offers
from budget_dmpc_ros.certificate.packets import NOTHING_HEARD, Mail, rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Announcement, Decision, Review, Rounds
from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.geometry.vectors import Array, everywhere

MOST_TRIED = 64


@dataclass(frozen=True)
class Offering(Rounds):
    """`offer` stands for `announce`, and `settle` for `tighten` and `decide`."""

    def offer(self, review: Review, proposals: Iterable[Array]) -> Announcement:
        """Announce the first of the `proposals`, which are inputs, that passes every check against the shifts."""
        allowance = self._allowance(review)
        for inputs in itertools.islice(proposals, 0 if review.held else MOST_TRIED):
            with np.errstate(all="ignore"):
                plan = rolled_out(allowance.limits, review.situation.shift.states[0], inputs)
            if plan and (choice := self._choose(allowance, plan)).source == OPTIMISER:
                return Announcement(review, min(choice.measured_update, allowance.radius), review.failures, choice)
        return Announcement(review, 0.0, review.failures)

    def settle(self, announcement: Announcement, mail: Mail) -> Decision:
        """Take the offer if all who are ahead have been heard, and it is clear of theirs too. Else keep the shift."""
        review, offer = announcement.review, announcement.offer
        allowance = self._allowance(review)
        if not (offer and not review.held and self._is_unopposed(review, offer.plan, mail)):
            offer = self._choose(allowance)
        return self._decided(announcement, allowance, offer)

    def _is_unopposed(self, review: Review, plan: Plan, mail: Mail) -> bool:
        terms, heard = self.terms, mail.get(review.step, NOTHING_HEARD).budgets
        assert isinstance(terms.budgets, Offers)
        ahead = terms.budgets.ahead(review.step, self.agent, terms.coupling.neighbours[self.agent]).tolist()
        if not all(other in heard for other in ahead):
            return False
        if not (rivals := [other for other in ahead if heard[other].offer.size]):
            return True
        offers = np.array([rows(heard[other].offer) for other in rivals])
        return everywhere(
            terms.coupling.reserves(self.agent, np.array(rivals), plan.states, offers) >= -terms.tolerance
        )

    def _allowance(self, review: Review) -> Allowance:
        """An edge asks nothing from the stage at which it is broken already: the way out may lead through worse."""
        situation = review.situation
        allowance = allow(self.terms, situation, self.terms.budgets.maximum, np.zeros(len(situation.neighbours)))
        if not situation.recovering:
            return allowance
        broken = np.logical_or.accumulate(situation.reserve < -self.terms.coupling.reserve_tolerance, axis=-1)
        return allowance._replace(required=np.where(broken, -np.inf, 0.0))

    def _choose(self, allowance: Allowance, *plans: Plan) -> Choice:
        """A plan goes before the shift. The cost that is reported is the Δv along the axes."""
        with np.errstate(all="ignore"):
            choice = accept(
                allowance, dict(zip([OPTIMISER], plans, strict=False)), lambda s, _: -np.arange(len(s), dtype=float)
            )
        spent = np.abs(choice.plan.inputs[:, ACCELERATION]).sum() * allowance.limits.dynamics.sample_time
        return choice._replace(cost=float(spent))
