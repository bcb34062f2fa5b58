import math

import pytest
from flights import formation_of

from budget_dmpc_ros import BudgetRule
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.building.budgets import make_budgeter


def announced(rule, updates, cap=1.0, remaining=1.0):
    formation = formation_of("main_adaptive", f"controller.budget.rule={rule}")
    budgeter, budgets = make_budgeter(formation.scenario.controller.budget), []
    for step, update in enumerate(updates):
        budgets.append(formation.terms.budgets.grant(budgeter.request(step, cap, remaining).budget, cap))
        budgeter.remember(budgets[-1], update)
    return budgets


def test_the_papers_rules():
    updates = [0.02, 0.004, 0.01, 0, 0, 0, 0, 0, 0]
    assert announced("adaptive", updates)[:5] == pytest.approx([0.05, 0.021, 0.005, 0.005, 0.002])
    assert announced("windowed", updates) == pytest.approx([0.05, *[0.021] * 5, 0.011, 0.011, 0.002])
    assert announced("fixed", updates, cap=0.01) == [0.05] * 9


@pytest.mark.parametrize("rule", ["adaptive", "windowed", "regrowing"])
def test_the_cap_beats_the_floor(rule):
    assert max(announced(rule, [0.0] * 3, cap=1e-4)) <= 1e-4
    assert announced(rule, [0.0] * 3, cap=-1e-6) == [0, 0, 0]


def test_regrowing_comes_back_and_a_parked_agent_asks_for_nothing():
    budgeter = make_budgeter(formation_of("swap6").scenario.controller.budget)
    budgeter.remember(0.0, 0.0)
    assert budgeter.request(1, math.inf, 5.0).budget > formation_of("swap6").terms.budgets.maximum
    assert budgeter.request(1, math.inf, 0.0).budget == 0


class Unruly(BudgetRule):
    def request(self, context):
        return [None, math.inf, -1.0, math.nan, "much"][context.step]


def test_no_answer_of_a_users_rule_escapes_the_cap(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.errors.Unruly", Unruly, raising=False)
    assert announced("budget_dmpc_ros.errors:Unruly", [0.0] * 5, cap=0.03) == [0.03, 0.03, 0, 0, 0]
    with pytest.raises(ScenarioError, match="not a subclass"):
        announced("pathlib:Path", [0.0])
