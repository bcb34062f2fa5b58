"""The graph under injected faults, and with nodes that are really killed."""

import re
import shlex
import signal

import numpy as np
from nodes.graph_harness import CLI, DOGGED, staged, swap, wait_for

from budget_dmpc_ros import audit, load_run, simulate
from budget_dmpc_ros.record.folder import RunFolder

PARKED = {"name": "sc1", "start": {"position": [1, 0, 0]}, "goal": {"position": [1, 0, 0]}}


def test_injected_loss_delay_and_crashes_cost_only_the_dead_agents_steps(bench):
    crashes = [{"node": "sync", "time": 0.5, "duration": 0.7}, {"node": "sc2", "time": 2.8, "duration": 0.7}]
    faults = {"packet_loss": 0.05, "delay": 0.01, "duplication": 0.1, "crashes": crashes}
    scenario = bench.write(swap(radius=0.6, faults=faults))
    launch = bench.launch(scenario, "--speed", 0, overrides=[DOGGED], program=staged(), patient=False)
    assert launch.finish() == 1, launch.output
    summary = bench.summary()
    frames = list(RunFolder(bench.folder / "run").frames())[:-1]
    assert summary["finished"]
    assert summary["arrived"]
    assert summary["min_distance"] >= 0.5
    assert summary["missed_packets"] > 0
    assert summary["refused_packets"] == 0
    assert summary["failures"][0] == "step 20, sc2: its packets are missing from the record"
    assert all(1 not in frame.statuses for frame in frames[20:25])
    assert [status.certified for status in frames[-1].statuses.values()] == [True] * 3


def restart_arguments(launch):
    """The arguments that the launcher prints for bringing a dead node back."""
    printed = wait_for(lambda: re.search(r"To bring it back:\n  budget-dmpc (.*)\n", launch.output), "the command")
    return shlex.split(printed[1])


def kill_and_restart(bench, name, outage):
    """Kill a node mid-swap and, once `outage(launch)` returns, bring it back with the launcher's printed command."""
    scenario = bench.write(swap(radius=2.0), "a swap.yaml")
    arguments = "--speed", 2, "--namespace", "lab", "--ros-args", "-r", "sync/release:=go", "-p", "seed:=5"
    overrides = ["coupling.min_distance=0.6", DOGGED]
    program = staged((name, 10, signal.SIGKILL))
    launch = bench.launch(scenario, *arguments, overrides=overrides, program=program, patient=False)
    command = restart_arguments(launch)
    outage(launch)
    again = bench.python(*CLI, *command)
    status = launch.finish()
    assert again.finish() == 0, again.output
    run = load_run(bench.folder / "run")
    assert run.summary["finished"], launch.output
    assert run.summary["arrived"], launch.output
    assert run.summary["min_distance"] >= 0.6
    assert run.summary["refused_packets"] == 0
    return status, run, list(RunFolder(run.folder).frames())[:-1]


def test_the_swap_goes_on_without_a_killed_sync_node(bench):
    launch = bench.launch(
        bench.write(swap(radius=2.0)), overrides=[DOGGED], program=staged(("sync", 10, signal.SIGKILL)), patient=False
    )
    assert launch.finish() == 0, launch.output
    assert "sync died" in launch.output, launch.output
    assert bench.summary()["arrived"]
    assert audit(bench.folder / "run").passed


def test_a_killed_sync_node_rejoins(bench):
    probe = bench.probe()
    scenario = bench.write(swap(steps=1_000_000))
    launch = bench.launch(scenario, program=staged(("sync", 10, signal.SIGKILL)), patient=False)
    probe.diagnosis("sc1", lambda entry: "is silent, so the agents hold the barriers" in entry["alarms"], since=0)
    bench.python(*CLI, *restart_arguments(launch))
    probe.diagnosis("sc1", lambda entry: not entry["alarms"])
    assert probe.call("hold") == [True, "hold ordered"]
    assert probe.diagnosis("sc1", lambda entry: entry["mode"] == "holding")["uncertified_steps"] == "0"


def test_the_swap_arrives_over_a_slow_radio_and_diagnostics_give_its_latency(bench):
    probe = bench.probe()
    scenario = bench.write(swap(faults={"latency": 0.35}, steps=1_000_000))
    bench.launch(scenario, overrides=[DOGGED], program=staged(), patient=False)
    for name in ("sc1", "sc2", "sc3"):
        last = probe.diagnosis(name, lambda e: e.get("arrived") == "True" and 0.3 < float(e["latency"]) < 0.45)
        assert last["uncertified_steps"] == "0"


def test_the_others_arrive_past_a_killed_agent_whose_vehicle_follows_its_trajectory(bench):
    scenario = bench.write(swap(radius=2.0, plant={"on_silence": "follow"}))
    overrides = ["network.patience=0", DOGGED]
    program = staged(("sc2", 10, signal.SIGKILL))
    launch = bench.launch(scenario, "--speed", 2, overrides=overrides, program=program, patient=False)
    done = {"sc1": True, "sc2": False, "sc3": True}
    wait_for(lambda: {name: own["arrived"] for name, own in bench.summary().get("agents", {}).items()} == done, "them")
    launch.send_signal(signal.SIGINT)
    launch.finish()
    run = load_run(bench.folder / "run")
    frames = list(RunFolder(run.folder).frames())
    ends = [frame.plans[1].states[-13:-10] for frame in frames if 1 in frame.plans]
    notes = [note for frame in frames for status in frame.statuses.values() for note in status.notes]
    assert any(note.endswith("it goes on without sc2") for note in notes)
    assert run.summary["min_distance"] >= 0.5
    assert min(np.linalg.norm(run.states[-1, 1, :3] - end) for end in ends[-2:]) < 0.01


def test_one_of_two_agents_goes_on_once_the_operator_writes_off_the_other(bench):
    probe = bench.probe()
    overrides = ["network.patience=0", DOGGED, "agents.0.goal.position=[-2, 0, 0]"]
    program = staged(("sc2", 3, signal.SIGKILL))
    bench.launch(bench.write(swap(count=2)), overrides=overrides, program=program, patient=False)
    probe.diagnosis("sc1", lambda entry: entry["message"] == "no shift from sc2" and int(entry["step"]) > 12, since=0)
    wait_for(
        lambda: probe.call("sc2/write_off") == [True, "sc2 is written off, until it is heard again"], "the write-off"
    )
    probe.diagnosis("sc1", lambda entry: (entry["arrived"], entry["written_off"]) == ("True", "sc2"))


def test_the_operator_cannot_write_off_an_agent_that_is_heard(bench):
    probe = bench.probe()
    bench.launch(bench.write(swap(count=2, steps=100_000)))
    bench.wait_for_step(3)
    assert probe.call("sc2/write_off") == [
        False,
        "sc2 has only just been heard; stop or disarm its node, and try again",
    ]


def test_an_object_is_published_and_dodged(bench):
    chief = {"name": "chief", "start": {"position": [1, -3, 0], "velocity": [0, 0.7, 0]}}
    scenario = bench.write(swap(count=1, objects=[chief], steps=60) | {"agents": [PARKED]})
    launch = bench.launch(scenario, "--speed", 0)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert audit(run.folder).passed
    assert 0.5 <= run.summary["objects"]["chief"] < 1.5
    assert np.allclose(run.objects["chief"], simulate(scenario).objects["chief"], atol=1e-9)


def test_a_killed_agents_vehicle_brakes_and_the_agent_rejoins(bench):
    status, run, frames = kill_and_restart(bench, "sc2", lambda _: bench.wait_for_step(12))
    dead = range(10, next(frame.step for frame in frames[10:] if 1 in frame.statuses))
    speed = np.linalg.norm(run.states[dead, 1, 3:6], axis=1)
    braked = np.maximum(speed[:-1] - 0.9 * 0.36 * 0.14, 0.01)  # by most of one axis's thrust in each sample
    assert len(dead) >= 2
    assert speed[0] > 0.05
    assert (speed[1:] <= braked).all()
    assert status == 1
    assert not run.certified
    assert "step 10, sc2: its packets are missing" in run.summary["failures"][0]
    assert any(status.held for step in dead for status in frames[step].statuses.values())
    assert [status.certified for status in frames[-1].statuses.values()] == [True] * 3
