"""Flights past objects, which are bodies that no agent commands."""

import numpy as np
import pytest
from analysis.audit.records import add, altered, found, record
from flights import flight, scenario

from budget_dmpc_ros import BudgetDmpcError, audit, load_run, load_scenario
from budget_dmpc_ros.certificate.packets import PostSolve, Status, Truth
from budget_dmpc_ros.planning.evasion.monitor import EvasionMonitor
from budget_dmpc_ros.record.folder import OBJECTS

PLANTS = (
    "plant.model=nominal",
    "plant={model: continuous, noise: {position: 0.001, velocity: 0.002}}",
    "plant={model: continuous, sensor_rate: 50, source: pose, command_delay: 0.1}",
    "plant.model=basilisk",
)


def with_object(start, goal, position, velocity=(0, 0, 0), **settings):
    body = {"name": "chief", "start": {"position": list(position), "velocity": list(velocity)}, **settings}
    return scenario([start], [goal], objects=[body], steps=130, world={"mean_motion": 0.0011})


IN_THE_WAY = with_object([0, -3, 0], [0, 3, 0], [0, 0, 0], radius=1.2)
INCOMING = with_object([0, 0, 0], [0, 0, 0], [0, -4, 0], [0, 0.8, 0], max_acceleration=0.05)
HEAD_ON = with_object([0, -2, 0], [0, 2, 0], [0, 4, 0], [0, -0.8, 0])
CROSSING = with_object([0, -2, 0], [0, 2, 0], [-1.7, 0, 0], [0.5, 0, 0])


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(
    "source", [IN_THE_WAY, INCOMING, HEAD_ON, CROSSING], ids=lambda s: str(s["objects"][0]["start"])
)
def test_one_agent_keeps_clear_of_an_object_and_arrives(source, plant):
    closest = flight(source, plant).check_arrived().summary["objects"]["chief"]
    assert 0 <= closest - max(0.7, source["objects"][0].get("radius", 0)) < 1.5


@pytest.mark.parametrize("setting", ["vehicle.planar=true", "controller.budget.rule=regrowing", "faults.latency=0.3"])
def test_an_object_is_dodged_on_a_table_under_a_ball_budget_and_with_a_slow_radio(setting):
    flight(HEAD_ON, setting, "steps=200").check_arrived()


def test_an_object_flies_freely():
    n = 0.0011
    run = flight(with_object([0, 90, 0], [0, 90, 0], [0, 0, 2]), "controller.sample_time=10")
    assert run.frames[-1].objects[0, 2] == pytest.approx(2 * np.cos(n * 1300))


NO_SOLVES = f"faults.reject_solver_at={list(range(40))}"


def test_an_object_that_is_not_dodged_fails_the_step_before_it_hits(tmp_path, monkeypatch):
    monkeypatch.setattr(EvasionMonitor, "evasion", lambda *_: None)
    source = with_object([0, 0, 0], [0, 0, 0], [0, -4, 0], [0, 1.5, 0])
    result = audit(record(tmp_path, source, NO_SOLVES, "steps=18"))
    summary = load_run(tmp_path).summary
    assert summary["failures"][0].startswith("step 15, sc1: it comes too near to chief")
    assert "step 15, sc1: broke its distance to chief" in summary["failures"][1]
    assert found(result, 15, "sc1", "object")
    assert found(result, 15, "sc1", "true_state")
    assert "claim" not in result.counts


def test_an_agent_whose_solver_fails_evades_an_object():
    summary = flight(with_object([0, 0, 0], [0, 0, 0], [0, -4, 0], [0, 1, 0]), NO_SOLVES, "steps=40").summary
    assert summary["objects"]["chief"] >= 0.7
    assert not summary["certified"]


def test_an_objects_declared_acceleration_widens_the_distance_that_is_required():
    passing = with_object([0, 0, 0], [0, 0, 0], [-1.5, 0.75, 0], [1, 0, 0])
    assert flight(passing, NO_SOLVES, "steps=15").summary["certified"]
    summary = flight(passing, NO_SOLVES, "steps=15", "objects.0.max_acceleration=2").summary
    assert "it comes too near to chief" in summary["failures"][0]
    assert summary["objects"]["chief"] > 0.7


def test_an_agent_that_does_not_observe_an_object_is_not_certified():
    run = flight(IN_THE_WAY, "steps=12", prepare=lambda fleet: setattr(fleet.pilots[0], "tracked_names", list))
    assert run.summary["failures"][0] == "step 7, sc1: it has no fresh measurement of chief"


def test_an_object_that_blocks_a_goal_is_named():
    summary = flight(with_object([0, -3, 0], [0, 0, 0], [0, 0.2, 0]), "steps=null").summary
    assert summary["certified"]
    assert summary["stuck"] == {"sc1": "its goal is blocked by chief"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("objects.0.name=sc1", "objects.0.name: the name 'sc1' is repeated from agents.0"),
        ("objects.0.name=a/b", "ROS cannot use"),
        ("objects.0.start=null", "chief needs `start"),
        ("objects.0.radius=3", "sc1 starts 3 m from chief"),
        ("controller.terminal=goal", "objects can be dodged only under controller.terminal: rest"),
    ],
)
def test_an_invalid_object_is_refused_by_name(setting, message):
    with pytest.raises(BudgetDmpcError, match=message):
        load_scenario(IN_THE_WAY, setting)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return record(tmp_path_factory.mktemp("objects"), INCOMING, "steps=8")


def test_objects_have_a_table_of_their_own(folder):
    lines = (folder / OBJECTS).read_text().splitlines()
    run = load_run(folder)
    assert lines[0].startswith("step,time,object,px")
    assert len(lines) == 10
    assert audit(folder).passed
    assert [float(cell) for cell in lines[-1].split(",")[3:]] == run.objects["chief"][-1].tolist()
    assert "chief" not in (folder / "states.csv").read_text()
    assert run.states.shape[1] == 1


@pytest.mark.parametrize(
    ("kind", "sender", "change", "place"),
    [
        (PostSolve, "sc1", add("states", (1, 1), -3.2), (4, "sc1", "object")),
        (Status, "sc1", add("objects", 0, np.nan), (4, "sc1", "object")),
        (Status, "sc1", add("objects", 2, 1.0), (4, "sc1", "sensor")),
        (Truth, "plant", add("objects", 1, 3.2), (3, "sc1", "true_state")),
        (Truth, "plant", add("objects", 1, 1e-9), (4, "chief", OBJECTS)),
    ],
)
def test_the_audit_finds_altered_records_of_an_object(folder, tmp_path, kind, sender, change, place):
    assert found(audit(altered(folder, tmp_path / "run", kind, sender, change)), *place)
