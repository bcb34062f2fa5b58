"""Real kills of agents that have stopped, and of agents that have not."""

import json
import math
import os
import signal

from nodes.graph_harness import DOGGED, swap, wait_for
from nodes.lab_harness import Table, launcher

STARTS = {"cut": [1.2, 0, 0], "disarmed": [0, 0, 0], "healthy": [-1.2, 0, 0], "jumped": [0.6, -1.2, 0]}


def kill(launch):
    os.killpg(launch.pid, signal.SIGKILL)
    launch.wait(60)


def test_only_an_agent_that_was_flying_thrusts_after_a_restart_until_the_operator_arms(bench):
    table = Table(bench, STARTS, "--odom", "body")
    probe = bench.probe()
    table.tell(f"turn cut {math.pi}")
    agents = [{"name": name, "goal": {"position": [x, y + 0.5, 0]}} for name, (x, y, _) in STARTS.items()]
    agents[0]["goal"]["orientation_rpy_deg"] = [0, 0, 180]
    start_nodes = launcher(bench, f"agents={json.dumps(agents)}")
    sync = start_nodes("sync")
    first = start_nodes(",".join(STARTS))
    wait_for(lambda: table.fly(2) and any("thrust is cut" in each["message"] for each in probe.heard("cut")), "the cut")
    table.tell("frame jumped hill 0.6")
    table.fly(5)
    probe.diagnosis("jumped", lambda entry: "/jumped/odom" in entry["message"])
    assert probe.call("disarmed/disarm")[0]
    kill(first)
    table.tell("turn cut 0")

    def thrusting():
        return [name for name in STARTS if any(table.thrust(name))]

    def has_flown(launch, name):
        return f"[{name}]: step " in launch.output and name in thrusting()

    second = start_nodes(",".join(STARTS))
    wait_for(lambda: second.output.count("before its node restarted, and waits for `arm`") == 3, "three to wait")
    table.let_pass_until(lambda: has_flown(second, "healthy"), "the healthy agent to rejoin")
    wait_for(lambda: set(thrusting()) <= {"healthy"}, "the others to cut the thrust that the table still holds")
    assert second.output.count("]: armed") == 1
    assert probe.call("disarmed/arm")[0]
    table.let_pass_until(lambda: has_flown(second, "disarmed"), "the agent that was armed alone")
    assert "cut" not in thrusting()

    kill(second)
    kill(sync)
    third = start_nodes(",".join(["sync", *STARTS]))
    words = "plant.auto_arm does not undo a `disarm` or a fault, as at cut, jumped;"
    table.let_pass_until(lambda: words in third.output, "the sync node's refusal")
    assert "]: armed" not in third.output
    wait_for(lambda: probe.call("arm")[0], "arming")
    wait_for(lambda: third.output.count("]: armed") == 4, "all to be armed")


def test_on_a_simulated_plant_a_disarm_outlasts_a_restart_but_not_the_run(bench):
    scenario = bench.write(swap(2, steps=100000))
    probe = bench.probe()

    def start_nodes(nodes, out):
        return bench.launch(scenario, "--nodes", nodes, out=out, overrides=[DOGGED], patient=False)

    rest = start_nodes("plant,recorder,sync,sc2", "run")
    first = start_nodes("sc1", "unused")
    bench.wait_for_step(2)
    assert probe.call("sc1/disarm")[0]
    kill(first)
    second = start_nodes("sc1", "unused")
    wait_for(lambda: "waits for `arm`" in second.output, "the wait")
    bench.wait_for_step(bench.summary()["steps"] + 2)
    assert probe.diagnosis("sc1")["mode"] == "disarmed"
    assert "]: armed" not in second.output
    kill(second)
    kill(rest)

    again = start_nodes("plant,recorder,sync,sc1,sc2", "again")
    wait_for(lambda: "[sc1]: armed" in again.output, "the next run of the same identity")
