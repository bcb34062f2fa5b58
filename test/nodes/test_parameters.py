"""Parameters and remappings in real nodes, launched and started by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
from nodes.graph_harness import PATIENT, ROOT, wait_for

from budget_dmpc_ros import audit, load_run, load_scenario, simulate

KEYS = {"steps": 6, "controller": {"sample_time": 0.2}, "formation": {"radius": 1.4}}
OVERRIDES = ["steps=6", "controller.sample_time=0.2", "formation.radius=1.4"]


def start(bench, role, *rules, arguments=()):
    words = [word for rule in rules for word in ("-p", rule)]
    return bench.python(ROOT / "scripts" / f"{role}_node", "--ros-args", *arguments, *words)


def assert_flew(bench, overrides):
    run = load_run(bench.folder / "run")
    wanted = load_scenario("three_agents", [*overrides, PATIENT])
    assert run.certified
    assert audit(run.folder).passed
    assert load_scenario(run.folder / "scenario.yaml") == wanted
    np.testing.assert_allclose(run.states, simulate(wanted).states, rtol=0, atol=1e-6)


def test_nodes_started_by_hand_fly_and_record_the_keys_of_a_parameter_file(bench):
    values = {"scenario": "three_agents", "speed": 0, "network.patience": 120, "wheels": 4, **KEYS}
    file = bench.write({"/**": {"ros__parameters": values}, "recorder": {"ros__parameters": {"out": "unused"}}})
    given = ["--params-file", file]
    nodes = [start(bench, "recorder", f"recorder:out:={bench.folder / 'run'}", arguments=given)]
    nodes += [start(bench, role, arguments=given) for role in ("sync", "plant")]
    nodes += [start(bench, "agent", arguments=[*given, "-r", f"__node:=sc{number}"]) for number in (1, 2, 3)]
    assert [node.finish() for node in nodes] == [0] * 6, [node.output for node in nodes]
    assert "parameter wheels is ignored" in nodes[1].output
    assert_flew(bench, OVERRIDES)


def test_a_launch_flies_a_parameter_file_under_its_own_arguments(bench):
    theirs = {"scenario": "swap6", "speed": 1e-4, "run_id": "x", **KEYS}  # the launch's own must override these
    file = bench.write({"/lab/*": {"ros__parameters": theirs}})
    arguments = "--speed", 0, "--run-id", "1e3", "--ros-args", "--params-file", file, "-r", "__ns:=/lab"
    launch = bench.launch("three_agents", *arguments, overrides=["steps=4"])
    assert launch.finish() == 0, launch.output
    assert_flew(bench, [*OVERRIDES, "steps=4"])


def test_remappings_and_parameters_reach_every_node(bench):
    remaps = "-r", "__ns:=/lab", "-r", "sc1/odom:=/mocap/one", "-r", "sync:hold:=pause", "-p", "steps:=100000"
    launch = bench.launch("gather3", "--namespace", "one", "--ros-args", *remaps, "-p", "use_sim_time:=true")
    probe = bench.probe("/lab/one")
    probe.diagnosis("lab/one/sc1", lambda entry: entry["certificate"] == "certified")
    assert probe.call("pause") == [True, "hold ordered"]
    probe.diagnosis("lab/one/sc1", lambda entry: entry["mode"] == "holding")
    probe.tell("get", "sc2", "steps", "use_sim_time")
    assert wait_for(lambda: probe.heard("parameters"), "the parameters") == [[100000, True]]
    launch.terminate()
    assert launch.finish() == 1


def test_a_graph_flies_without_the_parts_of_rclpy_that_humble_lacks(bench):
    launch = bench.launch("three_agents", "--speed", 0, program=[Path(__file__).with_name("humble_rclpy.py")])
    assert launch.finish() == 0, launch.output
    assert_flew(bench, [])


@pytest.mark.parametrize(
    ("role", "rules", "words"),
    [
        ("sync", [], "parameter scenario: is not set"),
        ("sync", ["scenario:=gather3", "speed:=fast"], "parameter speed: 'fast'"),
        ("sync", ["scenario:=gather3", "sped:=2"], "parameter sped is unknown; did you mean speed?"),
        ("sync", ["scenario:=gather3", "use_sim_time:=maybe"], "'use_sim_time'"),
        ("sync", ["scenario"], "ROS cannot start with its arguments"),
        ("plant", ["scenario:=gather3", "controller.horizon:=1"], "parameter controller.horizon: must be at least 2"),
        ("agent", ["scenario:=gather3", "agent:=7"], "parameter agent: the scenario has no '7'"),
        ("visualiser", ["scenario:=gather3", "goal_agent:=7"], "'goal_agent'"),
        ("recorder", ["scenario:=gather3", "out:=[a]"], "parameter out: must be text"),
    ],
)
def test_a_nodes_mistake_has_status_2_and_the_parameters_name(bench, role, rules, words):
    node = start(bench, role, *rules)
    assert node.finish() == 2, node.output
    assert words in node.output, node.output


def test_a_recorder_never_flies_another_scenario_than_its_folder_holds(bench):
    file = bench.write(load_scenario("gather3").model_dump())
    node = start(bench, "recorder", f"scenario:={file}", f"out:={bench.folder}", "steps:=3")
    assert node.finish() == 2
    assert "parameter out: " in node.output
    assert json.loads(file.read_text())["steps"] != 3
    assert not (bench.folder / "states.csv").exists()
