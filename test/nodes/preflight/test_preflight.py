"""`budget-dmpc preflight` against the test table. test_findings.py has each finding, without ROS."""

import json

import pytest
import yaml
from nodes.graph_harness import CLI
from nodes.lab_harness import Table, pair, preflight
from tf2_overlay import with_tf2

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.cli.main import main

STARTS = {"sc1": [1.2, 0, 0.3], "sc2": [-0.6, 1.04, 2.0], "sc3": [-0.6, -1.04, -1.0]}


def test_a_sound_table_is_measured_and_gets_no_command(bench):
    table = Table(bench, STARTS, "--namespace", "/lab", "--noise", "0.002", "--yaw-noise", "0.005")
    status, output = preflight(bench, table, "--namespace", "lab")
    assert status == 0, output
    assert "sc2: /lab/sc2/pose" in output, output
    assert "in the frame 'hill'" in output, output
    pasted = output[output.index("\nplant:") :]
    plant = yaml.safe_load(pasted)["plant"]
    assert 0.001 < plant["noise"]["position"] < 0.004
    assert 0.0025 < plant["noise"]["attitude"] < 0.01
    bound = load_scenario("air_bearing", [f"plant={json.dumps(plant)}"]).controller.tracking_bound
    assert f"the tracking bound is {bound:.3g} m" in pasted
    assert "least spacing" in pasted
    assert [table.commands(name) for name in STARTS] == [0, 0, 0]


def test_millimetres_y_up_a_stray_frame_and_a_silent_topic_are_each_named(bench):
    table = Table(bench, STARTS)
    for fault in ("scale sc1 1000", "y_up sc2", "frame sc3 rig 0.8"):
        table.tell(fault)
    fourth = "--set", "agents.3={name: sc4, goal: {position: [1.4, 0, 0]}}"
    status, output = preflight(bench, table, "--json", *fourth, "--ros-args", "-r", "sc4/pose:=/mocap/sc4")
    found = json.loads(output)
    assert status == 1
    assert not found["could_fly"]
    causes = {name: " ".join(vehicle["causes"]) for name, vehicle in found["vehicles"].items()}
    assert "millimetres?" in causes["sc1"]
    assert "is y up?" in causes["sc2"]
    assert "'rig', from which no" in causes["sc3"]
    assert causes["sc4"].startswith("/mocap/sc4 is silent (0 publishers); PoseStamped is published on /sc")
    assert all(f"/{name}/pose" in causes["sc4"] for name in STARTS)
    assert found["vehicles"]["sc4"]["warnings"] == ["nobody subscribes to /sc4/cmd_wrench"]


def test_states_in_a_frame_that_tf_knows_are_accepted(bench):
    table = Table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 1.2, 0]})
    probe = bench.probe(env=with_tf2(bench.env))
    table.tell("frame b rig -1.0")  # in which it would be outside the box
    probe.tell("transform", "/tf_static", "hill", "rig", 0, -1, 0)
    probe.tell("get", "probe", "use_sim_time")
    table.let_pass_until(lambda: probe.heard("parameters"), "the transform")
    status, output = preflight(bench, table, "--set", pair([0.6, 1], [-0.6, -1]), env=with_tf2(bench.env))
    assert status == 0, output
    assert "in the frame 'rig'" in output, output


def test_a_clock_that_nobody_publishes_and_the_wrong_source_are_named(bench):
    table = Table(bench, STARTS, "--odom", "body")
    table.tell("mute")
    table.let_pass(1)
    process = bench.python(*CLI, "preflight", "air_bearing", "--use-sim-time", "--seconds", "1")
    assert process.finish() == 1
    assert "the ROS clock stands still" in process.output
    assert "plant.source: odom would read /sc1/odom" in process.output
    assert "plant:" not in process.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["swap6"], "add --set plant.model=external"),
        (["air_bearing", "--seconds", "0"], "--seconds 0 is impossible"),
        (["air_bearing", "--seconds", "nan"], "--seconds nan is impossible"),
        (["air_bearing", "--bridge", "mavros"], "give basilisk or px4"),
        (["air_bearing", "--ros-args", "-p", "use_sim_tim:=true"], "did you mean use_sim_time?"),
    ],
)
def test_bad_input_is_refused_before_it_listens(arguments, words, capsys):
    assert main(["preflight", *arguments]) == 2
    assert words in capsys.readouterr().err
