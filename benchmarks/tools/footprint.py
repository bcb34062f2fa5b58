"""The processor time and resident memory of a recorded run and of its audit. It needs Linux.

Each is measured in a new process, so that it inherits no memory and no warm cache.
"""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.tools.machine import megabytes, proc_field
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly
from trials.scenarios.files import ScenarioFile

CHECKPOINTS = 10
Result = TypeVar("Result")


@dataclass(frozen=True)
class Checkpoint:
    """The processor time that a run has used up to a `step`, and its resident memory then."""

    step: int
    seconds: float
    resident_mb: float


@dataclass(frozen=True)
class RunFootprint:
    """What a recorded run took. A run with a fixed number of `steps` has a checkpoint after each tenth of them."""

    seconds: float
    peak_mb: float
    summary: dict[str, Any]
    checkpoints: list[Checkpoint]


@dataclass(frozen=True)
class AuditFootprint:
    """What an audit took, and its verdict."""

    seconds: float
    peak_mb: float
    passed: bool


def measure_run(folder: Path, scenario: str | ScenarioFile, overrides: Sequence[str] = ()) -> RunFootprint:
    """Fly a scenario, record it in `folder`, and return what that took."""
    return _in_new_process(_record, folder, scenario, overrides)


def measure_audit(folder: Path) -> AuditFootprint:
    """Audit a run folder, and return what that took."""
    return _in_new_process(_audit, folder)


def _in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_mb() -> float:
    """`getrusage` would count the peak of the process that started this one."""
    return megabytes(proc_field("self/status", "VmHWM"))


def _record(folder: Path, scenario: str | ScenarioFile, overrides: Sequence[str]) -> RunFootprint:
    start = time.process_time()
    formation = Formation(load_scenario(scenario, overrides))
    steps = formation.scenario.steps or 0
    checkpoint_steps = {steps * number // CHECKPOINTS for number in range(1, CHECKPOINTS + 1)} - {0}
    checkpoints = []

    def watch(frame: StepRecord, _: object) -> None:
        if frame.step in checkpoint_steps:
            resident_mb = megabytes(proc_field("self/status", "VmRSS"))
            checkpoints.append(Checkpoint(frame.step, time.process_time() - start, resident_mb))

    summary = fly(Fleet(formation), create_folder(folder, formation.scenario), watch)
    return RunFootprint(time.process_time() - start, _peak_mb(), summary, checkpoints)


def _audit(folder: Path) -> AuditFootprint:
    from budget_dmpc_ros.analysis.audit import audit  # imported here, so that it is no part of a run's memory

    start = time.process_time()
    passed = audit(folder).passed
    return AuditFootprint(time.process_time() - start, _peak_mb(), passed)
