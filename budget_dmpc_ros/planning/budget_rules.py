"""Budget rules. A rule only asks: the certificate grants as much of its request as the cap admits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.budgets.ball import CAP_SHARE
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived import given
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
        return min(CAP_SHARE * context.cap, 2 * context.remaining)


class Fixed(BudgetRule):
    """The same budget always, whatever the cap."""

    def request(self, context: BudgetContext) -> float:
        return context.previous


_RULES: dict[str, Callable[[], BudgetRule]] = {
    "adaptive": Adaptive,
    "windowed": Windowed,
    "directional": Regrowing,  # only further edges give it a cap
    "regrowing": Regrowing,
    "fixed": Fixed,
    "trajectory_only": Fixed,
}


def make_rule(name: str) -> BudgetRule:
    """A built-in rule, or a user's `module:Class`. Raises if that cannot be made."""
    if known := _RULES.get(name):
        return known()
    return instantiate(name, BudgetRule, ("controller", "budget", "rule"))  # type: ignore[type-abstract]


class Request(NamedTuple):
    """The budget that is asked for. A rule that fails asks for nothing, and the `complaint` says why."""

    budget: float
    complaint: str = ""


class Budgeter:
    """One agent's rule and what it remembers."""

    def __init__(self, settings: schema.Budget) -> None:
        self._settings, self.rule = settings, make_rule(given(settings.rule))
        self.forget()

    def forget(self) -> None:
        """Start again from `budget.initial`."""
        self._previous = given(self._settings.initial)
        self._updates: tuple[float, ...] = ()

    def request(self, step: int, cap: float, remaining: float) -> Request:
        """What the agent would like in this sample."""
        if not self._updates:
            return Request(self._previous)
        context = BudgetContext(
            step=step,
            previous=self._previous,
            updates=self._updates,
            cap=cap,
            remaining=remaining,
            floor=given(self._settings.floor),
            margin=given(self._settings.margin),
            maximum=given(self._settings.maximum),
        )
        try:
            budget = float(self.rule.request(context))
        except Exception as error:
            return Request(0.0, f"the budget rule raised {error!r}")
        return Request(0.0, "the budget rule returned NaN") if math.isnan(budget) else Request(budget)

    def remember(self, budget: float, measured_update: float) -> None:
        """Note the outcome of a sample in which the agent was free to move."""
        self._previous = budget
        self._updates = (*self._updates, measured_update)[-self._settings.window :]
