"""Reads the settings of a resolved scenario, and fills in those that a file omits."""

from typing import Any, TypeVar

from pydantic import BaseModel

from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.scenario.schema import AgentSection, Scenario

_Setting = TypeVar("_Setting")

# A derived budget's `floor` and `margin` are these fractions of it, as in the paper.
BUDGET_PER_FLOOR = 25
BUDGET_PER_MARGIN = 50


def resolved_value(value: _Setting | None) -> _Setting:
    """Return an optional setting that `resolve` has filled in, with a type that excludes None."""
    assert value is not None, "the scenario has not been resolved"
    return value


def fill_omitted(section: BaseModel, **values: Any) -> None:
    """Set each of the given keys of a section, unless it already has a value."""
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def fill_budget(scenario: Scenario, size: float, floor: float, margin: float) -> None:
    """Set the budget's omitted keys, in m. `size` is the default maximum, unless the file's `initial` asks for another.

    The paper's rules never ask for more than `initial`, so that is then their maximum.
    """
    budget = scenario.controller.budget
    if budget.initial is not None:
        is_paper_rule = budget.rule in ("adaptive", "windowed", "fixed")
        size = budget.initial if is_paper_rule else max(size, budget.initial)
    fill_omitted(budget, maximum=size, floor=floor, margin=margin)
    fill_omitted(budget, initial=budget.maximum)


def fill_scaled_budget(scenario: Scenario, size: float) -> None:
    """Set the budget's omitted keys, with a floor and a margin in proportion to its `size` in m."""
    fill_budget(scenario, size, floor=size / BUDGET_PER_FLOOR, margin=size / BUDGET_PER_MARGIN)


def weights_of(scenario: Scenario) -> CostWeights:
    """Return the weights of the stage cost."""
    return CostWeights(**{name: resolved_value(weight) for name, weight in scenario.controller.weights})


def distinct_vehicles(scenario: Scenario) -> list[AgentSection]:
    """Return one agent for each kind of vehicle in the fleet, so that a large fleet costs no more to derive."""
    return list({repr(agent.vehicle): agent for agent in scenario.agents}.values())
