import math

import pytest
from flights import formation_of

from budget_dmpc_ros import BudgetRule
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.building.budgets import make_budget_requester


def announced(rule, updates, cap=1.0, remaining=1.0):
    """Return the budgets that an agent announces under a rule, if its plans move by these measured updates."""
    formation = formation_of("main_adaptive", f"controller.budget.rule={rule}")
    requester = make_budget_requester(formation.scenario.controller.budget)
    budgets = []
    for step, update in enumerate(updates):
        requested = requester.request(step, cap, remaining).budget
        budgets.append(formation.problem.scheme.grant(requested, cap))
        requester.remember(budgets[-1], update)
    return budgets


def test_the_papers_rules_follow_the_measured_updates():
    updates = [0.02, 0.004, 0.01, 0, 0, 0, 0, 0, 0]
    assert announced("adaptive", updates)[:5] == pytest.approx([0.05, 0.021, 0.005, 0.005, 0.002])
    assert announced("windowed", updates) == pytest.approx([0.05, *[0.021] * 5, 0.011, 0.011, 0.002])
    assert announced("fixed", updates, cap=0.01) == [0.05] * 9


@pytest.mark.parametrize("rule", ["adaptive", "windowed", "regrowing"])
def test_a_budget_stays_within_a_cap_that_is_below_the_floor(rule):
    assert max(announced(rule, [0.0] * 3, cap=1e-4)) <= 1e-4
    assert announced(rule, [0.0] * 3, cap=-1e-6) == [0, 0, 0]


def test_a_regrowing_budget_recovers_from_zero_unless_the_agent_is_parked():
    requester = make_budget_requester(formation_of("swap6").scenario.controller.budget)
    requester.remember(0.0, 0.0)
    assert requester.request(1, math.inf, 5.0).budget > formation_of("swap6").problem.scheme.max_budget
    assert requester.request(1, math.inf, 0.0).budget == 0


class MisbehavingRule(BudgetRule):
    def request(self, context):
        return [None, math.inf, -1.0, math.nan, "much"][context.step]


def test_no_answer_of_a_users_rule_escapes_the_cap(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.errors.MisbehavingRule", MisbehavingRule, raising=False)
    assert announced("budget_dmpc_ros.errors:MisbehavingRule", [0.0] * 5, cap=0.03) == [0.03, 0.03, 0, 0, 0]
    with pytest.raises(ScenarioError, match="not a subclass"):
        announced("pathlib:Path", [0.0])
