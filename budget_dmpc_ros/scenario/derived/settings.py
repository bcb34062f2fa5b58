"""Reads the settings of a resolved scenario, and fills in those that a file omits."""

from typing import Any, TypeVar

from pydantic import BaseModel

from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.scenario.schema import Scenario

_Setting = TypeVar("_Setting")


def resolved_value(value: _Setting | None) -> _Setting:
    """A setting that `resolve` has filled in."""
    assert value is not None, "the scenario has not been resolved"
    return value


def fill_omitted(section: BaseModel, **values: Any) -> None:
    """Set those of the `values` that the file omits."""
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def fill_budget(scenario: Scenario, size: float, floor: float, margin: float) -> None:
    """Set the budget's omitted keys. `size` is its maximum, unless `initial` asks for another."""
    budget = scenario.controller.budget
    if budget.initial is not None:
        size = budget.initial if budget.rule in ("adaptive", "windowed", "fixed") else max(size, budget.initial)
    fill_omitted(budget, maximum=size, floor=floor, margin=margin)
    fill_omitted(budget, initial=budget.maximum)


def weights_of(scenario: Scenario) -> CostWeights:
    """Those of the stage cost."""
    return CostWeights(**{name: resolved_value(weight) for name, weight in scenario.controller.weights})
