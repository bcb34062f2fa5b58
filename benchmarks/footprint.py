"""Time and resident memory of a recorded run and of its audit, each in a process of its own. Memory needs Linux."""

import multiprocessing
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from budget_dmpc_ros.certificate.frame import Frame
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SLICES = 10


class Footprint(NamedTuple):
    """`slices` has the processor seconds and the resident MB at the end of each tenth of a run with `steps`."""

    seconds: float
    peak: float  # MB
    sound: bool
    summary: dict[str, Any]
    slices: list[tuple[float, float]]


def _megabytes(key: str) -> float:
    """`getrusage` would count the peak of the process that started this one."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key))
    return int(line.split()[1]) * 1024 / 1e6


def _record(folder: Path, scenario: str | Mapping[str, Any], settings: Sequence[str]) -> Footprint:
    began, slices = time.process_time(), []
    formation = Formation(load_scenario(scenario, settings))
    steps = formation.scenario.steps or 0
    ends = {steps * number // SLICES for number in range(1, SLICES + 1)} - {0}

    def watch(frame: Frame, _: object) -> None:
        if frame.step in ends:
            slices.append((time.process_time() - began, _megabytes("VmRSS")))

    summary = fly(Fleet(formation), create_folder(folder, formation.scenario), watch)
    return Footprint(time.process_time() - began, _megabytes("VmHWM"), summary["certified"], summary, slices)


def _audit(folder: Path) -> Footprint:
    from budget_dmpc_ros.analysis.audit import audit  # no part of a run's memory

    began = time.process_time()
    passed = audit(folder).passed
    return Footprint(time.process_time() - began, _megabytes("VmHWM"), passed, {}, [])


def _apart(function: Callable[..., Footprint], *arguments: object) -> Footprint:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def record_and_audit(
    folder: Path, scenario: str | Mapping[str, Any], settings: Sequence[str] = ()
) -> tuple[Footprint, Footprint]:
    """The footprints of a run into `folder`, and of its audit."""
    return _apart(_record, folder, scenario, settings), _apart(_audit, folder)


def audit_seconds(folders: Sequence[Path], turns: int) -> list[float]:
    """The mean time of each one's audit. They take `turns`, so that a change in the machine's speed strikes all."""
    times = [[_apart(_audit, folder).seconds for folder in folders] for _ in range(turns)]
    return [sum(each) / turns for each in zip(*times, strict=True)]
