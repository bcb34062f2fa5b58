"""The tables and summary.json against the packets."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.analysis.audit.format1 import OPTIONAL_SUMMARY_KEYS, format1_figures
from budget_dmpc_ros.analysis.audit.tolerances import SummaryTolerances
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSITION
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.record.folder import COLUMNS, OBJECT_COLUMNS, STATES, SUMMARY, RunFolder
from budget_dmpc_ros.record.statistics import statistics_for

_LONGEST_ROW = 1 << 14


class CsvTableCheck:
    """Reads states.csv or objects.csv in step with the frames. Numbers are written in full, so they must be equal."""

    def __init__(self, folder: RunFolder, ledger: FindingLog, file: str) -> None:
        formation, header = folder.formation, COLUMNS if file == STATES else OBJECT_COLUMNS
        self._file, self._columns, self._sample_time = file, header.split(","), formation.sample_time
        self._names = formation.problem.coupling.names if file == STATES else formation.problem.objects.names
        self._ledger, self._ended = ledger, False
        self._rows = self._read(folder.path / self._file)
        if next(self._rows, None) != self._columns and not self._ended:
            ledger.add(None, None, self._file, "its header is not " + header)

    def _read(self, path: Path) -> Iterator[list[str]]:
        try:
            with path.open(encoding="utf-8", errors="replace") as file:
                while line := file.readline(_LONGEST_ROW):
                    yield line.rstrip("\n").split(",")
        except OSError as error:
            self._ended = True
            self._ledger.add(None, None, self._file, f"it cannot be read: {error.strerror}")

    def compare(self, frame: StepRecord, with_commands: bool) -> None:
        """Check the rows of the next frame."""
        ledger, seconds = self._ledger, round(frame.step * self._sample_time, 9)
        states = frame.states if self._file == STATES else frame.objects
        for agent, (name, state) in enumerate(zip(self._names, states.tolist(), strict=True)):
            row = next(self._rows, None)
            if row is None:
                if not self._ended:
                    ledger.add(frame.step, name, self._file, "the file ends before this row")
                self._ended = True
                return
            if len(row) != len(self._columns) or row[0] != str(frame.step) or row[2] != name:
                ledger.add(frame.step, name, self._file, "the line in its place is not its row")
                continue
            command = frame.statuses[agent].command.tolist() if agent in frame.statuses else [math.nan] * INPUT_SIZE
            expected = [seconds, *state, *(command if with_commands else ())]
            for column, text, value in zip(("time", *self._columns[3:]), (row[1], *row[3:]), expected, strict=False):
                stored = _number(text)
                if stored != value and (text or not math.isnan(value)):
                    gap = abs(stored - value)
                    wording = f"{column} is {text[:40] or 'empty'}, and the packets give {value!r}"
                    ledger.add(frame.step, name, self._file, wording, gap if math.isfinite(gap) else None)
                    break

    def finish(self, cut_off: bool) -> None:
        """Check that no rows are left, unless their packets may have been lost."""
        if any(row != [""] for row in self._rows) and not cut_off:
            self._ledger.add(None, None, self._file, "it has rows after the last step of the packets")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


class SummaryCheck:
    """Tallies the frames again. The statuses that the figures are made of are checked against the packets elsewhere.

    A killed run's summary may be a second older than its packets, so it is compared at the step that it names.
    """

    def __init__(self, folder: RunFolder, ledger: FindingLog) -> None:
        self._ledger, self._stored = ledger, dict[str, Any]()
        try:
            self._stored = folder.summary()
        except RecordError as error:
            ledger.add(None, None, SUMMARY, str(error))
        self.tally = statistics_for(folder.formation)
        self._terms = folder.formation.problem
        self._format1 = format1_figures(folder.formation)
        self._extent = 0.0  # m, the largest coordinate so far
        self._last: StepRecord | None = None
        self.finished = self._stored.get("finished") is True
        self._over = folder.formation.external  # such a flight is over when its operator says so
        self._then: tuple[dict[str, Any], SummaryTolerances] | None = None

    def add(self, frame: StepRecord) -> None:
        """Take in the next frame."""
        self._over = self._over or self.tally.over
        self.tally.add(frame)
        self._last = frame
        coordinates = np.abs(np.vstack([frame.states, frame.objects])[:, POSITION])
        self._extent = float(coordinates.max(where=np.isfinite(coordinates), initial=self._extent))
        if self._format1:
            self._format1.add(frame)
        if not self.finished and 0 < self.tally.steps == self._stored.get("steps"):
            self._then = self._expected()

    def _expected(self) -> tuple[dict[str, Any], SummaryTolerances]:
        """Return the summary of the frames so far, in the run's format, and the tolerances of its figures."""
        summary = self.tally.summary(self.finished)
        if self._format1:
            summary = self._format1.restate(summary)
        sights = norm(self.tally.goals.sights(self._last)) if self._last else np.empty(0)
        sight = float(np.fmin.reduce(sights, initial=math.inf))
        return summary, SummaryTolerances(self._terms, extent=self._extent, steps=self.tally.steps, line_of_sight=sight)

    def finish(self, damaged: bool, sealed: bool) -> None:
        """Compare the figures, unless the packets that they rest on are `damaged`, and then judge the claims."""
        ledger, stored = self._ledger, self._stored
        if stored and not damaged and (self.finished or stored.get("steps") != 0):
            expected, tolerances = self._then or self._expected()
            for key, value in expected.items():
                if sealed or key in stored or key not in OPTIONAL_SUMMARY_KEYS:
                    self._compare(key, stored.get(key, "missing"), value, tolerances)
            if self.finished and not self._over:
                ledger.add(None, None, SUMMARY, "it says finished, but the packets end before the scenario does")
        claimed = stored.get("certified_steps")
        if stored.get("certified") and (ledger.counts.total() or damaged or not self.finished):
            ledger.add(None, None, "claim", f"{SUMMARY} says certified, which the record does not bear out")
        elif isinstance(claimed, int) and claimed > ledger.sound_steps and not damaged:
            ledger.add(None, None, "claim", f"{SUMMARY} counts {claimed} certified steps, not {ledger.sound_steps}")

    def _compare(self, key: str, stored: Any, value: Any, tolerances: SummaryTolerances) -> None:
        if isinstance(value, dict) and isinstance(stored, dict) and stored.keys() == value.keys():
            for name, figure in value.items():
                self._compare(f"{key}.{name}", stored[name], figure, tolerances)
            return
        gap = None
        if type(value) in (int, float) and type(stored) in (int, float) and abs(stored) < 1e300:
            gap = float(abs(stored - value))
            if gap <= tolerances.of(key, value):
                return
        elif type(stored) is type(value) and stored == value:
            return
        self._ledger.add(None, None, SUMMARY, f"{key} is {stored!r:.120}, and the packets give {value!r:.120}", gap)
