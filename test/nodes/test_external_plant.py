"""The graph against planar_testbed.py, which runs in wall-clock time and knows nothing of the package."""

import json
import math
import os
import signal
import time
from pathlib import Path

import pytest
from nodes.graph_harness import Probe, wait_for

from budget_dmpc_ros import audit, load_scenario
from budget_dmpc_ros.record.folder import RunFolder

pytestmark = pytest.mark.realtime
HERE = Path(__file__).parent
# An agent that is kept off the processor for a whole sample is rightly uncertified, and shared computers stall for
# longer than the scenario's 0.1 s.
SAMPLE = 0.4
UNHURRIED = [f"controller.sample_time={SAMPLE}", "plant.stale_after=1.0"]


def start_table(bench, starts, *options):
    agents = [part for name, pose in starts.items() for part in ("--agent", name, *pose)]
    table = bench.python(HERE / "planar_testbed.py", *agents, *options)
    wait_for(lambda: "ready" in table.output, "the testbed")
    return table


def report(table):
    """What the testbed saw. Every vehicle must have been left with a zero wrench."""
    table.terminate()
    assert table.finish() == 0
    seen = json.loads(table.output.splitlines()[-1])
    assert all(vehicle["last_wrench"] == [0.0] * 6 for vehicle in seen["agents"].values())
    assert seen["invalid_wrenches"] == 0 and seen["max_out_of_plane"] == 0
    assert seen["max_axis_force"] <= 3.0 and seen["max_torque"] <= 0.72
    return seen


def pair(a, b):
    """Overrides that leave two agents on the air-bearing table, with these goals."""
    agents = [{"name": name, "goal": {"position": [*goal, 0]}} for name, goal in (("a", a), ("b", b))]
    return [f"agents={json.dumps(agents)}", *UNHURRIED]


def thrust(table, name):
    """The command that a vehicle is applying."""
    seen = Probe(table)
    before = len(seen.heard("thrust"))
    table.tell(f"thrust {name}")
    return wait_for(lambda: seen.heard("thrust")[before:], "the testbed's answer")[0]


def launcher(bench, *settings):
    """Starts some nodes of a flight that arms itself."""
    overrides = [*pair([0.6, 1], [-0.6, -1]), "plant.auto_arm=true", *settings]
    return lambda nodes, *flags: bench.launch(
        "air_bearing", "--nodes", nodes, "--run-id", "flight", *flags, overrides=overrides
    )


def test_three_agents_swap_certified_and_nothing_moves_before_arming(bench):
    launch, probe = bench.launch("air_bearing", "--namespace", "lab", overrides=UNHURRIED), bench.probe("/lab")
    probe.diagnosis("lab/sc1", lambda entry: "/lab/sc1/pose is silent (0 publishers)" in entry["message"])
    success, reason = probe.call("arm")
    assert not success and "waiting for sc1, sc2, sc3" in reason
    assert not probe.call("sc1/arm")[0] and not probe.call("hold")[0]
    agents = load_scenario("air_bearing").agents
    table = start_table(bench, {agent.name: [*agent.start.position[:2], 0] for agent in agents}, "--namespace", "/lab")
    probe.diagnosis("lab/sc1", lambda entry: entry["message"] == "disarmed")
    armed = time.time()
    wait_for(lambda: probe.call("arm")[0], "arming", 20)
    wait_for(lambda: bench.summary().get("arrived"), "the swap", 60)
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0, launch.output

    seen = report(table)
    assert seen["min_distance"] >= 0.6
    for agent in agents:
        vehicle = seen["agents"][agent.name]
        assert seen["epoch"] + vehicle["first_wrench_time"] > armed
        assert math.dist(vehicle["cut_pose"][:2], agent.goal.position[:2]) < 0.03
    assert seen["agents"]["sc1"]["cut_pose"][2] == pytest.approx(math.pi / 2, abs=0.03)
    assert bench.summary()["certified"] and audit(bench.folder / "run").passed


def test_every_upset_is_reported_and_recovered_from(bench):
    table, probe = start_table(bench, {"a": [0.29, 0, 0], "b": [-0.29, 0, 0]}), bench.probe()
    launch = bench.launch("air_bearing", overrides=pair([0.5, 0], [-0.5, 0]))

    def recovers_from(words, since=None):
        entry = probe.diagnosis("a", lambda entry: words in entry["message"], since)
        assert entry["level"] == 2
        probe.diagnosis("a", lambda entry: entry["certificate"] == "certified")

    probe.diagnosis("a", lambda entry: entry["message"] == "disarmed")
    wait_for(lambda: probe.call("arm")[0], "arming", 20)
    recovers_from("the shifts break", since=0)
    table.tell("drop a 3")
    recovers_from("/a/pose is silent (1 publishers)")
    table.tell("nan a 3")
    recovers_from("/a/pose holds NaN")
    table.tell("shove a 0 0.15")
    recovers_from("it strays")

    assert probe.call("hold")[0]
    probe.diagnosis("a", lambda entry: entry["mode"] == "holding" and entry["budget"] == "0.0")
    assert probe.call("disarm")[0] and not probe.call("hold")[0]
    for _ in range(2):
        assert "step" not in probe.diagnosis("a", lambda entry: entry["mode"] == "disarmed")
    assert not probe.call("a/hold")[0]
    assert probe.call("arm")[0]
    probe.diagnosis("a", lambda entry: entry["mode"] == "armed" and entry["certificate"] == "certified")
    launch.terminate()
    assert launch.finish() == 1

    seen, summary = report(table), bench.summary()
    assert seen["min_distance"] > 0.57 and math.dist(*(each["cut_pose"][:2] for each in seen["agents"].values())) > 0.7
    assert summary["finished"] and not summary["certified"] and summary["refused_packets"] == 0
    frames = list(RunFolder(bench.folder / "run").frames())
    blind = [frame.statuses[0] for frame in frames if 0 in frame.statuses and not frame.statuses[0].state.size]
    assert len(blind) >= 8 and not any(status.certified for status in blind)
    assert not any(" nan " in failure for failure in summary["failures"])
    assert any(not frame.statuses for frame in frames[:-1]), "the steps spent disarmed are in the record"


def test_odometry_on_simulated_time_and_a_late_solver_that_delays_no_command(bench):
    options = "--odom", "world", "--reliable", "--clock", 0.8
    table = start_table(bench, {"a": [0.6, 0, 1.0], "b": [-0.6, 0, -2.0]}, *options)
    settings = ["plant.source=odom", "plant.twist_frame=world", "plant.auto_arm=true", "steps=16"]
    overrides = [*pair([0.6, 0.8], [-0.6, -0.8]), *settings]
    launch = bench.launch("air_bearing", "--use-sim-time", overrides=overrides, program=[HERE / "late_solver.py"])
    assert launch.finish() == 0, launch.output

    seen, summary = report(table), bench.summary()
    vehicle = seen["agents"]["a"]
    assert vehicle["cut_pose"][1] > 0.05 and seen["longest_gap"] < 2 * SAMPLE
    assert vehicle["cut_time"] - vehicle["first_wrench_time"] == pytest.approx(16 * SAMPLE, abs=SAMPLE)
    assert summary["certified"] and summary["steps"] == 16 and summary["fallbacks"] >= 8
    assert any("no answer in time" in note for note in summary["notes"])
    assert audit(bench.folder / "run").passed


def test_clocks_that_disagree_stand_still_or_jump_are_named_and_fly_nothing(bench):
    table, probe = start_table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}, "--clock", 1), bench.probe()
    start_nodes = launcher(bench, "steps=500")
    a, b, sync = start_nodes("a", "--use-sim-time"), start_nodes("b", "--use-sim-time"), start_nodes("sync")
    wait_for(lambda: "behind the sync node's, so nothing is armed" in sync.output, "the complaint", 40)
    assert not probe.call("arm")[0] and "armed" not in a.output + b.output
    sync.terminate()
    assert sync.finish() == 0

    start_nodes("sync", "--use-sim-time")
    wait_for(lambda: any(thrust(table, "a")), "the flight", 40)
    table.tell("mute")
    probe.diagnosis("a", lambda entry: entry["message"] == "the ROS clock stands still (1 publishers of /clock)")
    os.killpg(b.pid, signal.SIGKILL)  # so that it never sees the clock go back
    table.tell("leap -100")
    probe.diagnosis("a", lambda entry: "the clock jumped back" in entry["message"])
    assert probe.call("a/arm") == [False, "the clock jumped back; start the run again"] and probe.call("arm")[0]
    table.tell("leap 1000")
    assert [probe.diagnosis("a")["mode"] for _ in range(2)] == ["disarmed"] * 2
    start_nodes("b", "--use-sim-time")
    probe.diagnosis("b", lambda entry: "500 steps is over" in entry["message"])
    wait_for(lambda: not any(thrust(table, "a") + thrust(table, "b")), "the thrust to be cut", 10)


def test_disarm_holds_against_auto_arm_and_across_restarts(bench):
    table, probe = start_table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}), bench.probe()
    start_nodes = launcher(bench)
    sync = start_nodes("sync")
    wait_for(lambda: "not armed yet: waiting for a, b" in sync.output, "the complaint", 40)
    assert probe.call("disarm")[0]
    a, b = start_nodes("a"), start_nodes("b")
    assert [probe.diagnosis(name)["mode"] for name in "abab"] == ["disarmed"] * 4
    wait_for(lambda: probe.call("arm")[0], "arming", 20)
    wait_for(lambda: any(thrust(table, "a")) and any(thrust(table, "b")), "the flight", 40)

    os.killpg(a.pid, signal.SIGKILL)
    os.killpg(b.pid, signal.SIGSTOP)
    sync.terminate()
    assert sync.finish() == 0
    start_nodes("sync")
    assert probe.call("disarm") == [True, "no agent is known to be armed; any that is will be disarmed"]
    os.killpg(b.pid, signal.SIGCONT)
    wait_for(lambda: "disarmed" in b.output and not any(thrust(table, "b")), "the late disarming", 40)
    assert any(thrust(table, "a")), "the table holds a dead node's last command"
    start_nodes("a")
    wait_for(lambda: not any(thrust(table, "a")), "the new node to cut it", 40)
