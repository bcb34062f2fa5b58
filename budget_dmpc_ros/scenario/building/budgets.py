"""Builds the rule by which an agent asks for its budget."""

from budget_dmpc_ros.planning.budget_rules import BUILT_IN_RULES, BudgetRequester, BudgetRule, BudgetSettings
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.reading.plugins import instantiate


def make_rule(name: str) -> BudgetRule:
    """Return a built-in rule, or a user's `module:Class`. Raises `ScenarioError` if that cannot be made."""
    if name in BUILT_IN_RULES:
        return BUILT_IN_RULES[name]()
    return instantiate(name, BudgetRule, ("controller", "budget", "rule"))  # type: ignore[type-abstract]


def make_budget_requester(budget: schema.BudgetSection) -> BudgetRequester:
    """Build the part of an agent that asks for its budget, from the resolved `controller.budget`."""
    settings = BudgetSettings(
        initial=resolved_value(budget.initial),
        floor=resolved_value(budget.floor),
        margin=resolved_value(budget.margin),
        maximum=resolved_value(budget.maximum),
        window=budget.window,
    )
    return BudgetRequester(make_rule(resolved_value(budget.rule)), settings)
