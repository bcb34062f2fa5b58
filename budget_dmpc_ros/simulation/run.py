"""Flies a whole run in one process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.record.folder import RunWriter
from budget_dmpc_ros.record.statistics import RunStatistics, statistics_for
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet

# Called with each step's record once the statistics include it. Returning True stops the run, which is then unfinished.
FrameCallback = Callable[[StepRecord, RunStatistics], bool | None]


def fly(fleet: Fleet, folder: Path | None = None, watcher: FrameCallback | None = None) -> dict[str, Any]:
    """Fly a fleet to the end of its run, and return the summary.

    Args:
        fleet: The fleet, before its first sample.
        folder: A folder from `create_folder`, if the run is to be recorded. The record is closed even after an error.
        watcher: Called after each step, and with the final states.
    """
    writer = RunWriter(folder, fleet.formation, RUN_ID) if folder else None
    statistics = writer.statistics if writer else statistics_for(fleet.formation)

    def add(record: StepRecord) -> bool:
        """Record a step, and return whether the watcher asks to stop."""
        if writer:
            writer.add(record)
        else:
            statistics.add(record)
        return bool(watcher and watcher(record, statistics))

    finished = False
    try:
        with threadpool_limits(1):  # the matrices are small, and threads only slow them down
            stopped = False
            while not (statistics.over or stopped):
                stopped = add(fleet.sample())
        reached_end = statistics.over
        add(fleet.closing_frame())
        finished = reached_end
    finally:
        summary = writer.close(finished) if writer else statistics.summary(finished)
    return summary
