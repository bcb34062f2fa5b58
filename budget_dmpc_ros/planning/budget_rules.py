"""Budget rules. A rule only asks: the certificate grants as much of its request as the cap admits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.ball import CAP_SHARE


@dataclass(frozen=True)
class BudgetContext:
    """The facts about one sample from which a rule chooses an agent's budget: how far it may change its plan.

    Lengths are in metres, with a turn counted as a distance too.

    Attributes:
        step: The number of the sample.
        previous: The last budget that the agent announced in a sample in which it was free to move.
        updates: How far the plan did change (μ) in each of the last `budget.window` such samples, oldest first.
        cap: The largest budget that the slack to the neighbours admits.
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
    """The base class of a rule that chooses the budget that an agent asks for: how far it may change its plan.

    A rule is asked from step 1 on. The request at step 0 is `budget.initial`.
    """

    @abstractmethod
    def request(self, context: BudgetContext) -> float:
        """Return the budget that the agent would like, ρ_data. No answer can void the certificate."""


class Adaptive(BudgetRule):
    """A rule for how far a plan may change (its budget): a little more than its last change, but never a larger budget.

    This is the rule of the paper by Zhang et al.
    """

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, context.updates[-1] + context.margin))


class Windowed(BudgetRule):
    """A baseline rule for how far a plan may change: as `Adaptive`, but from the largest change in recent samples."""

    def request(self, context: BudgetContext) -> float:
        return min(context.previous, max(context.floor, max(context.updates) + context.margin))


class Regrowing(BudgetRule):
    """A rule for how far a plan may change (its budget), which asks for as much as is useful, and so can grow again.

    The reserve r is the slack between two agents' plans, and the cap is the largest safe budget ρ.

    The whole cap would forbid the nearest neighbour to come any closer. Two agents that fly together at reserve r can
    advance by min(ρ, r - 2ρ) a sample, which is largest at two thirds of the cap. A parked agent asks for next to
    nothing, so that others can pass close by.
    """

    def request(self, context: BudgetContext) -> float:
        return min(CAP_SHARE * context.cap, 2 * context.remaining)


class Fixed(BudgetRule):
    """A rule that asks for the same limit on the change of plan (budget) in every sample, however near others are."""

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
    """The settings of the rules that choose how far a plan may change (its budget). Lengths are in metres."""

    initial: float  # the request at step 0
    floor: float  # the least request of the adaptive rules
    margin: float  # added to the measured update
    maximum: float  # the most that an agent ever announces
    window: int  # samples whose updates are remembered


class RuleAnswer(NamedTuple):
    """A budget rule's answer: how far the agent asks to change its plan, or zero and a warning if the rule failed."""

    budget: float
    warning: str = ""


class BudgetRequester:
    """One agent's caller of its budget rule, which keeps the history that the rule needs and survives its failures.

    The rule chooses the budget, which is how far the agent may change its plan in one sample.
    """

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
