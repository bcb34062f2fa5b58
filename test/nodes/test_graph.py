"""The graph on a simulated plant, as real processes over DDS."""

import contextlib
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import trimesh
from nodes.graph_harness import ROOT, descendants, is_running, swap, wait_for
from nodes.small_crowd import FEW
from planning.routes.test_routes import PARKED, late

from budget_dmpc_ros import audit, load_run, simulate
from budget_dmpc_ros.certificate.membership import neighbourhood


def local_addresses(pids):
    """The addresses, in the kernel's hexadecimal, to which these processes' IP sockets are bound."""
    files = set()
    for link in (link for pid in pids for link in Path(f"/proc/{pid}/fd").iterdir()):
        with contextlib.suppress(OSError):
            files.add(os.readlink(link))
    tables = [path for name in ("udp", "udp6", "tcp", "tcp6") if (path := Path("/proc/net", name)).exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in files}


def test_the_papers_graphs_fly_side_by_side_as_simulate_does(bench):
    folders = {"three_agents": """it's "three": #1 \\ é""", "six_agents": "six"}
    launches = {
        name: bench.launch(name, "--speed", 0, "--namespace", f"lab/{name}", "--run-id", "007", out=out)
        for name, out in folders.items()
    }
    for name, launch in launches.items():
        assert launch.finish() == 0, launch.output
        run = load_run(bench.folder / folders[name])
        expected = simulate(name)
        assert run.certified
        assert run.summary["refused_packets"] == 0
        assert "step 0/12" in launch.output
        assert "CERTIFIED: 12 of 12" in launch.output
        np.testing.assert_allclose(run.states, expected.states, rtol=0, atol=1e-6)
        assert audit(run.folder).passed


def test_a_users_constraint_and_budget_rule_fly_in_the_graph_as_in_simulate(bench, monkeypatch):
    examples = ROOT / "examples"
    monkeypatch.syspath_prepend(examples)
    env = bench.env | {"PYTHONPATH": os.pathsep.join([str(examples), bench.env["PYTHONPATH"]])}
    launch = bench.launch(examples / "pointing.yaml", "--speed", 0, env=env)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert run.summary["arrived"]
    assert audit(run.folder, allow_plugins=True).passed
    np.testing.assert_allclose(run.states, simulate(examples / "pointing.yaml").states, rtol=0, atol=1e-6)


def test_swap6_arrives_certified(bench):
    launch = bench.launch("swap6", "--speed", 0, overrides=["steps=null"])
    assert launch.finish() == 0, launch.output
    summary = bench.summary()
    assert summary["certified"]
    assert summary["arrived"]
    assert summary["min_distance"] >= 0.7


def test_agents_take_turns_through_a_mesh_as_they_do_in_simulate(bench):
    """The trip is asked for in flight, so the stall, the search and the routes all go over the wire."""
    scenario = late(PARKED)
    walls = [
        trimesh.creation.box(wall["size"]).apply_translation(wall["center"]) for wall in scenario["world"]["keep_out"]
    ]
    trimesh.util.concatenate(walls).export(bench.folder / "walls.stl")
    path = bench.write(scenario | {"world": scenario["world"] | {"keep_out": [{"mesh": "walls.stl"}]}})
    launch = bench.launch(path, "--speed", 0)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    expected = simulate(path)
    (bench.folder / "walls.stl").unlink()
    assert run.summary["arrived"]
    assert np.abs(run.states[:, 1, 0]).max() > 2
    assert audit(run.folder).passed
    np.testing.assert_allclose(run.states, expected.states, rtol=0, atol=1e-6)


def test_in_a_large_fleet_agents_hear_each_other_as_they_meet(bench, monkeypatch):
    monkeypatch.setattr(neighbourhood, "MIN_LISTED_AGENTS", FEW)
    scenario = swap(2, radius=4.0)
    for number in range(FEW + 1):
        place = {"position": [0, 20 * (number + 1), 0]}
        scenario["agents"].append({"name": f"parked{number}", "start": place, "goal": place})
    launch = bench.launch(
        path := bench.write(scenario), "--speed", 0, program=[Path(__file__).with_name("small_crowd.py")]
    )
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert run.summary["arrived"]
    assert run.summary["min_distance"] < 1
    assert run.summary["missed_packets"] == 0
    np.testing.assert_allclose(run.states, simulate(path).states, rtol=0, atol=1e-6)


def test_a_packet_that_the_sync_node_does_not_report_as_implied_still_reaches_the_neighbours(bench):
    launch = bench.launch(bench.write(swap()), "--speed", 0, program=[Path(__file__).with_name("forgetful_sync.py")])
    assert launch.finish() == 0, launch.output
    assert bench.summary()["arrived"]
    assert bench.summary()["missed_packets"] == 0


def test_nodes_may_start_in_reverse_order_from_separate_launches(bench):
    launches = []
    for nodes in ("sc3", "sc2,sc1", "plant", "sync", "recorder"):
        launches.append(launch := bench.launch("three_agents", "--speed", 0, "--nodes", nodes))
        wait_for(lambda launch=launch: descendants(launch.pid), f"{nodes} to start")
    assert [launch.finish() for launch in launches] == [0] * 5, [launch.output for launch in launches]
    np.testing.assert_allclose(load_run(bench.folder / "run").states, simulate("three_agents").states, atol=1e-6)


def test_the_first_step_waits_for_an_agent_that_is_late_in_discovering(bench):
    program = [Path(__file__).with_name("late_discovery.py")]
    launch = bench.launch("three_agents", "--speed", 0, program=program)
    assert launch.finish() == 0, launch.output
    run = load_run(bench.folder / "run")
    assert run.summary["missed_packets"] == 0
    np.testing.assert_allclose(run.states, simulate("three_agents").states, rtol=0, atol=1e-6)


def test_ctrl_c_during_a_nodes_imports_ends_it_cleanly(bench):
    node = bench.python(ROOT / "scripts" / "sync_node", "--ros-args", "-p", "scenario:=three_agents")
    wait_for(lambda: "numpy" in Path(f"/proc/{node.pid}/maps").read_text(), "its imports")
    node.send_signal(signal.SIGINT)
    assert node.finish() == 0, node.output


def test_a_paced_run_never_outruns_real_time(bench):
    began = time.monotonic()
    launch = bench.launch(bench.write(swap(2, steps=10)), overrides=["controller.sample_time=1.0"])
    assert launch.finish() == 0, launch.output
    assert time.monotonic() - began >= 10.0


@pytest.mark.parametrize(
    ("kill", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL"],
)
def test_a_signal_leaves_no_process_and_an_unfinished_record(bench, kill, number):
    launch = bench.launch("three_agents", overrides=["steps=5000"])
    bench.wait_for_step(2)
    nodes = descendants(launch.pid)
    assert sorted(nodes.values()) == ["plant", "recorder", "sc1", "sc2", "sc3", "sync"]
    assert local_addresses(nodes) == {"0100007F"}
    kill(launch.pid, number)
    if number == signal.SIGKILL:
        wait_for(lambda: not any(map(is_running, nodes)), "the orphans to stop")
    else:
        assert launch.finish() == 1
    assert not any(map(is_running, nodes))
    assert "NOT FINISHED" in launch.output
    run = load_run(bench.folder / "run")
    assert not run.summary["finished"]
    assert not run.certified
    assert len(run.inputs) == run.summary["steps"] == run.summary["certified_steps"] >= 2


def test_diagnostics_report_refused_packets_and_goals_while_a_sound_goal_is_flown(bench):
    scenario = swap(2, steps=5000, world={"keep_out": [{"center": [0, 5, 0], "radius": 0.5}]})
    for agent in scenario["agents"]:
        agent["goal"] = agent["start"]
    launch = bench.launch(bench.write(scenario), "--speed", 3, "--namespace", "lab")
    probe = bench.probe("/lab")
    entry = probe.diagnosis("lab/sc1", lambda entry: entry["certificate"] == "certified")
    assert entry["mode"] == "armed"
    assert entry["refused_packets"] == "0"
    assert all(float(entry[key]) >= 0 for key in ("budget", "solve_time", "missed_packets", "missed_deadlines"))
    assert "reserve" in entry
    assert int(entry["missed_deadlines"]) <= int(entry["late_rounds"])

    probe.tell("spoil", "sc2", "sc1")
    probe.diagnosis("lab/sc1", lambda entry: entry["refused_packets"] == "6")
    wait_for(lambda: "sc1/cmd_wrench: 12 bytes are not a valid WrenchStamped" in launch.output, "the plant's refusal")
    probe.tell("goal", "sc2", 0, 5, 0)
    probe.diagnosis("lab/sc2", lambda entry: "refused the goal" in entry["last_note"])
    probe.tell("goal", "sc1", 1.3, 0.2, 0.1)
    probe.tell("goal", "sc2", -1, 0, 0)  # after a refusal, an agent arrives only at a goal that it is sent
    wait_for(lambda: (bench.summary()["arrival_time"] or 0) > 0, "the new goal to be reached")
    launch.terminate()
    assert launch.finish() == 1

    run = load_run(bench.folder / "run")
    np.testing.assert_allclose(run.states[-1, :, :3], [[1.3, 0.2, 0.1], [-1, 0, 0]], atol=0.011)
    assert run.summary["certified_steps"] == run.summary["steps"]
    assert run.summary["refused_packets"] == 6
    notes = "\n".join(run.summary["notes"])
    for reason in (
        "it is from another run",
        "its sender has different settings",
        "it holds a value that is not finite",
    ):
        assert f"sc1: refused Shift from 'sc2': {reason}" in notes
    assert "sc1/inbox: 12 bytes are not a valid Envelope message" in notes
    assert "168 numbers where 169 belong" in notes
    assert "step -7 is impossible" in notes
    assert "sc2: refused the goal at [0.0, 5.0, 0.0]" in notes
    assert "keep" in notes
