"""The graph against an air-bearing table that shares no physics with the package. Each test drives its /clock."""

import math
import os
import signal

import pytest
from nodes.graph_harness import wait_for
from nodes.lab_harness import HERE, SAMPLE, Table, arm, fly_until_recorded, launcher, pair, start

from budget_dmpc_ros import audit, load_scenario
from budget_dmpc_ros.record.folder import RunFolder


def test_three_agents_swap_certified_and_nothing_moves_before_arming(bench):
    launch = start(bench, "--namespace", "lab", "--use-sim-time")
    probe = bench.probe("/lab")
    probe.diagnosis("lab/sc1", lambda entry: entry["message"] == "the ROS clock stands still (0 publishers of /clock)")
    success, reason = probe.call("arm")
    assert not success
    assert "waiting for sc1, sc2, sc3" in reason
    assert not probe.call("sc1/arm")[0]
    assert not probe.call("hold")[0]
    agents = load_scenario("air_bearing").agents
    table = Table(bench, {agent.name: [*agent.start.position[:2], 0] for agent in agents}, "--namespace", "/lab")
    armed = arm(table, probe, [f"lab/{agent.name}" for agent in agents])
    fly_until_recorded(table, launch)
    wait_for(lambda: table.fly(10) and bench.summary().get("arrived"), "the swap")
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0, launch.output

    seen = table.report()
    assert seen["min_distance"] >= 0.6
    assert seen["longest_gap"] == pytest.approx(SAMPLE)
    for agent in agents:
        vehicle = seen["agents"][agent.name]
        assert vehicle["first_wrench_time"] > armed
        assert math.dist(vehicle["cut_pose"][:2], agent.goal.position[:2]) < 0.03
    assert seen["agents"]["sc1"]["cut_pose"][2] == pytest.approx(math.pi / 2, abs=0.03)
    assert bench.summary()["certified"]
    assert audit(bench.folder / "run").passed


def test_an_object_on_the_table_is_awaited_seen_and_gone_round(bench):
    settings = "agents=[{name: a, goal: {position: [1, 0, 0]}}]", "objects=[{name: chief}]"
    launch = start(bench, "--use-sim-time", overrides=settings)
    probe = bench.probe()
    table = Table(bench, {"a": [-1, 0, 0], "chief": [0, 0.1, 0]}, "--object", "chief")
    arm(table, probe, "a")
    fly_until_recorded(table, launch)
    wait_for(lambda: table.fly(10) and bench.summary().get("arrived"), "the trip")
    os.killpg(launch.pid, signal.SIGINT)
    assert launch.finish() == 0, launch.output
    assert 0.6 <= bench.summary()["objects"]["chief"] < 1
    assert audit(bench.folder / "run").passed


def test_an_object_that_nobody_publishes_is_named_and_bars_arming(bench):
    settings = "agents=[{name: a, goal: {position: [1, 0, 0]}}]", "objects=[{name: chief}]"
    start(bench, "--use-sim-time", overrides=settings)
    table = Table(bench, {"a": [-1, 0, 0]})
    probe = bench.probe()
    wanted = "/chief/pose gives no usable state (0 publishers)"
    table.let_pass_until(lambda: any(entry["message"] == wanted for entry in probe.heard("a")), "its topic")
    assert not probe.call("arm")[0]


def test_a_silent_state_topic_is_named_as_it_was_remapped(bench):
    start(bench, "--ros-args", "-r", "sc1/pose:=/vrpn/one/pose")
    bench.probe().diagnosis("sc1", lambda entry: entry["message"] == "/vrpn/one/pose is silent (0 publishers)")


def test_dropouts_nans_pushes_and_disarming_are_reported_and_recovered_from(bench):
    table = Table(bench, {"a": [0.29, 0, 0], "b": [-0.29, 0, 0]})
    probe = bench.probe()
    launch = start(bench, "--use-sim-time", overrides=[pair([0.5, 0], [-0.5, 0])])

    def recovers_from(words, command, samples):
        since = len(probe.heard("a"))
        table.tell(command)
        table.fly(samples)
        assert probe.diagnosis("a", lambda entry: words in entry["message"], since)["level"] == 2
        table.fly(60)
        probe.diagnosis("a", lambda entry: entry["certificate"] == "certified")

    arm(table, probe, "ab")
    fly_until_recorded(table, launch)
    assert probe.diagnosis("a", lambda entry: "the shifts break" in entry["message"], since=0)["level"] == 2
    table.fly(60)
    probe.diagnosis("a", lambda entry: entry["certificate"] == "certified")
    recovers_from("/a/pose is silent (1 publishers)", "drop a 2.5", 25)
    recovers_from("/a/pose holds NaN", "nan a 2.5", 25)
    recovers_from("it strays", "push a 0 0.15", 10)

    assert probe.call("hold")[0]
    probe.diagnosis("a", lambda entry: entry["mode"] == "holding")
    table.fly(2)
    probe.diagnosis("a", lambda entry: entry["mode"] == "holding" and entry["budget"] == "0.0")
    assert probe.call("disarm")[0]
    assert not probe.call("hold")[0]
    for agent in "ab":
        assert "step" not in probe.diagnosis(agent, lambda entry: entry["mode"] == "disarmed")
    table.let_pass(5)
    assert not probe.call("a/hold")[0]
    assert probe.call("arm")[0]
    table.fly(30)
    probe.diagnosis("a", lambda entry: entry["mode"] == "armed" and entry["certificate"] == "certified")
    launch.terminate()
    assert launch.finish() == 1

    seen = table.report()
    summary = bench.summary()
    assert seen["min_distance"] > 0.57
    assert math.dist(*(each["cut_pose"][:2] for each in seen["agents"].values())) > 0.7
    assert summary["finished"]
    assert not summary["certified"]
    assert summary["refused_packets"] == 0
    frames = list(RunFolder(bench.folder / "run").frames())
    blind = [frame.statuses[0] for frame in frames if 0 in frame.statuses and not frame.statuses[0].state.size]
    assert len(blind) >= 8
    assert not any(status.certified for status in blind)
    assert not any(" nan " in failure for failure in summary["failures"])
    assert any(not frame.statuses for frame in frames[:-1]), "the steps spent disarmed are in the record"


def test_a_solver_that_hangs_delays_no_command_in_a_flight_by_odometry(bench):
    table = Table(bench, {"a": [0.6, 0, 1.0], "b": [-0.6, 0, -2.0]}, "--odom", "world", "--reliable")
    settings = ["plant.source=odom", "plant.twist_frame=world", "plant.auto_arm=true", "steps=40"]
    program = [HERE / "late_solver.py", hang := bench.folder / "hang"]
    launch = start(bench, "--use-sim-time", overrides=[pair([0.6, 0.8], [-0.6, -0.8]), *settings], program=program)
    fly_until_recorded(table, launch)
    table.fly(19)
    hang.touch()
    table.fly(20)
    table.let_pass_until(lambda: launch.poll() is not None, "the end")
    assert launch.finish() == 0, launch.output

    seen = table.report()
    summary = bench.summary()
    vehicle = seen["agents"]["a"]
    assert vehicle["cut_pose"][1] > 0.05
    assert vehicle["cut_time"] - vehicle["first_wrench_time"] >= 40 * SAMPLE - 1e-5
    assert summary["certified"]
    assert summary["steps"] == 40
    assert summary["fallbacks"] >= 2 * 19
    assert any("no answer in time" in note for note in summary["notes"])
    assert audit(bench.folder / "run").passed


def test_clocks_that_disagree_stand_still_or_jump_are_named_and_fly_nothing(bench):
    table = Table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}, "--odom", "body")
    probe = bench.probe()
    start_nodes = launcher(bench, "steps=500")
    a = start_nodes("a")
    b = start_nodes("b")
    sync = start_nodes("sync", sim_time=False)
    wait_for(lambda: "behind the sync node's, so nothing is armed" in sync.output, "the warning")
    assert not probe.call("arm")[0]
    assert "armed" not in a.output + b.output
    sync.terminate()
    assert sync.finish() == 0

    start_nodes("sync")
    table.fly(3)
    assert any(table.thrust("a"))
    table.tell("mute")
    probe.diagnosis("a", lambda entry: entry["message"] == "the ROS clock stands still (1 publishers of /clock)")
    os.killpg(b.pid, signal.SIGKILL)  # so that it never sees the clock go back
    table.tell("leap -100")
    probe.diagnosis("a", lambda entry: "the clock jumped back" in entry["message"])
    assert probe.call("a/arm") == [False, "the clock jumped back; start the run again"]
    assert probe.call("arm")[0]
    table.tell("leap 1000")
    table.let_pass(1)
    assert [probe.diagnosis("a")["mode"] for _ in range(2)] == ["disarmed"] * 2
    start_nodes("b")
    probe.diagnosis("b", lambda entry: "500 steps is over" in entry["message"])
    table.report()


def test_disarm_holds_against_auto_arm_and_across_restarts(bench):
    table = Table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}, "--odom", "body")
    probe = bench.probe()
    start_nodes = launcher(bench)
    sync = start_nodes("sync")
    wait_for(lambda: "not armed yet: waiting for a, b" in sync.output, "the warning")
    assert probe.call("disarm")[0]
    a = start_nodes("a")
    b = start_nodes("b")
    assert [probe.diagnosis(name)["mode"] for name in "abab"] == ["disarmed"] * 4
    wait_for(lambda: probe.call("arm")[0], "arming")
    table.fly(3)
    assert any(table.thrust("a"))
    assert any(table.thrust("b"))

    os.killpg(a.pid, signal.SIGKILL)
    os.killpg(b.pid, signal.SIGSTOP)
    sync.terminate()
    assert sync.finish() == 0
    start_nodes("sync")
    assert probe.call("disarm") == [True, "no agent is known to be armed; any that is will be disarmed"]
    os.killpg(b.pid, signal.SIGCONT)
    wait_for(lambda: "disarmed" in b.output and not any(table.thrust("b")), "the late disarming")
    assert any(table.thrust("a")), "the table holds a dead node's last command"
    start_nodes("a")
    wait_for(lambda: not any(table.thrust("a")), "the new node to cut it")


def test_an_agent_that_is_restarted_in_the_countdown_restarts_its_chain_after_step_0(bench):
    ticks = "--sample-time", "0.04"  # an agent joins only in the first half of a sample
    table = Table(bench, {"a": [0.6, 0, 0], "b": [-0.6, 0, 0]}, "--odom", "body", *ticks)
    probe = bench.probe()
    start_nodes = launcher(bench)
    start_nodes("sync,b")
    first = start_nodes("a")
    probe.diagnosis("a", lambda entry: entry["mode"] == "armed")
    os.killpg(first.pid, signal.SIGKILL)
    second = start_nodes("a")
    wait_for(lambda: "]: armed" in second.output, "the order")
    probe.diagnosis("a", lambda entry: entry["mode"] == "armed")
    table.let_pass_until(lambda: "its plan is not yet shown to be clear" in second.output, "the fresh start")
    assert "step 0 is" not in second.output

    probe.tell("retime")  # as a sync node would that was restarted too, and has not yet heard of the flight
    for name in "ab":
        probe.diagnosis(name, lambda entry: entry["mode"] == "disarmed" and "different times" in entry["message"])
