"""The Python names that the first release's manual shows, imported and used as it shows them.

Users' programs contain these very lines. If a module moves, keep its name working; do not change an import here.
"""

import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import budget_dmpc_ros as dmpc

RELEASED_RUN = Path(__file__).parent / "data" / "format1"


@pytest.fixture
def released_run(tmp_path):
    return shutil.copytree(RELEASED_RUN, tmp_path / "released")


def test_a_run_is_flown_audited_and_loaded_from_the_top_of_the_package(tmp_path):
    scenario = dmpc.load_scenario("gather3", ["plant.model=continuous", "plant.noise.position=0.001", "steps=4"])
    run = dmpc.simulate(scenario, out=tmp_path)
    assert isinstance(scenario, dmpc.Scenario) and isinstance(run, dmpc.Run)
    assert run.certified and run.summary["min_distance"] >= run.scenario.coupling.min_distance
    assert len(run.names) == 3 and run.objects == {}
    assert run.times.shape == (5,)
    assert run.states.shape == (5, 3, 13)
    assert run.inputs.shape == (4, 3, 6)
    assert run.budgets.shape == (4, 3)
    assert (dmpc.load_run(run.folder).states == run.states).all()

    result = dmpc.audit(run.folder)
    assert isinstance(result, dmpc.AuditResult)
    assert result.passed and not result.cut_off
    assert result.sound_steps == result.steps == 4
    assert not result.findings and not result.counts


def test_bad_input_raises_the_error_at_the_top_of_the_package():
    with pytest.raises(dmpc.BudgetDmpcError):
        dmpc.load_scenario("gather3", ["coupling.min_distance=-1"])


def test_plugins_subclass_the_classes_at_the_top_of_the_package(monkeypatch):
    from budget_dmpc_ros import BudgetContext, BudgetRule, PairConstraint

    contexts = []
    shapes = set()

    class WithinTenMetres(PairConstraint):
        per_metre = 1.0
        per_radian = 0.0

        def value(self, first, second):
            shapes.add(first.shape[1:])
            return np.linalg.norm(first[:, :3] - second[:, :3], axis=1) - 10

    class HalfTheCap(BudgetRule):
        def request(self, context):
            contexts.append(context)
            return min(0.5 * context.cap, context.remaining)

    plugins = types.SimpleNamespace(WithinTenMetres=WithinTenMetres, HalfTheCap=HalfTheCap)
    monkeypatch.setitem(sys.modules, "users_plugins", plugins)
    overrides = [
        "coupling.custom=[{type: 'users_plugins:WithinTenMetres', pairs: [[sc1, sc2]]}]",
        "controller.budget.rule=users_plugins:HalfTheCap",
        "steps=3",
    ]
    assert dmpc.simulate(dmpc.load_scenario("gather3", overrides)).certified
    assert shapes == {(13,)}
    assert isinstance(contexts[0], BudgetContext)
    fields = ("cap", "remaining", "previous", "updates", "step", "floor", "margin", "maximum")
    assert [field for field in fields if not hasattr(contexts[0], field)] == []


def test_audit_is_also_in_analysis_audit(released_run):
    from budget_dmpc_ros.analysis.audit import audit

    assert audit(released_run).passed


def test_write_report_is_in_analysis_report(released_run):
    import budget_dmpc_ros.analysis.report

    budget_dmpc_ros.analysis.report.write_report([released_run])
    assert "Certified" in (released_run / "report.html").read_text(encoding="utf-8")


def test_a_campaign_runs_from_simulation_campaign():
    from budget_dmpc_ros.simulation.campaign import Case, run_campaign

    cases = [Case("translate3", [f"controller.horizon={horizon}"]) for horizon in (12, 20)]
    results = run_campaign(cases)
    assert [result["outcome"] for result in results] == ["certified", "certified"]
    assert all(result["arrival_time"] > 0 for result in results)
