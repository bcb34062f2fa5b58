"""What is settled before any node starts: the scenario with its parameters, and the node list."""

import json
import subprocess
import sys

import pytest
from nodes.graph_harness import ROOT, TIMEOUT

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.cli.launcher.preparation import prepare
from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.launching.arguments import LaunchOptions


@pytest.fixture
def prepared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*rules, file=None, **options):
        arguments = [word for rule in rules for word in ("-p", rule)]
        if file:
            (tmp_path / "parameters.yaml").write_text(json.dumps(file))
            arguments += ["--params-file", "parameters.yaml"]
        options = {"default_scenario": "gather3", "ros_arguments": arguments, **options}
        return prepare(LaunchOptions(**options), tmp_path / "scratch")[0]

    return run


def scenario_of(graph):
    return load_scenario(graph.nodes[0].parameters["scenario"])


def test_a_graph_lists_its_nodes_and_only_a_simulated_run_has_vital_ones(prepared):
    graph = prepared(visualise=True)
    assert [(node.name, node.role, node.vital) for node in graph.nodes] == [
        ("recorder", "recorder", True),
        ("sync", "sync", False),
        ("plant", "plant", True),
        *((f"sc{number}", "agent", False) for number in (1, 2, 3)),
        ("visualiser", "visualiser", False),
    ]
    external = prepared(scenario="air_bearing")
    assert [node.name for node in external.nodes if node.vital or node.role == "plant"] == []


def test_scenario_keys_as_parameters_are_overrides_and_what_is_derived_follows(prepared):
    keys = {"controller": {"sample_time": 0.2}, "plant.frame_id": "7", "world.keep_out": "[]", "steps": "null"}
    keys |= {"agents.0.goal.position": [2.0, 1.0, 0.5], "faults.pushes": "[{time: 1, agent: sc1}]"}
    graph = prepared("scenario:=swap6", "plant.noise.attitude_deg:=1", file={"/**": {"ros__parameters": keys}})
    overrides = ["controller.sample_time=0.2", "plant.frame_id='7'", "steps=null", "plant.noise.attitude_deg=1"]
    overrides += ["agents.sc1.goal.position=[2, 1, 0.5]", "faults.pushes=[{time: 1, agent: sc1}]", "world.keep_out=[]"]
    assert scenario_of(graph) == load_scenario("swap6", overrides)


def test_the_entries_of_a_list_may_come_in_any_order(prepared):
    entries = {f"faults.reject_solver_at.{index}": index for index in range(11, -1, -1)}
    graph = prepared(file={"/**": {"ros__parameters": entries}})
    assert scenario_of(graph).faults.reject_solver_at == list(range(12))


def test_an_argument_overrides_a_parameter_which_overrides_the_default(prepared):
    rules = "scenario:=tight4", "speed:=3", "run_id:=7", "out:=here", "seed:=1", "use_sim_time:=true"
    own = prepared(*rules).nodes[0].parameters
    assert (own["speed"], own["run_id"], "use_sim_time" in own) == (3.0, "7", False)
    assert own["out"].endswith("/here")
    assert len(load_scenario(own["scenario"]).agents) == 4
    graph = prepared(*rules, scenario="swap6", speed=0, run_id="x", out="y", overrides=["seed=2"], use_sim_time=False)
    own = graph.nodes[0].parameters
    assert (own["speed"], own["run_id"], own["use_sim_time"], own["seed"]) == (0, "x", False, 2)
    assert (scenario_of(graph).seed, len(scenario_of(graph).agents)) == (2, 6)
    assert own["out"].endswith("/y")


def test_a_file_may_hold_two_formations_or_one_hosts_node(prepared):
    file = {f"/{name}/**": {"ros__parameters": {"seed": seed}} for name, seed in (("one", 1), ("two", 2))}
    assert scenario_of(prepared(file=file, namespace="/two")).seed == 2
    assert scenario_of(prepared(file={"sc2": {"ros__parameters": {"seed": 3}}}, nodes=["sc2"])).seed == 3


def test_unrelated_parameters_give_only_warnings(prepared):
    assert prepared("robot_name:=r2", "horizon:=5", "qos_overrides.a:=b").advice == [
        "parameter robot_name is ignored: it is neither a node's nor a key of the scenario",
        "parameter horizon is ignored; the scenario's key is controller.horizon",
    ]
    inherited = prepared("robot_name:=r2", "world:=empty.sdf", "step:=1", included=True)
    assert [line.split()[1] for line in inherited.advice] == ["world", "step"]


@pytest.mark.parametrize(
    ("rule", "options", "words"),
    [
        ("speed:=fast", {}, "parameter speed: 'fast' is impossible"),
        ("speed:=true", {}, "parameter speed: true is impossible"),
        ("speed:=.nan", {}, "parameter speed: nan is impossible"),
        ("speed:=2", {"scenario": "air_bearing"}, "1 on an external plant"),
        ("scenario:=5", {}, "parameter scenario: must be text"),
        ("run_id:=[1]", {}, "parameter run_id: must be text"),
        ("use_sim_time:=maybe", {}, "parameter use_sim_time: must be true or false"),
        ("steps:=many", {}, "^parameter steps: must be a whole number"),
        ("controller.horizn:=5", {}, "^parameter controller.horizn: unknown key; did you mean horizon"),
        ("controler.horizon:=5", {}, "parameter controler.horizon is unknown; did you mean controller"),
        ("plant:=continuous", {}, "parameter plant is a section .* such as plant.model"),
        ("coupling.min_distance:=50.0", {}, "parameter coupling.min_distance"),
        ("sc2:steps:=5", {}, "parameter steps: sync and sc2 are not given the same"),
        ("sync:speed:=0", {}, "parameter speed: sync and recorder"),
        ("a b:=1", {"included": True}, "ROS cannot start with its arguments: .*a b:=1"),
        ("steps", {}, "write name:=value"),
        ("seed:=1", {"ros_arguments": ["--params-file", "absent.yaml"]}, "absent.yaml cannot be read"),
        ("seed:=1", {"ros_arguments": ["--speed"]}, "--speed.*UnknownROSArgs"),
        ("seed:=1", {"nodes": ["sc9"]}, "no node 'sc9'"),
        ("plant.model:=external", {"nodes": ["plant"]}, "no node 'plant'"),
        ("plant.model:=external", {"nodes": ["sc1"]}, "need a run id"),
    ],
)
def test_a_mistake_is_named_and_claims_no_folder(prepared, tmp_path, rule, options, words):
    with pytest.raises(BudgetDmpcError, match=words):
        prepared(rule, **options)
    assert list(tmp_path.iterdir()) == []


def test_launch_without_ros_says_what_to_do():
    code = "import sys; sys.modules['rclpy'] = None; from budget_dmpc_ros.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "launch", "gather3"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "docs/installation.md" in done.stderr
    assert "budget-dmpc simulate" in done.stderr
