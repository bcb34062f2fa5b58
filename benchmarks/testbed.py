"""`air_bearing` against the test table in wall-clock time, where nothing waits for the agents. It needs Linux."""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.graph import stolen
from benchmarks.table import Target, all_of, at_most, table
from budget_dmpc_ros.launching.dds import dds_environment
from budget_dmpc_ros.scenario.loading import load_scenario

PROGRAMS = Path(__file__).parents[1] / "test" / "nodes"
LONGEST = 300  # s


def fly(steps: int, hang: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The run's summary and the table's report. With `hang`, no solve ever returns."""
    namespace, starts = f"/bench{os.getpid()}", list[str]()
    for agent in load_scenario("air_bearing").agents:
        assert agent.start is not None
        starts += ["--agent", agent.name, *map(str, agent.start.position[:2]), "0"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, PROGRAMS / "planar_testbed.py", "--namespace", namespace, *starts],
            env=dds_environment(os.environ),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as testbed,
    ):
        program = [PROGRAMS / "late_solver.py", folder] if hang else ["-m", "budget_dmpc_ros"]
        command = [sys.executable, *program, "launch", "air_bearing", f"--out={folder}", f"--namespace={namespace}"]
        command += ["--set=plant.auto_arm=true", f"--set=steps={steps}"]
        subprocess.run(command, capture_output=True, timeout=LONGEST)
        seen = json.loads(testbed.communicate(timeout=LONGEST)[0])  # it reports at the end of its input
        return json.loads(Path(folder, "summary.json").read_text()), seen


def run(quick: bool) -> list[Target]:
    scenario, rows, targets, summaries = load_scenario("air_bearing"), [], [], []
    for name, steps, hang in (("Swap", 20 if quick else 300, False), ("Solver hangs", 20 if quick else 100, True)):
        before = stolen()
        summary, seen = fly(steps, hang)
        gap = seen["longest_gap"] / scenario.controller.sample_time
        miss = max(math.dist(seen["agents"][a.name]["cut_pose"][:2], a.goal.position[:2]) for a in scenario.agents)
        certified = f"{summary['certified_steps']} of {summary['steps']}"
        rows.append((name, certified, gap, seen["min_distance"], miss, stolen() - before))
        summaries.append(summary)
        targets.append(at_most(f"{name}: longest gap between commands", gap, 2, " samples"))
        if not (hang or quick):
            targets.append(at_most(f"{name}: true distance from the goal", miss, 0.03, " m"))
    table(
        "Three vehicles on the test table, with samples of 0.1 s. Distances are the table's own",
        ("Flight", "Certified steps", "Longest gap, samples", "Closest approach, m", "From goal, m", "Stolen, s"),
        rows,
    )
    return [*targets, all_of("Runs certified", (summary["certified"] for summary in summaries))]
