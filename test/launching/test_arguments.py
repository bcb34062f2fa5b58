"""Launch arguments, namespaces, `--ros-args` and the DDS environment."""

import json

import pytest
from nodes.graph_harness import Bench

from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, absolute_namespace, launch_options, split_command
from budget_dmpc_ros.launching.dds import PROFILE, dds_environment
from budget_dmpc_ros.launching.ros_arguments import RosParameters, remapped_namespace

NODES = "/sync", "/lab/sync", "/lab/sc1", "/lab/one/sc1", "/other/sc2"
FILE = """
/**:
  ros__parameters:
    anywhere: 1
    order: first
    nested: {deeper: {on: on, tiny: 1e-5, text: "1e-5", big: -.inf}, dotted.name: [1.0, 2.5]}
    words: [a, "2", null]
sync: {ros__parameters: {root: text, short: y}}
/lab/*: {ros__parameters: {one_level: +3, order: second}}
/**/sc1: {ros__parameters: {any_sc1: 'it''s', order: third}}
lab:
  one:
    sc1: {ros__parameters: {by_nesting: "[{radius: 1}]"}}
"""
ASK_RCL = """
import json, os, sys, rclpy
rclpy.init()
found = {}
for namespace, _, name in (node.rpartition("/") for node in json.loads(sys.argv[1])):
    node = rclpy.create_node(name, namespace=namespace, automatically_declare_parameters_from_overrides=True)
    values = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
    found[f"{namespace}/{name}"] = {name: values[name] for name in values.keys() - set(sys.argv[2].split())}
print(json.dumps(found, default=list), flush=True)
os._exit(0)
"""


def options(**values):
    defaults = {name: text for name, (text, _) in LAUNCH_ARGUMENTS.items()}
    return launch_options({"scenario": "", **defaults, **values}, "gather3")


def test_launch_arguments_become_options():
    parsed = options(
        set="steps=5; world.box=[9, 9, 9] seed=2", plant="continuous", nodes="[sync, sc1]", visualise="True"
    )
    assert parsed.overrides == ["steps=5", "world.box=[9, 9, 9]", "seed=2", "plant.model=continuous"]
    assert (parsed.nodes, parsed.visualise, parsed.rviz) == (["sync", "sc1"], True, False)
    assert (parsed.speed, parsed.use_sim_time) == (None, None)
    assert options(use_sim_time="false").use_sim_time is False
    assert options(speed="0").speed == 0


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"speed": "fast"}, "speed:=fast is not a number"),
        ({"rviz": "maybe"}, "rviz:=maybe is neither true nor false"),
        ({"use_sim_time": "maybe"}, "use_sim_time:=maybe"),
        ({"namespace": "my lab"}, "namespace 'my lab'"),
    ],
)
def test_a_bad_argument_is_named(values, words):
    with pytest.raises(LaunchError, match=words):
        options(**values)


@pytest.mark.parametrize(
    ("namespace", "pushed", "expected"),
    [
        ("", "", "/"),
        ("one/", "", "/one"),
        ("", "/lab", "/lab"),
        ("one", "/", "/one"),
        ("one", "/lab/left", "/lab/left/one"),
        ("/one", "/lab", "/one"),
        ("/", "/lab", "/"),
    ],
)
def test_only_a_relative_namespace_goes_below_a_pushed_one(namespace, pushed, expected):
    assert absolute_namespace(namespace, pushed) == expected


def test_ros_arguments_are_told_from_the_programs_own():
    command = ["launch", "--ros-args", "-r", "a:=b", "--", "x", "--", "--ros-args", "--ros-args", "-r", "__ns:=/lab"]
    own, for_ros = split_command(command)
    assert (own, for_ros) == (["launch", "x", "--"], ["-r", "a:=b", "-r", "__ns:=/lab"])
    assert remapped_namespace(for_ros) == "/lab"
    assert remapped_namespace(["-p", "__ns:=/lab"]) == ""


@pytest.mark.parametrize("rule", ["__node:=x", "sc1:__name:=x", "sc1:__ns:=/x"])
def test_a_remapping_that_would_break_up_the_formation_is_refused(rule):
    with pytest.raises(LaunchError, match=rule):
        remapped_namespace(["--remap", rule])


def test_parameters_are_read_as_rcl_reads_them(tmp_path):
    (file := tmp_path / "parameters.yaml").write_text(FILE)
    arguments = ["-p", "anywhere:=0", "--params-file", str(file), "--param", "order:=last", "-p", "sync:root:=a:=b"]
    with Bench(tmp_path) as bench:
        rclpys_own = "use_sim_time start_type_description_service"
        process = bench.python("-c", ASK_RCL, json.dumps(NODES), rclpys_own, "--ros-args", *arguments)
        assert process.finish() == 0, process.output
    ours = {node: RosParameters(arguments).for_node(node) for node in NODES}
    rcls = json.loads(process.output.splitlines()[-1])
    assert json.dumps(ours, sort_keys=True) == json.dumps(rcls, sort_keys=True)
    assert [ours[node]["order"] for node in NODES] == ["last", "second", "third", "third", "last"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("steps: 5", r"yaml:1: parameters belong under `/\*\*:`"),
        ("ros__parameters: {steps: 5}", "parameters belong under"),
        ("/**: {ros__parameters: {steps: 5}", "not valid YAML"),
        ("/**: &all {ros__parameters: {a: *all}}", "ROS does not read aliases"),
        ("/**: {ros__parameters: {world: {box: [1, 2.5, 3]}}}", "parameter world.box: .* write 1.0 for 1"),
        ("/**: {ros__parameters: {world.keep_out: [{radius: 1}]}}", "parameter world.keep_out: .* in quotes"),
    ],
)
def test_a_parameter_file_that_ros_would_refuse_is_explained(tmp_path, text, words):
    (file := tmp_path / "parameters.yaml").write_text(text)
    with pytest.raises(LaunchError, match=words):
        RosParameters(["--params-file", str(file)]).for_node("/sync")


def test_dds_stays_on_loopback_unless_told_otherwise():
    own = {PROFILE: "mine.xml", "ROS_STATIC_PEERS": "elsewhere"}
    assert dds_environment(own, network=True) == own
    assert dds_environment(own)[PROFILE] != "mine.xml"
    assert "ROS_STATIC_PEERS" not in dds_environment(own)
    cyclone = {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}
    assert dds_environment(cyclone)["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert dds_environment(cyclone | {"ROS_DISTRO": "humble"})["ROS_LOCALHOST_ONLY"] == "1"


def test_our_network_profile_does_not_undo_a_users_localhost_only():
    assert PROFILE in dds_environment({}, network=True)
    assert dds_environment({"ROS_LOCALHOST_ONLY": "1"}, network=True) == {"ROS_LOCALHOST_ONLY": "1"}
