"""Times `budget-dmpc launch` from outside, by the lines that it prints. It needs Linux."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.tools.machine import megabytes, proc_field


@dataclass(frozen=True)
class Launch:
    """What one launch took.

    Attributes:
        start_up: The seconds from the command to the recorder's line for step 0.
        period: The mean seconds for a sample, from that line to the verdict.
        agent_peak_mb: The peak resident memory of the largest agent.
        summary: The contents of the run's summary.json.
    """

    start_up: float
    period: float
    agent_peak_mb: float
    summary: dict[str, Any]


def time_launch(
    scenario: str,
    speed: float,
    overrides: Sequence[str] = (),
    python: Path | str = sys.executable,
    environment: Mapping[str, str] | None = None,
) -> Launch:
    """Launch a scenario on loopback with the release that `python` has, and wait for its end."""
    first_step_time = math.nan
    verdict_time = math.nan
    agent_peak_mb = 0.0
    output = []
    with tempfile.TemporaryDirectory() as folder:
        command = [str(python), "-m", "budget_dmpc_ros", "launch", scenario, f"--out={folder}", f"--speed={speed}"]
        command.append(f"--namespace=bench{os.getpid()}")
        command += [f"--set={override}" for override in overrides]
        launch_time = time.monotonic()
        with subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as launcher:
            assert launcher.stdout is not None
            for line in launcher.stdout:
                output.append(line)
                if line.startswith(("step 0/", "step 0,")):
                    first_step_time = time.monotonic()
                elif "steps passed every check" in line:
                    verdict_time = time.monotonic()
                agent_peak_mb = max([agent_peak_mb, *_agent_peaks_mb(launcher.pid)])
        flight_seconds = verdict_time - first_step_time
        if math.isnan(flight_seconds):
            raise RuntimeError(f"{scenario} did not run:\n{''.join(output)}")
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Launch(first_step_time - launch_time, flight_seconds / summary["steps"], agent_peak_mb, summary)


def _agent_peaks_mb(launcher: int) -> list[float]:
    """Return the peak memory of each child of the process `launcher` that is an agent, named sc1, sc2 and so on."""
    try:
        children = Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split()
    except OSError:  # the run is ending
        return []
    agents = [child for child in children if proc_field(f"{child}/status", "Name").startswith("sc")]
    peaks = [proc_field(f"{agent}/status", "VmHWM") for agent in agents]
    return [megabytes(peak) for peak in peaks if peak]
