"""What a launch with a bridge starts, and what it refuses."""

import json
import os
import subprocess
import sys

import pytest
from nodes.graph_harness import CLI, ROOT, TIMEOUT
from tf2_overlay import with_bridges

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.errors import LaunchError, MissingDependencyError
from budget_dmpc_ros.launching.graph import BAD_INPUT, NodeSpec
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.bridges import kinds

PREPARE = """
import dataclasses, json, sys
from pathlib import Path
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.cli.launcher.preparation import prepare
for number, values in enumerate(json.loads(sys.argv[1])):
    graph, _ = prepare(LaunchOptions(**values), Path(str(number)))
    print(json.dumps(dataclasses.asdict(graph)))
"""


def python(folder, *arguments, env):
    env = env | {"PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), env.get("PYTHONPATH")]))}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=TIMEOUT)


def test_a_relay_goes_with_each_agent_and_object(tmp_path):
    whole = {"scenario": "bsk_swap", "bridge": "basilisk", "overrides": ["objects=[{name: chief}]"]}
    lab = {"scenario": "air_bearing", "run_id": "one", "nodes": ["sc2"], "overrides": ["vehicle.thrust_frame=hill"]}
    launches = [whole, whole | {"use_sim_time": True}, lab | {"ros_arguments": ["-p", "bridge:=px4"]}, lab]
    done = python(tmp_path, "-c", PREPARE, json.dumps(launches), env=with_bridges(os.environ))
    assert done.returncode == 0, done.stderr
    unclocked, clocked, one, none = map(json.loads, done.stdout.splitlines())
    relays = [node["name"] for node in clocked["nodes"] if node["role"] == "relay"]
    assert relays == ["bskSat0_relay", "bskSat1_relay", "bskSat2_relay", "chief_relay"]
    assert "give --use-sim-time" in unclocked["advice"][-1]
    assert "warning" not in str(clocked["advice"])
    assert [node["name"] for node in one["nodes"]] == ["sc2", "sc2_relay"]
    assert len(none["nodes"]) == 1
    assert "carry only commands" in one["advice"][-2]
    assert "set vehicle.thrust_frame to body" in one["advice"][-1]


def test_only_a_relay_is_restarted_and_only_if_it_has_died():
    relay = NodeSpec("relay", "a_relay", {})
    agent = NodeSpec("agent", "a", {})
    assert [relay.restarts_after(status) for status in (-9, -11, 1, 0, BAD_INPUT)] == [True, True, True, False, False]
    assert not agent.restarts_after(-9)


def test_a_bridge_prefix_for_an_unknown_agent_is_refused(tmp_path):
    arguments = "launch", "air_bearing", "--bridge", "px4", "--ros-args", "-p", "bridge_prefix.sc9:=/snap"
    done = python(tmp_path, *CLI, *arguments, env=with_bridges(os.environ))
    assert done.returncode == 2
    assert "'sc9' is not one of sc1, sc2, sc3" in done.stderr


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("mavros", [], "'mavros' is unknown; give basilisk or px4"),
        ("px4", ["plant.model=continuous"], "needs plant.model: external, not continuous"),
        ("px4", ["plant.on_silence=follow"], "follow cannot hold"),
        ("basilisk", ["agents.sc2.name=sc1_relay"], "sc1_relay is also the name of a relay"),
    ],
)
def test_a_scenario_that_a_bridge_cannot_fly_is_refused(name, overrides, words):
    with pytest.raises(LaunchError, match=words):
        kinds.choose_bridge(name, load_scenario("air_bearing", overrides))


def test_a_missing_package_is_named_with_where_to_get_it_before_anything_starts(tmp_path):
    (tmp_path / "bsk_msgs").mkdir()
    (tmp_path / "bsk_msgs/__init__.py").touch()  # it hides any that is installed
    done = python(tmp_path, *CLI, "launch", "bsk_swap", "--bridge", "basilisk", env=dict(os.environ))
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "runs").exists()
    assert "needs the package bsk_msgs. Clone https://github.com/DISCOWER/bsk-msgs" in done.stderr


@pytest.mark.parametrize("needed", ["Wrench.thrust_and_torque", "Thrust"])
def test_a_package_that_is_too_old_is_named_with_what_it_lacks(needed):
    assert kinds.BridgeSpec("any", "geometry_msgs", ("Wrench.force",), "its home").import_messages()
    with pytest.raises(MissingDependencyError, match=f"has no {needed}. Clone its home"):
        kinds.BridgeSpec("any", "geometry_msgs", (needed,), "its home").import_messages()


def test_a_relays_prefix_and_full_scale_parameters_are_checked():
    assert settings.check_names({"bridge_prefix.sc1": "/snap", "full_thrust": 3.0, "full_torque": 1}) == []
    assert [settings.checked_prefix("p", text) for text in ("/", "snap", "/lab/snap/")] == ["", "snap", "/lab/snap"]
    for text in ("", "a b", "1a", "a//b"):
        with pytest.raises(LaunchError, match="parameter p: ROS cannot use"):
            settings.checked_prefix("p", text)
    assert settings.checked_full_scale("full_thrust", 3, 2.9993) == 3
    for value in (2.0, "3", True, float("nan"), float("inf")):
        with pytest.raises(LaunchError, match=r"full_thrust: .* give the scenario's 2\.999 or more"):
            settings.checked_full_scale("full_thrust", value, 2.9993)
