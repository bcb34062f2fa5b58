"""Budget rules. A rule only asks: the certificate grants as much of its request as the cap admits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.ball import CAP_SHARE


@dataclass(frozen=True)
class BudgetContext:
    """The facts about one sample on which a budget rule may base its request. Lengths are in the coupling metric, in m.

    Attributes:
        step: The number of the sample.
        previous: The last budget that the agent announced in a sample in which it was free to move.
        updates: The measured updates μ of the last `budget.window` such samples, oldest first.
        cap: The largest budget that the reserves admit.
        remaining: The distance from the shift to the agent's target. It is infinite during a recovery or a dodge.
        floor: The scenario's `budget.floor`.
        margin: The scenario's `budget.margin`.
        maximum: The scenario's `budget.maximum`.
    """

    step: int
    previous: float
    updates: Sequence[float]
    cap: float
    remaining: float
    floor: float
    margin: float
    maximum: float


class BudgetRule(ABC):
    """The base class of a rule that chooses how large a budget an agent asks for.

    A rule is asked from step 1 on. The request at step 0 is `budget.initial`.
    """

    @abstractmethod
    def request(self, context: BudgetContext) -> float:
        """Return the budget that the agent would like, ρ_data. No answer can void the certificate."""


class Adaptive(BudgetRule):
    """The paper's budget rule: a little more than the last measured update, and never more than the last budget."""

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, context.updates[-1] + context.margin))


class Windowed(BudgetRule):
    """The paper's baseline budget rule: as `Adaptive`, but from the largest measured update in a window of samples."""

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, max(context.updates) + context.margin))


class Regrowing(BudgetRule):
    """A budget rule that asks for as much as is useful in each sample, so that a budget can grow again.

    The whole cap would forbid the nearest neighbour to come any closer. Two agents that fly together at reserve r can
    advance by min(ρ, r - 2ρ) a sample, which is largest at two thirds of the cap. A parked agent asks for next to
    nothing, so that others can pass close by.
    """

    def request(self, context: BudgetContext) -> float:
        return min(CAP_SHARE * context.cap, 2 * context.remaining)


class Fixed(BudgetRule):
    """A budget rule that asks for the same budget in every sample, whatever the cap."""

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
    """The result of asking a budget rule. If the rule failed, the budget is zero and the warning says why."""

    budget: float
    warning: str = ""


class BudgetRequester:
    """One agent's caller of its budget rule, which keeps the history that the rule needs and survives its failures."""

    def __init__(self, rule: BudgetRule, settings: BudgetSettings) -> None:
        self.rule = rule
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        """Start again from `budget.initial`."""
        self._previous = self._settings.initial
        self._updates: tuple[float, ...] = ()

    def request(self, step: int, cap: float, remaining: float) -> RuleAnswer:
        """Return the budget that the rule asks for in this sample. The arguments are as in `BudgetContext`."""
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
        if math.isnan(budget):
            return RuleAnswer(0.0, "the budget rule returned NaN")
        return RuleAnswer(budget)

    def remember(self, budget: float, measured_update: float) -> None:
        """Note the outcome of a sample in which the agent was free to move."""
        self._previous = budget
        self._updates = (*self._updates, measured_update)[-self._settings.window :]
