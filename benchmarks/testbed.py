"""`air_bearing` against the tests' table in wall-clock time, where nothing waits for the agents. It needs Linux.

The table itself measures the gaps between commands, and the true distances.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.tools.machine import stolen_seconds
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros import Scenario, load_scenario
from budget_dmpc_ros.launching.dds import dds_environment

PROGRAMS = Path(__file__).parents[1] / "test" / "nodes"
TIMEOUT = 300  # s


def _table_command(scenario: Scenario, namespace: str) -> list[str]:
    """Return the command that starts the table, with each vehicle at its start."""
    command = [sys.executable, str(PROGRAMS / "planar_testbed.py"), "--namespace", namespace]
    for agent in scenario.agents:
        assert agent.start is not None and agent.start.position is not None
        x, y, _ = agent.start.position
        command += ["--agent", agent.name, str(x), str(y), "0"]
    return command


def _fly(scenario: Scenario, steps: int, solver_hangs: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the run's summary and the table's report."""
    namespace = f"/bench{os.getpid()}"
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            _table_command(scenario, namespace),
            env=dds_environment(os.environ),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as table,
    ):
        program = [str(PROGRAMS / "late_solver.py"), folder] if solver_hangs else ["-m", "budget_dmpc_ros"]
        command = [sys.executable, *program, "launch", "air_bearing", f"--out={folder}", f"--namespace={namespace}"]
        command += ["--set=plant.auto_arm=true", f"--set=steps={steps}"]
        subprocess.run(command, capture_output=True, timeout=TIMEOUT)
        report, _ = table.communicate(timeout=TIMEOUT)  # it reports at the end of its input
        summary = json.loads(Path(folder, "summary.json").read_text())
    return summary, json.loads(report)


def _worst_final_error(scenario: Scenario, report: dict[str, Any]) -> float:
    """Return the greatest distance of a vehicle from its goal when its commands ended, in metres."""
    errors = []
    for agent in scenario.agents:
        assert agent.goal is not None and agent.goal.position is not None
        final_pose = report["agents"][agent.name]["cut_pose"]
        errors.append(math.dist(final_pose[:2], agent.goal.position[:2]))
    return max(errors)


def run(quick: bool) -> list[Target]:
    """Fly a swap, and then a flight in which no solve ever returns."""
    scenario = load_scenario("air_bearing")
    cases = (("Swap", 20 if quick else 300, False), ("Solver hangs", 20 if quick else 100, True))
    rows = []
    targets = []
    certified = []
    for name, steps, solver_hangs in cases:
        stolen_before = stolen_seconds()
        summary, report = _fly(scenario, steps, solver_hangs)
        stolen = stolen_seconds() - stolen_before
        longest_gap = report["longest_gap"] / scenario.controller.sample_time
        final_error = _worst_final_error(scenario, report)
        certified_steps = f"{summary['certified_steps']} of {summary['steps']}"
        rows.append((name, certified_steps, longest_gap, report["min_distance"], final_error, stolen))
        certified.append(summary["certified"])
        targets.append(at_most(f"{name}: longest gap between commands", longest_gap, 2, " samples"))
        if not solver_hangs and not quick:
            targets.append(at_most(f"{name}: true distance from the goal", final_error, 0.03, " m"))
    print_table(
        "Three vehicles on the test table, with samples of 0.1 s. Distances are the table's own",
        ("Flight", "Certified steps", "Longest gap, samples", "Closest approach, m", "From goal, m", "Stolen, s"),
        rows,
    )
    return [*targets, all_of("Runs certified", certified)]
