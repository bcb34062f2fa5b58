"""The relays, between real nodes and vehicles that speak only a bridge's messages. Each test drives their /clock."""

import functools
import json
import math
import os
import signal

import pytest
from nodes.graph_harness import wait_for
from nodes.lab_harness import Table, arm, fly_until_recorded, pair, preflight, start
from tf2_overlay import with_bridges

from budget_dmpc_ros import audit

ALONE = "agents=[{name: a, goal: {position: [0, 0, 0]}}]"
PX4_INPUTS = ["offboard_control_mode", "vehicle_thrust_setpoint", "vehicle_torque_setpoint"]


def table_of(bench, bridge, starts, *options):
    return Table(bench, starts, "--bridge", bridge, *options, program="bridged_table.py", env=with_bridges(bench.env))


def launch_with(bench, bridge, *arguments, overrides):
    overrides = ["plant.source=odom", *overrides]
    flags = "--bridge", bridge, "--use-sim-time"
    return start(bench, *flags, *arguments, overrides=overrides, env=with_bridges(bench.env))


def relay_alone(bench, bridge, *arguments):
    return launch_with(bench, bridge, "--nodes", "a_relay", "--run-id", "one", *arguments, overrides=[ALONE])


def push_until_applied(table, name, wanted):
    """Command 1.5 N forward, 0.6 N to the left and 0.18 N m anticlockwise, until the vehicle applies what is wanted."""
    wait_for(lambda: table.tell("wrench a 1.5 0.6 0.18") or table.thrust(name) == pytest.approx(wanted), "the thrust")


@pytest.mark.parametrize(
    ("bridge", "starts", "end", "twist"),
    [
        # North, east and heading. Our yaw of 30° is a heading of 60°, and no start is at a multiple of 45°.
        ("px4", {"a": [0.2, 0.7, 2.1], "b": [-0.1, -0.6, 0.4]}, [0.5, 0.4, math.radians(60)], "body"),
        ("basilisk", {"a": [0.7, 0.2, -0.5], "b": [-0.6, -0.1, 1.1]}, [0.4, 0.5, math.radians(30)], "world"),
    ],
)
def test_two_vehicles_fly_certified_through_a_bridge(bench, bridge, starts, end, twist):
    settings = [pair([0.4, 0.5], [-0.5, -0.4]), "agents.a.goal.orientation_rpy_deg=[0, 0, 30]"]
    launch = launch_with(bench, bridge, overrides=[*settings, f"plant.twist_frame={twist}"])
    probe = bench.probe()
    table = table_of(bench, bridge, starts)
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    wait_for(lambda: table.fly(10) and bench.summary().get("arrived"), "the goals")
    assert table.seen("a")["inputs"] == (PX4_INPUTS if bridge == "px4" else ["cmd_force", "cmd_torque"])
    assert not any("twist" in entry["alarms"] for entry in probe.heard("a"))
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0, launch.output
    assert table.report()["agents"]["a"]["pose"] == pytest.approx(end, abs=0.03)
    assert bench.summary()["certified"]
    assert audit(bench.folder / "run").passed


def test_basilisks_relay_cuts_the_thrust_on_silence_and_as_it_ends_and_repeats_no_state(bench):
    launch = relay_alone(bench, "basilisk", "--ros-args", "-p", "bridge_prefix.a:=/bskSat0")
    table = table_of(bench, "basilisk", {"a": [0, 0, 0], "bskSat0": [1, 0, 0]})
    table.let_pass_until(lambda: table.seen("a")["states"], "a state")
    push_until_applied(table, "bskSat0", [1.5, 0.6, 0.18])
    table.tell("drop bskSat0 1000")
    dropped = table.let_pass(0)
    table.let_pass_until(lambda: not any(table.thrust("bskSat0")), "the thrust to be cut")
    wait_for(
        lambda: "the thrust is cut" in launch.output and "bskSat0/bsk/out/hill_trans_state is silent" in launch.output,
        "why",
    )
    assert table.seen("a")["stamp"] <= dropped + 1e-6
    assert table.seen("a")["setpoints"] == 0
    push_until_applied(table, "bskSat0", [1.5, 0.6, 0.18])
    launch.terminate()
    assert launch.finish() == 0
    wait_for(lambda: not any(table.thrust("bskSat0")), "its last zero")


def test_px4s_relay_keeps_the_heartbeat_yields_to_a_pilot_and_withholds_invalid_states(bench):
    launch = relay_alone(bench, "px4", "--ros-args", "-p", "full_thrust:=6.0")
    table = table_of(bench, "px4", {"a": [0, 0, 0]})
    halved = [0.75, -0.3, -0.18]

    def over_ten_heartbeats(count):
        before = table.seen("a")
        wait_for(lambda: table.seen("a")["heartbeats"] >= before["heartbeats"] + 10, "heartbeats")
        return table.seen("a")[count] - before[count]

    table.let_pass_until(lambda: table.seen("a")["states"], "a state")
    assert over_ten_heartbeats("setpoints")  # with no agent, and a clock at rest
    assert table.thrust("a") == [0, 0, 0]
    push_until_applied(table, "a", halved)
    table.let_pass_until(lambda: not any(table.thrust("a")), "the thrust to be cut")

    push_until_applied(table, "a", halved)
    table.tell("mode a manual")
    table.let_pass_until(lambda: table.tell("wrench a 1 0 0") or "not in offboard mode" in launch.output, "the warning")
    wait_for(lambda: not over_ten_heartbeats("setpoints"), "the setpoints to end")
    assert table.thrust("a") == [0, 0, 0]

    table.tell("lose a")
    table.let_pass_until(lambda: "PX4 says that its position is invalid" in launch.output, "the cause")
    lost = table.let_pass(0)
    table.let_pass(3)
    assert not over_ten_heartbeats("states")
    assert table.seen("a")["stamp"] <= lost


@pytest.mark.parametrize("bridge", ["px4", "basilisk"])
def test_a_killed_relay_is_started_again_and_cuts_the_thrust(bench, bridge):
    launch = relay_alone(bench, bridge)
    table = table_of(bench, bridge, {"a": [0, 0, 0]})
    table.let_pass_until(lambda: table.seen("a")["states"], "a state")
    wait_for(lambda: table.tell("wrench a 1.5 0 0") or any(table.thrust("a")), "the thrust")
    os.kill(launch.node("a_relay"), signal.SIGKILL)
    wait_for(lambda: "a_relay died with status -9, and is started again" in launch.output, "the restart")
    wait_for(lambda: not any(table.thrust("a")), "the new relay's zeros")
    wait_for(lambda: table.tell("wrench a 1.5 0 0") or any(table.thrust("a")), "the new relay to pass on a command")
    os.kill(launch.node("a_relay"), signal.SIGTERM)
    assert launch.finish() == 0
    assert launch.output.count("started again") == 1


def test_px4s_relay_passes_no_thrust_while_a_status_topic_is_silent_and_names_it(bench):
    launch = relay_alone(bench, "px4", "--ros-args", "-p", "full_thrust:=3.0")
    table = table_of(bench, "px4", {"a": [0, 0, 0]}, "--withhold", "mode")

    def is_refused_for(topic, since):
        table.tell("wrench a 1.5 0.6 0.18")
        words = f"no thrust is passed on: /a/fmu/out/{topic} is silent (1 publishers)"
        return words in launch.output[since:] and table.seen("a")["setpoints"] and not any(table.thrust("a"))

    table.let_pass_until(lambda: is_refused_for("vehicle_control_mode", 0), "the mode to be missed")
    assert table.seen("a")["strongest"] == 0
    for withheld, topic in (("position", "vehicle_local_position_v1"), ("mode", "vehicle_control_mode")):
        table.tell("withhold a none")
        table.let_pass(1)
        push_until_applied(table, "a", [1.5, -0.6, -0.18])
        since = len(launch.output)
        table.tell(f"withhold a {withheld}")
        table.let_pass(20)
        wait_for(functools.partial(is_refused_for, topic, since), f"{topic} to be missed")


def test_preflight_names_a_topic_without_which_the_relay_would_not_thrust(bench):
    table = table_of(bench, "px4", {"a": [0, 0, 0]}, "--withhold", "mode")
    arguments = "--bridge", "px4", "--seconds", "1", "--set", "plant.source=odom", "--set", ALONE
    status, output = preflight(bench, table, *arguments, env=with_bridges(bench.env))
    assert status == 1
    assert "a's relay would pass on no thrust: /a/fmu/out/vehicle_control_mode is silent" in output


def test_preflight_reads_a_bridge_and_sends_it_nothing(bench):
    table = table_of(bench, "px4", {"a": [0.2, 0.7, 2.1]})
    arguments = "--bridge", "px4", "--json", "--set", "plant.source=odom", "--set", ALONE
    status, output = preflight(bench, table, *arguments, env=with_bridges(bench.env))
    vehicle = json.loads(output)["vehicles"]["a"]
    assert status == 0
    assert vehicle["topic"] == "/a/fmu/out/vehicle_odometry"
    assert "nobody subscribes" not in output
    assert 0.00025 < vehicle["noise"]["position"] < 0.001
    seen = table.seen("a")
    assert (seen["setpoints"], seen["heartbeats"], seen["states"], seen["inputs"]) == (0, 0, 0, [])


@pytest.mark.parametrize(
    ("option", "theirs", "ours"),
    [
        ("--odometry", "vehicle_odometry_v1", "vehicle_odometry"),
        ("--position", "vehicle_local_position", "vehicle_local_position_v1"),
    ],
)
def test_firmware_of_another_version_is_named_and_not_read(bench, option, theirs, ours):
    launch = relay_alone(bench, "px4")
    table = table_of(bench, "px4", {"a": [0, 0, 0]}, option, theirs)
    words = f"PX4 publishes /a/fmu/out/{theirs}, but this px4_msgs is for /a/fmu/out/{ours}"
    table.let_pass_until(lambda: words in launch.output, "the cause")
    assert table.seen("a")["states"] == 0
