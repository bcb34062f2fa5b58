"""The graph under injected faults, and with nodes that are really killed."""

import re
import shlex
import signal

import numpy as np
from nodes.graph_harness import CLI, DOGGED, staged, swap, wait_for

from budget_dmpc_ros import audit, load_run
from budget_dmpc_ros.record.folder import RunFolder


def test_injected_loss_delay_and_crashes_cost_only_the_dead_agents_steps(bench):
    crashes = [{"node": "sync", "time": 0.5, "duration": 0.7}, {"node": "sc2", "time": 2.8, "duration": 0.7}]
    faults = {"packet_loss": 0.05, "delay": 0.01, "duplication": 0.1, "crashes": crashes}
    scenario = bench.write(swap(radius=0.6, faults=faults))
    launch = bench.launch(scenario, "--speed", 0, overrides=[DOGGED], program=staged(), patient=False)
    assert launch.finish() == 1, launch.output
    summary, frames = bench.summary(), list(RunFolder(bench.folder / "run").frames())[:-1]
    assert summary["finished"] and summary["arrived"] and summary["min_distance"] >= 0.5
    assert summary["missed_packets"] > 0 and summary["refused_packets"] == 0
    assert summary["failures"][0] == "step 20, sc2: its packets are missing from the record"
    assert any(status.held == "the sync node is silent" for status in frames[8].statuses.values())
    assert all(1 not in frame.statuses for frame in frames[20:25])
    assert [status.certified for status in frames[-1].statuses.values()] == [True] * 3


def kill_and_restart(bench, name, outage):
    """Kill a node mid-swap and, once `outage(launch)` returns, bring it back with the launcher's printed command."""
    scenario = bench.write(swap(radius=2.0), "a swap.yaml")
    arguments = "--speed", 2, "--namespace", "lab", "--ros-args", "-r", "sync/release:=go", "-p", "seed:=5"
    overrides, program = ["coupling.min_distance=0.6", DOGGED], staged((name, 10, signal.SIGKILL))
    launch = bench.launch(scenario, *arguments, overrides=overrides, program=program, patient=False)
    printed = wait_for(lambda: re.search(r"To bring it back:\n  budget-dmpc (.*)\n", launch.output), "the command")
    outage(launch)
    again = bench.python(*CLI, *shlex.split(printed[1]))
    status = launch.finish()
    assert again.finish() == 0, again.output
    run = load_run(bench.folder / "run")
    assert run.summary["finished"] and run.summary["arrived"], launch.output
    assert run.summary["min_distance"] >= 0.6 and run.summary["refused_packets"] == 0
    return status, run, list(RunFolder(run.folder).frames())[:-1]


def test_a_killed_sync_node_rejoins_and_the_swap_stays_certified(bench):
    def until_it_is_missed(launch):  # a sync node that is back within the agents' patience makes no one hold
        wait_for(lambda: re.search(r"sc1\]: \S+ is silent, so the agent keeps", launch.output), "sc1 to hold")

    status, run, frames = kill_and_restart(bench, "sync", until_it_is_missed)
    held = [frame.statuses[0] for frame in frames if frame.statuses[0].held == "the sync node is silent"]
    assert held and not held[0].arrived and all(status.budget == 0 for status in held)
    assert status == 0 and run.certified and audit(run.folder).passed


def test_a_killed_agents_vehicle_brakes_and_the_agent_rejoins(bench):
    status, run, frames = kill_and_restart(bench, "sc2", lambda _: bench.wait_for_step(12))
    dead = range(10, next(frame.step for frame in frames[10:] if 1 in frame.statuses))
    speed = np.linalg.norm(run.states[dead, 1, 3:6], axis=1)
    braked = np.maximum(speed[:-1] - 0.9 * 0.36 * 0.14, 0.01)  # by most of one axis's thrust in each sample
    assert len(dead) >= 2 and speed[0] > 0.05 and (speed[1:] <= braked).all()
    assert status == 1 and not run.certified and "step 10, sc2: its packets are missing" in run.summary["failures"][0]
    assert any("no shift from sc2" in status.held for step in dead for status in frames[step].statuses.values())
    assert [status.certified for status in frames[-1].statuses.values()] == [True] * 3
