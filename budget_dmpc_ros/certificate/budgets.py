"""Budget rules. A rule only asks: the announced budget is its request, projected onto what the cap admits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from budget_dmpc_ros.scenario.defaults import given
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.plugins import instantiate


@dataclass(frozen=True)
class BudgetContext:
    """What a rule may base its request on. Lengths are metres in the coupling metric."""

    step: int
    previous: float  # the last budget announced in a sample in which the agent was free to move
    updates: Sequence[float]  # measured updates μ of the last `budget.window` such samples, oldest first
    cap: float
    remaining: float  # from the shift to where the agent wants to be; infinite while it is getting out of trouble
    floor: float
    margin: float
    maximum: float


class BudgetRule(ABC):
    """Base class of a user's rule. It is asked from step 1 on; the request at step 0 is `budget.initial`."""

    @abstractmethod
    def request(self, context: BudgetContext) -> float:
        """The budget that the agent would like, ρ_data. No answer can void the certificate."""


class Adaptive(BudgetRule):
    """The paper's rule: a little more than the last update, and never more than the last budget."""

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, context.updates[-1] + context.margin))


class Windowed(BudgetRule):
    """The paper's baseline: the same, from the largest update in a window."""

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, max(context.updates) + context.margin))


class Regrowing(BudgetRule):
    """As much as is useful.

    The whole cap would forbid the nearest neighbour to come any closer. Two agents that fly together at reserve r can
    advance by min(ρ, r - 2ρ) a sample, which is largest at two thirds of the cap. A parked agent asks for next to
    nothing, so that others can pass close by.
    """

    def request(self, context: BudgetContext) -> float:
        return min(0.7 * context.cap, 2 * context.remaining)


class Fixed(BudgetRule):
    """The same budget always, whatever the cap."""

    def request(self, context: BudgetContext) -> float:
        return context.previous


_RULES = {"adaptive": Adaptive, "windowed": Windowed, "regrowing": Regrowing, "fixed": Fixed, "trajectory_only": Fixed}


def is_capped(formation: Formation) -> bool:
    """Whether budgets obey the cap. The paper's two baselines do not."""
    return formation.scenario.controller.budget.rule not in ("fixed", "trajectory_only")


def has_margin(formation: Formation) -> bool:
    """False for `trajectory_only`, which has neither trust region nor tightening, and so no certificate."""
    return formation.scenario.controller.budget.rule != "trajectory_only"


class Budgeter:
    """One agent's rule and what it remembers."""

    def __init__(self, formation: Formation) -> None:
        self._formation = formation
        self._settings = settings = formation.scenario.controller.budget
        key = ("controller", "budget", "rule")
        known = _RULES.get(settings.rule)
        self._rule = known() if known else instantiate(settings.rule, BudgetRule, key)  # type: ignore[type-abstract, abstract]
        self.complaint = ""
        self.forget()

    def forget(self) -> None:
        """Start again from `budget.initial`."""
        self._previous = given(self._settings.initial)
        self._updates: tuple[float, ...] = ()

    def announce(self, step: int, cap: float, remaining: float) -> float:
        """The budget ρ for this sample. A rule that fails asks for nothing, and `complaint` says why."""
        settings, maximum = self._settings, self._formation.max_budget
        if not has_margin(self._formation):
            return 0.0
        request, self.complaint = self._previous, ""
        if self._updates:
            limits = given(settings.floor), given(settings.margin), maximum
            try:
                request = float(
                    self._rule.request(BudgetContext(step, self._previous, self._updates, cap, remaining, *limits))
                )
            except Exception as error:
                request, self.complaint = 0.0, f"the budget rule raised {error!r}"
            if math.isnan(request):
                request, self.complaint = 0.0, "the budget rule returned NaN"
        return max(0.0, min(request, maximum, cap if is_capped(self._formation) else math.inf))

    def remember(self, budget: float, measured_update: float) -> None:
        """Note the outcome of a sample in which the agent was free to move."""
        self._previous = budget
        self._updates = (*self._updates, measured_update)[-self._settings.window :]
