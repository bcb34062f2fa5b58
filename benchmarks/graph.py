"""The ROS 2 graph as a user launches it, on loopback: start-up, round trip, deadlines and memory. It needs Linux."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.fleets import reconfiguration
from benchmarks.table import Target, all_of, at_least, at_most, table
from budget_dmpc_ros.scenario.loading import load_scenario

SWAP_PERIOD = 20.0  # s after which swap12 is sent back, which is about when it arrives


class Launch(NamedTuple):
    """Times are those of the recorder's lines: the one for step 0, and the verdict."""

    start_up: float
    period: float  # s a sample
    memory: float  # MB, the peak of the largest agent
    summary: dict[str, Any]


def _agents_memory(launcher: int) -> float:
    peaks = [0.0]
    try:
        for child in Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split():
            status = dict(line.split(":", 1) for line in Path(f"/proc/{child}/status").read_text().splitlines())
            if status["Name"].strip().startswith("sc") and "VmHWM" in status:
                peaks.append(int(status["VmHWM"].split()[0]) * 1024 / 1e6)
    except OSError:  # the run is ending
        pass
    return max(peaks)


def stolen() -> float:
    """Seconds of processor time that a hypervisor has withheld from this machine since it started."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def launch(
    scenario: str,
    speed: float,
    overrides: Sequence[str] = (),
    python: Path | str = sys.executable,
    environment: Mapping[str, str] | None = None,
) -> Launch:
    """Run `budget-dmpc launch` to its end, from the release that `python` has."""
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "budget_dmpc_ros", "launch", scenario, f"--out={folder}", f"--speed={speed}"]
        command += [f"--namespace=bench{os.getpid()}", *(f"--set={override}" for override in overrides)]
        began, first, last, memory, lines = time.monotonic(), math.nan, math.nan, 0.0, []
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
            for line in process.stdout or ():
                lines.append(line)
                if line.startswith(("step 0/", "step 0,")):
                    first = time.monotonic()
                elif "steps passed every check" in line:
                    last = time.monotonic()
                memory = max(memory, _agents_memory(process.pid))
        if math.isnan(last - first):
            raise RuntimeError(f"{scenario} did not run:\n{''.join(lines)}")
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Launch(first - began, (last - first) / summary["steps"], memory, summary)


def _parked(count: int, steps: int) -> list[str]:
    """A ring of agents at their goals. They have nothing to solve, so a sample is its packets and their checks."""
    places = [{"position": [0, 2 * number, 0]} for number in range(count)]
    agents = [{"name": f"sc{number}", "start": place, "goal": place} for number, place in enumerate(places)]
    return [f"agents={json.dumps(agents)}", "coupling.graph=ring", "controller.horizon=8", f"steps={steps}"]


def _back_and_forth(steps: int) -> str:
    scenario = load_scenario("swap12")
    legs = range(1, math.ceil(steps * scenario.controller.sample_time / SWAP_PERIOD))
    changes = [
        {"time": leg * SWAP_PERIOD, "agent": agent.name, "goal": {"position": end.position}}
        for leg in legs
        for agent in scenario.agents
        if (end := agent.start if leg % 2 else agent.goal)
    ]
    return f"goal_changes={json.dumps(changes)}"


def _crowd(count: int) -> Launch:
    agents = reconfiguration(0, count)["agents"]
    flown = launch("swap6", 0, [f"agents={json.dumps(agents)}", "steps=null"])
    figures = flown.summary["steps"], 1e3 * flown.period, flown.summary["missed_packets"], flown.start_up
    table(
        "A random reconfiguration at `--speed 0`",
        ("Agents", "Samples", "Sample, ms", "Missed packets", "Launch to first step, s"),
        [(count, *figures)],
    )
    return flown


def run(quick: bool) -> list[Target]:
    starts = [launch("three_agents", 0).start_up for _ in range(1 if quick else 5)]
    table(
        "Launch to first step, three agents",
        ("Launches", "Median, s", "Slowest, s"),
        [(len(starts), statistics.median(starts), max(starts))],
    )
    targets = [at_most("Launch to first step, three agents", statistics.median(starts), 3, " s")]

    trips = {
        count: launch("swap6", 0, _parked(count, 20 if quick else 300))
        for count in ((3, 6) if quick else (3, 6, 12, 24))
    }
    table(
        "Round trip at `--speed 0`: three barriers, commands, plant and record, for parked agents on a ring",
        ("Agents", "Sample, ms", "One agent's work, ms", "Launch to first step, s"),
        [(n, 1e3 * trip.period, trip.summary["step_ms"]["median"], trip.start_up) for n, trip in trips.items()],
    )

    steps, rows, launches = 40 if quick else 2000, [], list(trips.values())
    for source, speed, changes in (("swap12", 2.8, []), ("swap12", 1.4, [_back_and_forth(steps)])):
        scenario, before, name = load_scenario(source), stolen(), source + ", back and forth" * bool(changes)
        launches.append(paced := launch(source, speed, [f"steps={steps}", *changes]))
        wanted = speed / scenario.controller.sample_time
        missed = 100 * paced.summary["late_rounds"] / (steps * len(scenario.agents))
        work = paced.summary["step_ms"]["median"]
        rows.append((name, steps, wanted, 1 / paced.period, missed, stolen() - before, work, paced.memory))
        targets.append(at_most(f"Late rounds, {name} at {wanted:.3g} Hz", missed, 1, "%"))
        targets.append(at_least(f"Rate held, {name}", 1 / paced.period, 0.99 * wanted, " Hz"))
    table(
        "Paced runs. An agent's rounds are late if they are not over when its next state comes. "
        "Stolen is the processor time that a hypervisor withheld",
        ("Scenario", "Samples", "Asked, Hz", "Held, Hz", "Late, %", "Stolen, s", "Agent's work, ms", "Agent's MB"),
        rows,
    )
    launches.append(crowd := _crowd(4 if quick else 48))
    targets.append(all_of("The crowd arrives", [crowd.summary["arrived"]]))
    targets.append(at_most("An agent node's memory", max(each.memory for each in launches) or None, 250, " MB"))
    return [*targets, all_of("Runs certified", (each.summary["certified"] for each in launches))]
