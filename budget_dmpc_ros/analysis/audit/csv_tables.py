"""The check of states.csv and objects.csv against the packets in run.mcap."""

import math
from collections.abc import Iterator
from pathlib import Path

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.record.folder import COLUMNS, OBJECT_COLUMNS, STATES, RunFolder

_MAX_LINE_LENGTH = 1 << 14  # characters, so that a file without line ends cannot fill the memory
_MAX_QUOTED_LENGTH = 40  # characters of a wrong cell that a finding shows


class CsvTableCheck:
    """The audit's comparison of a run's states.csv or objects.csv with its recorded packets.

    The file is read alongside the step records. Its numbers are written in full, so they must be exactly equal.
    """

    def __init__(self, folder: RunFolder, log: FindingLog, file: str) -> None:
        problem = folder.formation.problem
        header = COLUMNS if file == STATES else OBJECT_COLUMNS
        self._file = file
        self._log = log
        self._columns = header.split(",")
        self._sample_time = folder.formation.sample_time
        self._names = problem.coupling.names if file == STATES else problem.objects.names
        self._end_is_logged = False

        self._rows = self._read_rows(folder.path / file)
        if next(self._rows, None) != self._columns and not self._end_is_logged:
            log.add(None, None, file, "its header is not " + header)

    def compare(self, frame: StepRecord, with_commands: bool) -> None:
        """Check the rows of the next step record. Their commands are left out unless `with_commands`."""
        seconds = round(frame.step * self._sample_time, 9)
        states = frame.states if self._file == STATES else frame.objects
        for index, (name, state) in enumerate(zip(self._names, states.tolist(), strict=True)):
            row = next(self._rows, None)
            if row is None:
                if not self._end_is_logged:
                    self._log.add(frame.step, name, self._file, "the file ends before this row")
                self._end_is_logged = True
                return
            if len(row) != len(self._columns) or row[0] != str(frame.step) or row[2] != name:
                self._log.add(frame.step, name, self._file, "the line in its place is not its row")
                continue

            expected = [seconds, *state]
            if with_commands:
                status = frame.statuses.get(index)
                expected += status.command.tolist() if status else [math.nan] * INPUT_SIZE
            self._compare_numbers(frame.step, name, row, expected)

    def finish(self, is_cut_off: bool) -> None:
        """Check that no rows are left, unless the record is cut off, in which case their packets may be lost."""
        has_more_rows = any(row != [""] for row in self._rows)
        if has_more_rows and not is_cut_off:
            self._log.add(None, None, self._file, "it has rows after the last step of the packets")

    def _read_rows(self, path: Path) -> Iterator[list[str]]:
        try:
            with path.open(encoding="utf-8", errors="replace") as file:
                while line := file.readline(_MAX_LINE_LENGTH):
                    yield line.rstrip("\n").split(",")
        except OSError as error:
            self._end_is_logged = True
            self._log.add(None, None, self._file, f"it cannot be read: {error.strerror}")

    def _compare_numbers(self, step: int, name: str, row: list[str], expected: list[float]) -> None:
        """Log the first number of a row that is not as expected. An empty cell stands for NaN."""
        columns = ("time", *self._columns[3:])
        cells = (row[1], *row[3:])
        for column, cell, value in zip(columns, cells, expected, strict=False):
            stored = _parse_number(cell)
            if stored == value or (not cell and math.isnan(value)):
                continue
            difference = abs(stored - value)
            text = f"{column} is {cell[:_MAX_QUOTED_LENGTH] or 'empty'}, and the packets give {value!r}"
            self._log.add(step, name, self._file, text, difference if math.isfinite(difference) else None)
            return


def _parse_number(text: str) -> float:
    """Return the number in a cell, or NaN if there is none."""
    try:
        return float(text)
    except ValueError:
        return math.nan
