"""Side by side with the first release, which is taken from git's history and installed in a venv of its own."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.graph import launch
from benchmarks.table import Target, all_of, at_least, table

FIRST = "cb4e919"
ROOT = Path(__file__).parents[1]
# The ROS wheels set these for the venv that they are in.
OWN = "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "AMENT_PREFIX_PATH", "PYTHONPATH"
ELSEWHERE = {name: value for name, value in os.environ.items() if name not in OWN}


def first_release() -> Path:
    """Its Python. It is installed once, inside this venv, with the same NumPy."""
    import numpy

    folder, uv = Path(sys.prefix, FIRST), Path(sys.executable).with_name("uv")
    if not (folder / "installed").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "archive", FIRST], cwd=ROOT, capture_output=True, check=True).stdout
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            subprocess.run([uv, "venv", "-q", "--clear", "--python", sys.executable, folder], check=True, env=ELSEWHERE)
            install = [uv, "pip", "install", "-q", "--compile-bytecode", "--python", folder]
            subprocess.run([*install, source, f"numpy=={numpy.__version__}"], check=True, env=ELSEWHERE)
        (folder / "installed").touch()
    return folder / "bin" / "python"


def swap(count: int, steps: int | None) -> dict[str, Any]:
    """As swap12, which has 400 `steps`, with as much room for each agent."""
    phases = [math.tau * number / count for number in range(count)]
    places = [[round(count / 3 * part(phase), 6) for part in (math.cos, math.sin)] + [0.0] for phase in phases]
    agents = [
        {"name": f"sc{number}", "start": {"position": place}, "goal": {"position": [-x for x in place]}}
        for number, place in enumerate(places, 1)
    ]
    return {"steps": steps, "coupling": {"min_distance": 0.7}, "agents": agents}


def in_turns(pythons: list[Path], scenario: dict[str, Any]) -> list[dict[str, Any]]:
    """Each flies the `scenario`, a few samples at a time, so that all meet the same moods of the computer."""
    flights: list[dict[str, Any]] = [{"steps": [], "seconds": 0.0} for _ in pythons]
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "scenario.yaml")).write_text(json.dumps(scenario))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": scratch, "env": ELSEWHERE}
        script = (ROOT / "benchmarks" / "flier.py").read_text()
        fliers = [subprocess.Popen([python, "-c", script, file], **pipes) for python in pythons]
        for flier in fliers:
            flier.stdout.readline()
        while not all("summary" in flight for flight in flights):
            for flier, flight in zip(fliers, flights, strict=True):
                if "summary" not in flight:
                    print(file=flier.stdin, flush=True)
                    answer = json.loads(flier.stdout.readline())
                    flight |= answer | {key: flight[key] + answer[key] for key in ("steps", "seconds")}
        for flier in fliers:
            flier.communicate()
    return flights


def _steps(pythons: list[Path], name: str, scenario: dict[str, Any], flights: int) -> tuple[list[Any], bool]:
    runs = [in_turns(pythons, scenario) for _ in range(flights)]
    row: list[Any] = [name]
    for figure in (
        lambda flight: 1e3 * statistics.median(seconds for seconds, _ in flight["steps"]),
        lambda flight: 1e3 * statistics.median(seconds for seconds, solved in flight["steps"] if solved),
        lambda flight: flight["seconds"],
    ):
        first, now = (statistics.median(figure(run[side]) for run in runs) for side in (0, 1))
        row += [first, now, first / now]
    return row, all(flight["summary"]["certified"] for run in runs for flight in run)


def run(quick: bool) -> list[Target]:
    pythons, flights = [first_release(), Path(sys.executable)], 1 if quick else 3
    cases = {f"{count} agents, 400 samples": swap(count, 8 if quick else 400) for count in (12, 20)}
    cases |= {} if quick else {f"{count} agents, until arrival": swap(count, None) for count in (12, 20)}
    rows, certified = zip(*(_steps(pythons, *case, flights) for case in cases.items()), strict=True)
    headings = ("Median step, ms", "Median step with a solve, ms", "Whole flight, s")
    columns = [column for heading in headings for column in (f"{heading}: first", "now", "ratio")]
    table(f"Swaps in one process; medians of {flights} flights", ("Swap", *columns), rows)

    overrides = ["steps=8"] * quick
    launches = [[launch("swap12", 0, overrides, python, ELSEWHERE) for python in pythons] for _ in range(flights)]
    first, now = (1e3 * statistics.median(pair[side].period for pair in launches) for side in (0, 1))
    table("A sample of swap12 over ROS at `--speed 0`", ("First, ms", "Now, ms", "Ratio"), [(first, now, first / now)])
    return [
        *(at_least(f"median step, {row[0]}: the first release's over ours", row[3], 2) for row in rows),
        at_least("a sample over ROS: the first release's over ours", first / now, 2),
        all_of("runs certified", (*certified, *(one.summary["certified"] for pair in launches for one in pair))),
    ]
