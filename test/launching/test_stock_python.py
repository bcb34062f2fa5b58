"""The launch files under a Python that has only what a stock ROS has. launch and launch_ros are not here to run."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from nodes.graph_harness import ROOT, TIMEOUT

from budget_dmpc_ros import load_scenario

STOCK = {*sys.stdlib_module_names, "yaml", "launch", "launch_ros"}
PREPARE = ROOT / "scripts" / "prepare_launch"
# What the launch description does before it makes any action.
ASK = """
import dataclasses, importlib.util, json, sys
from pathlib import Path
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.launching import arguments, child, dds
assert not importlib.util.find_spec("pydantic") and not importlib.util.find_spec("numpy")
values = {"scenario": "", **{name: text for name, (text, _) in arguments.LAUNCH_ARGUMENTS.items()}}
values |= eval(sys.argv[1])
try:
    graph = child.prepare_in_child(sys.argv[2:], arguments.launch_options(values, "three_agents"), Path("scratch"))
    print(json.dumps(dataclasses.asdict(graph) | {"environment": dds.node_environment({}, network=True)}))
except LaunchError as error:
    print(json.dumps({"error": str(error)}))
"""


def imports(path):
    """The modules that a file names, at any depth."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def outside_imports(path):
    """The outside packages that a file needs, through any of ours."""
    outside = set()
    waiting = [path]
    seen = set()
    while waiting:
        seen.add(file := waiting.pop())
        for module in imports(file):
            if (top := module.partition(".")[0]) != "budget_dmpc_ros":
                outside.add(top)
            elif (ours := ROOT / f"{module.replace('.', '/')}.py").exists() and ours not in seen:
                waiting.append(ours)
    return outside


@pytest.mark.parametrize(
    "path", [*ROOT.glob("launch/*.py"), *ROOT.glob("budget_dmpc_ros/launching/*.py")], ids=lambda path: path.name
)
def test_launching_imports_only_what_a_stock_ros_has(path):
    assert outside_imports(path) <= STOCK


def test_the_import_check_follows_the_packages_own_modules():
    assert "launch_ros" in outside_imports(ROOT / "launch/formation.launch.py")
    assert "pydantic" in outside_imports(ROOT / "budget_dmpc_ros/cli/launch.py")


@pytest.fixture
def ask(tmp_path):
    def run(values, command=(sys.executable, PREPARE)):
        (tmp_path / "scratch").mkdir()
        done = subprocess.run(
            [sys.executable, "-S", "-c", ASK, repr(values), *command],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_a_child_loads_the_scenario_with_all_that_a_parent_has_set(ask, tmp_path):
    (file := tmp_path / "lab.yaml").write_text("/lab/**: {ros__parameters: {formation: {count: 2}, speed: 0}}")
    inherited = [("use_sim_time", True), ("world.box", (7.0, 7.0, 7.0)), ("robot_name", "r2"), str(file)]
    values = {"ros_namespace": "/lab", "namespace": "one", "global_params": inherited, "out": "run"}
    graph = ask(values | {"ros_remaps": [("sc1/odom", "state")], "set": "coupling.max_distance=4"})
    assert graph["namespace"] == "/lab/one"
    assert graph["advice"] == []
    assert [node["name"] for node in graph["nodes"]] == ["recorder", "sync", "plant", "sc1", "sc2"]
    assert all(node["parameters"]["speed"] == 0 and "use_sim_time" not in node["parameters"] for node in graph["nodes"])
    assert load_scenario(graph["nodes"][0]["parameters"]["scenario"]).world.box == [7, 7, 7]
    assert graph["environment"]["OPENBLAS_NUM_THREADS"] == "1"


def test_a_host_without_the_recorder_keeps_its_scenario_after_the_child_has_gone(ask, tmp_path):
    (node,) = ask({"nodes": "sc2"})["nodes"]
    assert Path(node["parameters"]["scenario"]).is_file()
    assert not (tmp_path / "runs").exists()


def test_a_bad_scenario_is_an_ordinary_error_which_launch_cleans_up_after(ask):
    assert "'nowhere.yaml' is neither a file" in ask({"scenario": "nowhere.yaml"})["error"]


def test_a_child_without_the_packages_says_which_and_how_to_get_them(ask):
    error = ask({}, command=(sys.executable, "-S", PREPARE))["error"]
    assert "lacks casadi, daqp" in error
    assert "pip install -r" in error
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("command", "words"),
    [(["/nonexistent/python3"], "could not be loaded"), (["sh", "-c", "kill -9 $$"], "cut short, with status -9")],
)
def test_a_child_that_gives_no_answer_is_reported(ask, command, words):
    assert words in ask({}, command)["error"]
