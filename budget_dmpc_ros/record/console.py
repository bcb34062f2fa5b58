"""Progress and the closing summary, as a person reads them."""

import contextlib
import time
from pathlib import Path
from typing import Any

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.statistics import RunStatistics, describe_delta_v, describe_remaining_agents

PERIOD = 2.0  # s between progress lines
MOST_SHOWN = 12


class ProgressPrinter:
    """Prints whole lines, so that it reads the same in a terminal and in a launch log."""

    def __init__(self, coupling: Coupling, timetable: Timetable) -> None:
        self._size, self._min_distance, self._timetable = len(coupling.names), coupling.separation.distance, timetable
        self._shown, self._printed = set[str](), time.monotonic()

    def print_lines(self, *lines: str) -> None:
        """Print `lines`. A reader that has gone away does not stop a flight."""
        with contextlib.suppress(OSError):
            for line in lines:
                print(line, flush=True)

    def progress(self, frame: StepRecord, tally: RunStatistics) -> None:
        """Print new alarms, failures and notes, the first few of each kind, and now and then where the fleet is."""
        for event in (*tally.alarms[:MOST_SHOWN], *tally.failures[:MOST_SHOWN], *tally.notes[:MOST_SHOWN]):
            if event not in self._shown:
                self._shown.add(event)
                self.print_lines(event)
        if frame.statuses and (time.monotonic() > self._printed + PERIOD or frame.step == 0):
            self._printed, timetable = time.monotonic(), self._timetable
            misses = tally.goals.errors(frame)[0][list(frame.statuses)]
            known = [miss for miss in misses if miss >= 0]
            furthest = f"furthest {max(known):.3g} m from its goal" if known else "none measured"
            of = f"/{timetable.steps}" if timetable.steps else ""
            self.print_lines(
                f"step {frame.step}{of}, t = {frame.step * timetable.sample_time:.2f} s: "
                f"{sum(status.arrived for status in frame.statuses.values())}/{self._size} arrived, "
                f"{furthest}, {tally.steps - tally.certified_steps} uncertified steps"
            )

    def summary(self, summary: dict[str, Any], folder: Path) -> None:
        """Print the verdict and the main figures."""
        steps = f"{summary['certified_steps']} of {summary['steps']} steps passed every check"
        verdict = "CERTIFIED" if summary["certified"] else "NOT CERTIFIED" if summary["finished"] else "NOT FINISHED"
        self.print_lines(f"{verdict}: {steps}")
        self.print_lines(
            f"  arrived at {summary['arrival_time']:.2f} s" if summary["arrived"] else "  not all agents arrived"
        )
        self.print_lines(*(f"  {name} is stuck: {why}" for name, why in summary["stuck"].items()))
        if summary["written_off"]:
            self.print_lines(
                f"  written off: {', '.join(summary['written_off'][:MOST_SHOWN])}; {describe_remaining_agents(summary)}"
            )
        self.print_lines(*(f"  {alarm}" for alarm in summary["alarms"][:MOST_SHOWN]))
        self.print_lines(*(f"  {name} would not fly: {why}" for name, why in summary.get("refusals", {}).items()))
        if summary["min_distance"] is not None:
            self.print_lines(f"  closest approach {summary['min_distance']:.4g} m, limit {self._min_distance:g} m")
        for name, distance in list(summary["objects"].items())[:MOST_SHOWN]:
            self.print_lines(
                f"  {name} was never seen" if distance is None else f"  closest to {name} {distance:.4g} m"
            )
        if "least_delta_v" in summary:
            self.print_lines(f"  {describe_delta_v(summary)}")
        if summary["step_ms"]["median"] is not None:
            self.print_lines(
                f"  one agent's step {summary['step_ms']['median']:.2f} ms (p99 {summary['step_ms']['p99']:.2f}), "
                f"{summary['fallbacks']} fallbacks, {summary['missed_deadlines']} missed deadlines"
            )
        self.print_lines(f"  recorded in {folder}")
