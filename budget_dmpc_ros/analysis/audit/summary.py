"""The check of summary.json against the packets in run.mcap."""

from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.analysis.audit.format1 import OPTIONAL_SUMMARY_KEYS, format1_figures
from budget_dmpc_ros.analysis.audit.tolerances import SummaryTolerances
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.record.error_totals import ERROR_KEYS
from budget_dmpc_ros.record.folder import SUMMARY, RunFolder
from budget_dmpc_ros.record.statistics import statistics_for

_MAX_COMPARABLE = 1e300  # JSON can hold an integer that no float can


class SummaryCheck:
    """The audit's comparison of a run's summary.json with a summary that is computed again from its packets.

    The figures are made from the agents' statuses, which other checks compare with the plans. A killed run's summary
    may be a second older than its packets, so it is compared at the step that it names.

    Attributes:
        statistics: Those of the step records so far.
        finished: Whether the stored summary says that the run finished.
    """

    def __init__(self, folder: RunFolder, log: FindingLog) -> None:
        self._log = log
        self._stored: dict[str, Any] = {}
        try:
            self._stored = folder.summary()
        except RecordError as error:
            log.add(None, None, SUMMARY, str(error))

        self.statistics = statistics_for(folder.formation)
        self.finished = self._stored.get("finished") is True
        self._problem = folder.formation.problem
        self._format1 = format1_figures(folder.formation)
        self._extent = 0.0  # m, the largest coordinate so far
        self._last_frame: StepRecord | None = None
        self._reached_end = folder.formation.external  # such a flight is over when its operator says so
        self._expected_at_stored_step: tuple[dict[str, Any], SummaryTolerances] | None = None

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record."""
        self._reached_end = self._reached_end or self.statistics.over
        self.statistics.add(frame)
        self._last_frame = frame
        coordinates = np.abs(np.vstack([frame.states, frame.objects])[:, POSITION])
        self._extent = float(coordinates.max(where=np.isfinite(coordinates), initial=self._extent))
        if self._format1:
            self._format1.add(frame)
        if not self.finished and 0 < self.statistics.steps == self._stored.get("steps"):
            self._expected_at_stored_step = self._expected()

    def finish(self, is_damaged: bool, is_sealed: bool) -> None:
        """Compare the figures, and then judge the summary's claims by all that the audit has found.

        Args:
            is_damaged: Whether packets have been lost from the record. The figures are then not compared.
            is_sealed: Whether the record holds its scenario's digest. If not, it is of the first release.
        """
        covers_steps = self.finished or self._stored.get("steps") != 0
        if self._stored and covers_steps and not is_damaged:
            self._compare_figures(is_sealed)
        self._check_claims(is_damaged)

    def _expected(self) -> tuple[dict[str, Any], SummaryTolerances]:
        """Return the summary of the step records so far, in the run's format, and the tolerances of its figures."""
        summary = self.statistics.summary(self.finished)
        if self._format1:
            summary = self._format1.restate(summary)
        if self._stored.keys().isdisjoint(ERROR_KEYS):  # earlier releases did not give these figures
            for figures in (summary, *summary["agents"].values()):
                for key in ERROR_KEYS:
                    del figures[key]

        shortest_line = self.statistics.errors.shortest_line_of_sight()
        if self._last_frame:
            lengths = norm(self.statistics.goals.lines_of_sight(self._last_frame))
            shortest_line = float(np.fmin.reduce(lengths, initial=shortest_line))
        tolerances = SummaryTolerances(
            self._problem, extent=self._extent, steps=self.statistics.steps, line_of_sight=shortest_line
        )
        return summary, tolerances

    def _compare_figures(self, is_sealed: bool) -> None:
        expected, tolerances = self._expected_at_stored_step or self._expected()
        for key, value in expected.items():
            is_required = is_sealed or key not in OPTIONAL_SUMMARY_KEYS
            if is_required or key in self._stored:
                self._compare(key, self._stored.get(key, "missing"), value, tolerances)
        if self.finished and not self._reached_end:
            self._log.add(None, None, SUMMARY, "it says finished, but the packets end before the scenario does")

    def _compare(self, key: str, stored: Any, expected: Any, tolerances: SummaryTolerances) -> None:
        """Compare the figure at a dotted key, or all the figures below that key."""
        if isinstance(expected, dict) and isinstance(stored, dict) and stored.keys() == expected.keys():
            for name, figure in expected.items():
                self._compare(f"{key}.{name}", stored[name], figure, tolerances)
            return

        difference = None
        are_numbers = type(expected) in (int, float) and type(stored) in (int, float)
        if are_numbers and abs(stored) < _MAX_COMPARABLE:
            difference = float(abs(stored - expected))
            agrees = difference <= tolerances.for_figure(key, expected)
        else:
            agrees = type(stored) is type(expected) and stored == expected
        if not agrees:
            text = f"{key} is {stored!r:.120}, and the packets give {expected!r:.120}"
            self._log.add(None, None, SUMMARY, text, difference)

    def _check_claims(self, is_damaged: bool) -> None:
        log = self._log
        claimed_steps = self._stored.get("certified_steps")
        is_certified = self.finished and not is_damaged and not log.counts.total()
        if self._stored.get("certified") and not is_certified:
            log.add(None, None, "claim", f"{SUMMARY} says certified, which the record does not bear out")
        elif isinstance(claimed_steps, int) and claimed_steps > log.sound_steps and not is_damaged:
            log.add(None, None, "claim", f"{SUMMARY} counts {claimed_steps} certified steps, not {log.sound_steps}")
