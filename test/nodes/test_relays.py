"""The relays, between real nodes and vehicles that speak only a bridge's messages. Each test drives their /clock."""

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


def pushes(table, name, wanted):
    """Command 1.5 N forward, 0.6 N to the left and 0.18 N m anticlockwise, until the vehicle applies what is wanted."""
    wait_for(lambda: table.tell("push a 1.5 0.6 0.18") or table.thrust(name) == pytest.approx(wanted), "the thrust")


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
    launch, probe = launch_with(bench, bridge, overrides=[*settings, f"plant.twist_frame={twist}"]), bench.probe()
    table = table_of(bench, bridge, starts)
    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    wait_for(lambda: table.fly(10) and bench.summary().get("arrived"), "the goals")
    assert table.seen("a")["inputs"] == (PX4_INPUTS if bridge == "px4" else ["cmd_force", "cmd_torque"])
    assert not any("twist" in entry["alarms"] for entry in probe.heard("a"))
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0, launch.output
    assert table.report()["agents"]["a"]["pose"] == pytest.approx(end, abs=0.03)
    assert bench.summary()["certified"] and audit(bench.folder / "run").passed


def test_basilisks_relay_cuts_the_thrust_on_silence_and_as_it_ends_and_repeats_no_state(bench):
    launch = relay_alone(bench, "basilisk", "--ros-args", "-p", "bridge_prefix.a:=/bskSat0")
    table = table_of(bench, "basilisk", {"a": [0, 0, 0], "bskSat0": [1, 0, 0]})
    table.let_pass_until(lambda: table.seen("a")["states"], "a state")
    pushes(table, "bskSat0", [1.5, 0.6, 0.18])
    table.tell("drop bskSat0 1000")
    dropped = table.let_pass(0)
    table.let_pass_until(lambda: not any(table.thrust("bskSat0")), "the thrust to be cut")
    wait_for(
        lambda: "the thrust is cut" in launch.output and "bskSat0/bsk/out/hill_trans_state is silent" in launch.output,
        "why",
    )
    assert table.seen("a")["stamp"] <= dropped + 1e-6 and table.seen("a")["setpoints"] == 0
    pushes(table, "bskSat0", [1.5, 0.6, 0.18])
    launch.terminate()
    assert launch.finish() == 0
    wait_for(lambda: not any(table.thrust("bskSat0")), "its last zero")


def test_px4s_relay_keeps_the_heartbeat_and_yields_to_a_pilot_and_passes_no_guess(bench):
    launch = relay_alone(bench, "px4", "--ros-args", "-p", "full_thrust:=6.0")
    table, halved = table_of(bench, "px4", {"a": [0, 0, 0]}), [0.75, -0.3, -0.18]

    def over_ten_heartbeats(count):
        before = table.seen("a")
        wait_for(lambda: table.seen("a")["heartbeats"] >= before["heartbeats"] + 10, "heartbeats")
        return table.seen("a")[count] - before[count]

    table.let_pass_until(lambda: table.seen("a")["states"], "a state")
    assert over_ten_heartbeats("setpoints") and table.thrust("a") == [0, 0, 0]  # with no agent, and a clock at rest
    pushes(table, "a", halved)
    table.let_pass_until(lambda: not any(table.thrust("a")), "the thrust to be cut")

    pushes(table, "a", halved)
    table.tell("mode a manual")
    table.let_pass_until(lambda: table.tell("push a 1 0 0") or "not in offboard mode" in launch.output, "the warning")
    wait_for(lambda: not over_ten_heartbeats("setpoints"), "the setpoints to end")
    assert table.thrust("a") == [0, 0, 0]

    table.tell("lose a")
    table.let_pass_until(lambda: "PX4 says that its position is invalid" in launch.output, "the cause")
    lost = table.let_pass(0)
    table.let_pass(3)
    assert not over_ten_heartbeats("states") and table.seen("a")["stamp"] <= lost


def test_preflight_reads_a_bridge_and_sends_it_nothing(bench):
    table = table_of(bench, "px4", {"a": [0.2, 0.7, 2.1]})
    arguments = "--bridge", "px4", "--json", "--set", "plant.source=odom", "--set", ALONE
    status, output = preflight(bench, table, *arguments, env=with_bridges(bench.env))
    vehicle = json.loads(output)["vehicles"]["a"]
    assert status == 0 and vehicle["topic"] == "/a/fmu/out/vehicle_odometry" and "nobody subscribes" not in output
    assert 0.00025 < vehicle["noise"]["position"] < 0.001
    assert table.seen("a") == {"setpoints": 0, "heartbeats": 0, "states": 0, "stamp": None, "inputs": []}


def test_firmware_of_another_version_is_named_and_not_read(bench):
    launch = relay_alone(bench, "px4")
    table = table_of(bench, "px4", {"a": [0, 0, 0]}, "--odometry", "vehicle_odometry_v1")
    words = "PX4 publishes /a/fmu/out/vehicle_odometry_v1, but this px4_msgs is for /a/fmu/out/vehicle_odometry"
    table.let_pass_until(lambda: words in launch.output, "the cause")
    assert table.seen("a")["states"] == 0
