"""The progress lines and the closing summary that a run prints."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.error_totals import ERROR_KEYS
from budget_dmpc_ros.record.statistics import RunStatistics, describe_delta_v, describe_remaining_agents

PERIOD = 2.0  # s between progress lines
MAX_SHOWN = 12  # entries of each list


class ProgressPrinter:
    """The printer of a run's progress and final summary to standard output.

    It prints whole lines, so that it reads the same in a terminal and in a launch log.
    """

    def __init__(self, coupling: Coupling, timetable: Timetable) -> None:
        self._fleet_size = len(coupling.names)
        self._min_distance = coupling.separation.distance
        self._timetable = timetable
        self._printed_events: set[str] = set()
        self._has_tracked = False  # whether any agent has had a tracked goal
        self._last_progress_time = time.monotonic()

    def print_lines(self, *lines: str) -> None:
        """Print some lines. A reader that has gone away does not stop a flight."""
        with contextlib.suppress(OSError):
            for line in lines:
                print(line, flush=True)

    def progress(self, frame: StepRecord, statistics: RunStatistics) -> None:
        """Print new alarms, failures and notes, the first few of each kind, and now and then where the fleet is."""
        for events in (statistics.alarms, statistics.failures, statistics.notes):
            for event in events[:MAX_SHOWN]:
                if event not in self._printed_events:
                    self._printed_events.add(event)
                    self.print_lines(event)

        self._has_tracked = self._has_tracked or bool(statistics.goals.tracked_agents())
        is_due = frame.step == 0 or time.monotonic() > self._last_progress_time + PERIOD
        if frame.statuses and is_due:
            self._last_progress_time = time.monotonic()
            self.print_lines(self._progress_line(frame, statistics))

    def summary(self, summary: dict[str, Any], folder: Path) -> None:
        """Print the verdict and the main figures, given the contents of summary.json."""
        if summary["certified"]:
            verdict = "CERTIFIED"
        elif summary["finished"]:
            verdict = "NOT CERTIFIED"
        else:
            verdict = "NOT FINISHED"
        self.print_lines(f"{verdict}: {summary['certified_steps']} of {summary['steps']} steps passed every check")

        for line in (*_outcome_lines(summary), *self._figure_lines(summary), f"recorded in {folder}"):
            self.print_lines(f"  {line}")

    def _progress_line(self, frame: StepRecord, statistics: RunStatistics) -> str:
        step = f"step {frame.step}"
        if self._timetable.steps:
            step += f"/{self._timetable.steps}"
        seconds = frame.step * self._timetable.sample_time
        arrived = sum(status.arrived for status in frame.statuses.values())
        uncertified = statistics.steps - statistics.certified_steps

        distances, _ = statistics.goals.errors(frame)
        known = [distance for distance in distances[list(frame.statuses)] if distance >= 0]  # not NaN
        furthest = f"furthest {max(known):.3g} m from its goal" if known else "none measured"
        return (
            f"{step}, t = {seconds:.2f} s: {arrived}/{self._fleet_size} arrived, "
            f"{furthest}, {uncertified} uncertified steps"
        )

    def _figure_lines(self, summary: dict[str, Any]) -> Iterator[str]:
        """Yield the closest approaches, the errors from moving references, the Δv and the step times."""
        if summary["min_distance"] is not None:
            yield f"closest approach {summary['min_distance']:.4g} m, limit {self._min_distance:g} m"
        for name, distance in list(summary["objects"].items())[:MAX_SHOWN]:
            yield f"{name} was never seen" if distance is None else f"closest to {name} {distance:.4g} m"
        if self._has_tracked:
            yield from _error_lines(summary)
        if "least_delta_v" in summary:
            yield describe_delta_v(summary)

        step_ms = summary["step_ms"]
        if step_ms["median"] is not None:
            yield (
                f"one agent's step {step_ms['median']:.2f} ms (p99 {step_ms['p99']:.2f}), "
                f"{summary['fallbacks']} fallbacks, {summary['missed_deadlines']} missed deadlines"
            )


def _error_lines(summary: dict[str, Any]) -> Iterator[str]:
    """Yield the fleet's reference error and formation error, as far as they exist."""
    for key in ERROR_KEYS:
        figures = summary[key]
        if figures["rms_position"] is None:
            continue
        line = f"{key.replace('_', ' ')} {figures['rms_position']:.3g} m rms, at most {figures['max_position']:.3g}"
        if figures["rms_attitude"] is not None:
            rms = math.degrees(figures["rms_attitude"])
            line += f"; {rms:.2f}° rms, at most {math.degrees(figures['max_attitude']):.2f}"
        yield line


def _outcome_lines(summary: dict[str, Any]) -> Iterator[str]:
    """Yield whether the fleet arrived, and what kept any agent from doing so."""
    yield f"arrived at {summary['arrival_time']:.2f} s" if summary["arrived"] else "not all agents arrived"
    for name, reason in summary["stuck"].items():
        yield f"{name} is stuck: {reason}"
    if summary["written_off"]:
        names = ", ".join(summary["written_off"][:MAX_SHOWN])
        yield f"written off: {names}; {describe_remaining_agents(summary)}"
    yield from summary["alarms"][:MAX_SHOWN]
    for name, reason in summary.get("refusals", {}).items():
        yield f"{name} would not fly: {reason}"
