"""Budget rules. A rule only asks: the certificate grants as much of its request as the cap admits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.ball import CAP_SHARE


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


BUILT_IN_RULES: dict[str, Callable[[], BudgetRule]] = {
    "adaptive": Adaptive,
    "windowed": Windowed,
    "directional": Regrowing,  # only further edges give it a cap
    "regrowing": Regrowing,
    "fixed": Fixed,
    "trajectory_only": Fixed,
}


@dataclass(frozen=True)
class BudgetSettings:
    """The numbers that budget rules work with. Lengths are metres in the coupling metric."""

    initial: float  # the request at step 0
    floor: float  # the least request of the adaptive rules
    margin: float  # added to the measured update
    maximum: float  # the most that an agent ever announces
    window: int  # samples whose updates are remembered


class RuleAnswer(NamedTuple):
    """The budget that a rule asks for. A rule that fails asks for nothing, and the `complaint` says why."""

    budget: float
    warning: str = ""


class BudgetRequester:
    """One agent's rule and what it remembers."""

    def __init__(self, rule: BudgetRule, settings: BudgetSettings) -> None:
        self.rule = rule
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        """Start again from `budget.initial`."""
        self._previous = self._settings.initial
        self._updates: tuple[float, ...] = ()

    def request(self, step: int, cap: float, remaining: float) -> RuleAnswer:
        """What the agent would like in this sample."""
        if not self._updates:
            return RuleAnswer(self._previous)
        context = BudgetContext(
            step=step,
            previous=self._previous,
            updates=self._updates,
            cap=cap,
            remaining=remaining,
            floor=self._settings.floor,
            margin=self._settings.margin,
            maximum=self._settings.maximum,
        )
        try:
            budget = float(self.rule.request(context))
        except Exception as error:
            return RuleAnswer(0.0, f"the budget rule raised {error!r}")
        return RuleAnswer(0.0, "the budget rule returned NaN") if math.isnan(budget) else RuleAnswer(budget)

    def remember(self, budget: float, measured_update: float) -> None:
        """Note the outcome of a sample in which the agent was free to move."""
        self._previous = budget
        self._updates = (*self._updates, measured_update)[-self._settings.window :]
