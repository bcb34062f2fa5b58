"""Flights round structures, and through narrow places in which agents must take turns."""

import numpy as np
import pytest
import yaml
from analysis.audit.records import record
from flights import flight, formation_of

from budget_dmpc_ros import audit
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.planning.routes.sliced_search import SlicedSearch
from trials.references.distances import least_clearance
from trials.scenarios.structures import PUBLISHED_ARRIVAL, STRUCTURE_CASES, among_keep_outs, cluttered, passage

PARKED = passage([[[-3, 0, 0], [3, 0, 0]], [[0, 0, 0], [0, 0, 0]]])
OPPOSED = [[[-3, 1, 0], [3, 0, 0]], [[3, 1, 0], [-3, 0, 0]], [[-3, -1, 0], [3, -1, 0]]]


def walled(window, planar, thickness=0.1):
    """Return a scenario with a wall across the box, whose square `window` is off the straight line and any lattice."""
    window_y = 1.317
    window_z = 0.0 if planar else -0.941
    shapes = []
    for axis, centre, size in ((1, window_y, [thickness, 10, 20]), (2, window_z, [thickness, 20, 10])):
        for side in (-1, 1):
            position = np.eye(3)[axis] * (centre + side * (window / 2 + 5))
            shapes.append({"center": position.tolist(), "size": size})
    return among_keep_outs(shapes, [[[-1.5, 0, 0], [1.5, 0, 0]]], [3, 3, 3], radius=0.15, planar=planar)


@pytest.mark.parametrize("name", STRUCTURE_CASES)
def test_each_published_structure_case_arrives_in_time(name):
    summary = flight(STRUCTURE_CASES[name]).check_arrived().summary
    assert summary["arrival_time"] < PUBLISHED_ARRIVAL.get(name, 40)


@pytest.mark.parametrize("name", ["hatch", "station"])
def test_the_bundled_structures_are_flown_and_pass_their_audit(name, tmp_path):
    assert main(["simulate", name, "--out", str(tmp_path / "run")]) == 0 and audit(tmp_path / "run").passed


@pytest.mark.parametrize("seed", range(4))
def test_a_fleet_crosses_a_cluttered_world_without_touching_it(seed):
    world = cluttered(seed)
    run = flight(world).check_arrived()
    assert least_clearance(run.states[..., :3], world["world"]["keep_out"], world["vehicle"]["radius"]) >= 0


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize(("window", "thickness"), [(0.8, 0.1), (0.36, 0.1), (0.36, 1.5)])
def test_one_agent_finds_a_window_however_little_it_has_to_spare(window, thickness, planar):
    summary = flight(walled(window, planar, thickness)).check_arrived().summary
    assert summary["arrival_time"] < 12 and summary["mean_delta_v"] < 10


@pytest.mark.parametrize("planar", [True, False])
def test_an_unreachable_goal_is_reported_by_check_and_costs_no_fuel(planar, tmp_path, capsys):
    for window, reached in ((0.28, False), (0.36, True)):
        (tmp_path / "wall.yaml").write_text(yaml.safe_dump(walled(window, planar)))
        assert main(["check", str(tmp_path / "wall.yaml")]) == 0
        assert ("r0's goal at [1.5, 0.0, 0.0] cannot be reached" in capsys.readouterr().out) != reached
    summary = flight(walled(0.28, planar)).summary
    assert summary["stuck"] == {"r0": "no way leads to its goal"} and summary["mean_delta_v"] < 1e-6


def test_agents_that_cannot_pass_each_other_give_up_and_stop_thrusting():
    source = among_keep_outs(
        [], [[[-1, 0, 0], [1, 0, 0]], [[1, 0, 0], [-1, 0, 0]]], [2, 0.3, 1], radius=0.2, planar=True
    )
    run = flight(source, "steps=600", "controller.arrival.stuck_after=80")
    assert run.summary["certified"] and run.summary["stuck"].keys() == {"r0", "r1"}
    assert max(np.abs(status.command).max() for status in run.statuses[-200:]) < 1e-4


def test_a_parked_agent_leaves_the_passage_and_comes_back():
    assert np.abs(flight(PARKED).check_arrived().states[:, 1, 0]).max() > 2


@pytest.mark.parametrize("bay", [0.0, 1.0])
def test_two_agents_swap_ends_of_a_passage_by_using_a_bay(bay):
    flight(passage([[[-1.7, 0, 0], [1.7, 0, 0]], [[1.7, 0, 0], [-1.7, 0, 0]]], bay=bay)).check_arrived()


@pytest.mark.parametrize(
    "setting",
    [
        "faults.packet_loss=0.2",
        "faults.latency=0.3",
        "faults.crashes=[{node: sync, time: 0}]",
        "controller.budget.rule=regrowing",
        "plant={model: continuous, noise: {position: 0.001, acceleration: 0.01}}",
        "agents.1.vehicle={radius: 0.28, max_speed: 0.3}",
    ],
)
def test_agents_take_turns_in_a_passage_despite_faults_and_other_settings(setting):
    flight(passage(OPPOSED), setting).check_arrived()


def late(source):
    """Return the scenario with the same goals, but asked for in flight."""
    changes = [{"time": 1, "agent": agent["name"], "goal": agent["goal"]} for agent in source["agents"]]
    return source | {
        "agents": [agent | {"goal": agent["start"]} for agent in source["agents"]],
        "goal_changes": changes,
    }


@pytest.mark.parametrize("source", [PARKED, passage(OPPOSED, planar=False)], ids=["parked", "opposed"])
def test_a_jam_in_flight_is_undone_by_a_search_that_is_spread_over_samples(source, monkeypatch):
    slices = []
    run_for = SlicedSearch.run_for

    def record_slice(search, seconds):
        slices.append(seconds)
        run_for(search, seconds)

    run = flight(late(source), prepare=lambda _: monkeypatch.setattr(SlicedSearch, "run_for", record_slice))
    run.check_arrived()
    assert slices and max(slices) < 0.25 * formation_of(source).sample_time
    assert any(status.route.size for status in run.statuses)


def test_another_agent_finds_the_routes_when_the_first_is_dead():
    source = late(passage([[[-3.5, 1.5, 0]] * 2, *OPPOSED]))
    summary = flight(source, "faults.crashes=[{node: r0, time: 0.3}]", "steps=250").summary
    assert [own["arrived"] and own["certified_steps"] == 250 for own in summary["agents"].values()] == [0, 1, 1, 1]


def test_an_agent_that_is_told_to_hold_is_gone_round():
    two_ways = among_keep_outs(
        [{"center": [0, 0.1, 0], "size": [2, 1.2, 10]}],
        [[[-2, -0.8, 0], [2, -0.8, 0]], [[0, -0.8, 0]] * 2],
        [3, 1.2, 1],
        radius=0.2,
        planar=True,
    )
    run = flight(two_ways, prepare=lambda fleet: setattr(fleet.agents[1], "holding", True)).check_arrived()
    assert run.states[:, 0, 1].max() > 0.8 and np.ptp(run.states[:, 1, :3], axis=0).max() < 1e-9


def test_the_record_of_a_scheduled_flight_passes_its_audit(tmp_path):
    assert audit(record(tmp_path, PARKED)).passed
