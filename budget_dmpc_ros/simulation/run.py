"""A whole run in one process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.record.folder import RunWriter
from budget_dmpc_ros.record.statistics import RunStatistics, statistics_for
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet

# Told of each frame once it is tallied. Returning True stops the run, which is then unfinished.
FrameCallback = Callable[[StepRecord, RunStatistics], bool | None]


def fly(fleet: Fleet, folder: Path | None = None, watcher: FrameCallback | None = None) -> dict[str, Any]:
    """Fly `fleet` to the end and return the summary. A `folder` from `create_folder` gets the record."""
    formation = fleet.formation
    writer = RunWriter(folder, formation, RUN_ID) if folder else None
    tally = writer.statistics if writer else statistics_for(formation)
    record, finished = writer.add if writer else tally.add, False
    try:
        with threadpool_limits(1):  # the matrices are small, and threads only slow them down
            stopped = False
            while not (tally.over or stopped):
                record(frame := fleet.sample())
                stopped = bool(watcher and watcher(frame, tally))
        over = tally.over
        record(frame := fleet.closing_frame())
        if watcher:
            watcher(frame, tally)
        finished = over
    finally:
        summary = writer.close(finished) if writer else tally.summary(finished)
    return summary
