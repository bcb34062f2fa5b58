"""Sensors that lie and vehicles that disobey, over ROS. Each test on the table drives its /clock."""

import json
import math
import time

import numpy as np
import pytest
from nodes.graph_harness import swap, wait_for
from nodes.lab_harness import Table, arm, fly_until_recorded, pair, start
from tf2_overlay import with_tf2

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.analysis.report.page import write_report

STARTS = {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}


def wait_for_diagnosis(table, probe, agent, words, key="message"):
    """Let time pass until the agent's last entry on /diagnostics has these words."""
    table.let_pass_until(lambda: any(words in entry[key] for entry in probe.heard(agent)[-1:]), words)
    return probe.heard(agent)[-1]


def test_wrong_units_and_frames_are_refused_by_name_everywhere_and_get_no_thrust(bench):
    table = Table(bench, STARTS)
    probe = bench.probe()
    table.tell("scale a 1000")
    table.tell("frame b rig 0.8")
    launch = start(bench, "--use-sim-time", overrides=[pair([0.6, 1], [-0.6, -1]), "plant.auto_arm=true"])
    causes = {"a": "m from the box: millimetres?", "b": "'rig', from which no transform leads to 'hill'"}
    for agent, cause in causes.items():
        assert wait_for_diagnosis(table, probe, agent, cause)["level"] == 2
    wait_for(
        lambda: (answer := probe.call("arm")) and not answer[0] and all(c in answer[1] for c in causes.values()), "both"
    )
    launch.terminate()
    assert launch.finish() == 1
    page = write_report(bench.folder / "run").read_text(encoding="utf-8")
    assert "Not armed" in page
    assert "millimetres?" in page
    assert "no transform" in page
    assert all(cause in launch.output for cause in causes.values())
    assert [table.thrust(name) for name in "ab"] == [[0, 0, 0]] * 2
    assert bench.summary()["steps"] == 0


def test_a_lab_that_says_map_flies_and_takes_goals_in_a_vehicles_own_frame(bench):
    table = Table(bench, {"a": [0.6, 0, math.pi / 2], "b": [-0.6, 0, 0]}, "--frame-id", "map")
    probe = bench.probe()
    goals = [
        {"name": "a", "goal": {"position": [0.6, 0, 0], "orientation_rpy_deg": [0, 0, 90]}},
        {"name": "b", "goal": {"position": [-0.6, 0, 0]}},
    ]
    launch = start(bench, "--use-sim-time", overrides=[f"agents={json.dumps(goals)}"])
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    probe.tell("goal", "a", 0.3, 0, 0, "a")
    probe.tell("goal", "b", -0.6, -0.2, 0, "map")
    probe.tell("goal", "b", 1, 1, 0, "odom")
    probe.diagnosis("b", lambda entry: "'odom', from which no transform leads to 'map'" in entry["last_note"])
    table.fly(80)
    launch.terminate()
    assert launch.finish() == 0, launch.output
    ends = [vehicle["cut_pose"] for vehicle in table.report()["agents"].values()]
    assert np.array(ends) == pytest.approx(np.array([[0.6, 0.3, math.pi / 2], [-0.6, -0.2, 0]]), abs=0.03)


def test_states_and_goals_are_transformed_through_tf(bench):
    table = Table(bench, STARTS)
    probe = bench.probe(env=with_tf2(bench.env))
    table.tell("frame a rig 0.8")
    launch = start(bench, "--use-sim-time", overrides=[pair([0.6, 0.3], [-0.6, 0])], env=with_tf2(bench.env))
    wait_for_diagnosis(table, probe, "a", "no transform")
    probe.tell("transform", "/tf_static", "hill", "rig", 0, 0.8, 0)
    probe.tell("transform", "/tf", "rig", "dock", -0.6, -1, 0)
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)

    def is_on_its_way():
        probe.tell("goal", "b", 0, -0.1, 0, "dock")
        time.sleep(0.5)
        table.fly(10)
        return any(entry.get("arrived") == "False" for entry in probe.heard("b"))

    wait_for(is_on_its_way, "the goal")
    table.fly(70)
    launch.terminate()
    assert launch.finish() == 0, launch.output
    ends = [vehicle["cut_pose"][:2] for vehicle in table.report()["agents"].values()]
    assert np.array(ends) == pytest.approx(np.array([[0.6, 0.3], [-0.6, -0.3]]), abs=0.03)


def test_states_that_all_name_odom_are_corrected_by_map(bench):
    table = Table(bench, STARTS)
    probe = bench.probe(env=with_tf2(bench.env))
    for name in STARTS:
        table.tell(f"frame {name} odom 0.8")
    probe.tell("transform", "/tf", "map", "odom", 0, 0.8, 0)
    launch = start(bench, "--use-sim-time", overrides=[pair([0.6, 0], [-0.6, 0])], env=with_tf2(bench.env))
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    table.fly(3)
    launch.terminate()
    assert launch.finish() == 0, launch.output
    assert dmpc.load_run(bench.folder / "run").states[0, :, :3] == pytest.approx(np.array([*STARTS.values()]), abs=0.01)


def test_a_wrong_yaw_cuts_the_thrust_until_arming_and_a_frozen_pose_brakes(bench):
    table = Table(bench, STARTS)
    probe = bench.probe()
    table.tell(f"turn a {math.pi}")
    goals = [
        {"name": "a", "goal": {"position": [0.6, 1, 0], "orientation_rpy_deg": [0, 0, 180]}},
        {"name": "b", "goal": {"position": [-0.6, 0, 0]}},
    ]
    launch = start(bench, "--use-sim-time", overrides=[f"agents={json.dumps(goals)}"])
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    table.fly(20)
    entry = probe.diagnosis("a", lambda entry: "is its yaw wrong" in entry["message"])
    assert (entry["level"], entry["mode"]) == (2, "disarmed")
    # A diagnosis names the first failure since the one before, which may so far have been that `a` was off its plan.
    for _ in range(2):  # the first may have been on its way already
        probe.diagnosis("b", bool)
    table.fly(2)
    probe.diagnosis("b", lambda entry: "a has cut its thrust" in entry["message"], since=0)
    assert probe.call("hold")[0]
    probe.diagnosis("b", lambda entry: entry["mode"] == "holding")
    table.tell("turn a 0")
    table.fly(5)
    assert not any(table.thrust("a"))

    assert probe.call("arm")[0]
    probe.diagnosis("a", lambda entry: entry["mode"] == "armed")
    table.fly(50)
    probe.diagnosis("a", lambda entry: entry["certificate"] == "certified")
    table.tell("freeze a")
    table.fly(60)
    probe.diagnosis("a", lambda entry: "/a/pose is frozen" in entry["message"])
    launch.terminate()
    assert launch.finish() == 1
    assert table.report()["agents"]["a"]["speed"] < 0.02
    page = write_report(bench.folder / "run").read_text(encoding="utf-8")
    assert all(words in page and words in launch.output for words in ("is its yaw wrong", "is frozen"))


def test_a_rehearsal_over_ros_is_the_one_in_simulate(bench):
    faults = [
        {"agent": "sc1", "bunch": 0.07},
        {"agent": "sc2", "time": 1, "frozen": True},
        {"agent": "sc3", "frame": "rig", "time": 2},
    ]
    plant = {
        "model": "continuous",
        "source": "pose",
        "sensor_rate": 50,
        "command_delay": 0.1,
        "noise": {"position": 0.001},
    }
    path = bench.write(swap(steps=25, plant=plant, faults={"sensor": faults}))
    launch = bench.launch(path, "--speed", "0")
    assert launch.finish() == 1, launch.output
    flown = dmpc.load_run(bench.folder / "run")
    simulated = dmpc.simulate(path)
    assert flown.states == pytest.approx(simulated.states, abs=1e-6)
    assert flown.summary["alarms"] == simulated.summary["alarms"]
    assert len(simulated.summary["alarms"]) == 3
