"""Flights in which no budget ever arrives in time, or shifts are rebuilt from plans."""

import pytest
from flights import formation_of, scenario

from budget_dmpc_ros import audit, load_scenario, simulate
from budget_dmpc_ros.certificate.ball import BallBudget

STARTS = [[-0.6, 0, 0], [0.6, 0, 0]]
PARTING = scenario(STARTS, [[-1, 0, 0], [1, 0, 0]], coupling={"max_distance": 2.05})
CLOSING = scenario(STARTS, [[-0.38, 0, 0], [0.38, 0, 0]], controller={"budget": {"rule": "regrowing"}})


@pytest.mark.parametrize("source", [PARTING, CLOSING], ids=["max_distance", "min_distance"])
@pytest.mark.parametrize("latency", [0.06, 0.2])
def test_goals_within_two_budgets_of_a_limit_are_reached_though_every_budget_is_late(source, latency, tmp_path):
    assert 2 * formation_of(source).problem.scheme.max_budget > 0.1
    summary = simulate(load_scenario(source, [f"faults.latency={latency}"]), out=tmp_path).summary
    assert summary["certified"], summary["failures"]
    assert summary["arrived"], summary["stuck"]
    assert audit(tmp_path).passed


def test_the_audit_names_a_budget_above_the_share_of_the_cap_that_neighbours_count_on(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(BallBudget, "grant", lambda self, request, cap: min(self.max_budget, 0.8 * cap))
        simulate(load_scenario(CLOSING, ["steps=12"]), out=tmp_path)
    assert "cap" in audit(tmp_path).counts


@pytest.mark.parametrize("seed", range(3))
def test_a_lossy_flight_at_the_edge_of_being_far_apart_passes_its_audit(seed, tmp_path):
    abreast = scenario([[0, 0, 0], [1.1, 0, 0], [0, 0, 1.15]], [[0.2, 2, 0.1], [1, 2, 0], [0.1, 2, 0.95]])
    settings = ["controller.budget.rule=regrowing", "faults.packet_loss=0.25", f"seed={seed}", "steps=30"]
    simulate(load_scenario(abreast, settings), out=tmp_path)
    assert audit(tmp_path).findings == ()


@pytest.mark.parametrize("seed", [0, 6])
def test_the_audit_blames_nobody_for_not_hearing_the_trouble_of_an_agent_that_is_written_off(seed, tmp_path):
    places = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    faults = {
        "delay": 0.07,
        "partitions": [{"nodes": ["sc1", "sc2"], "time": 0.3, "duration": 2.4}],
        "sensor": [{"agent": "sc3", "time": 1, "frozen": True}],
    }
    plant = {"on_silence": "follow", "noise": {"position": 0.001}}
    simulate(scenario(places, places, seed=seed, steps=36, plant=plant, faults=faults), out=tmp_path)
    counts = audit(tmp_path).counts
    assert "condition" in counts
    assert "claim" not in counts
