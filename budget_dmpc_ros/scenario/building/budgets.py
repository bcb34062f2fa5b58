"""Builds the rule by which an agent asks for its budget."""

from budget_dmpc_ros.planning.budget_rules import BUILT_IN_RULES, Budgeter, BudgetRule, BudgetSettings
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import given
from budget_dmpc_ros.scenario.reading.plugins import instantiate


def make_rule(name: str) -> BudgetRule:
    """Return a built-in rule, or a user's `module:Class`. Raises `ScenarioError` if that cannot be made."""
    if name in BUILT_IN_RULES:
        return BUILT_IN_RULES[name]()
    return instantiate(name, BudgetRule, ("controller", "budget", "rule"))  # type: ignore[type-abstract]


def make_budgeter(budget: schema.Budget) -> Budgeter:
    """Build one agent's budgeter from the resolved `controller.budget`."""
    settings = BudgetSettings(
        initial=given(budget.initial),
        floor=given(budget.floor),
        margin=given(budget.margin),
        maximum=given(budget.maximum),
        window=budget.window,
    )
    return Budgeter(make_rule(given(budget.rule)), settings)
