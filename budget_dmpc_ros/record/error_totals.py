"""A run's reference error and formation error, accumulated in constant memory."""

import math

import numpy as np

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.record.references import compare_with_references, reported_references

ERROR_KEYS = ("reference_error", "formation_error")  # in summary.json, for the fleet and for each agent

_AGENT_STEPS_PER_BLOCK = 2048  # steps are compared in blocks, to spread the cost of a NumPy call

ErrorFigures = dict[str, dict[str, float]]


class ErrorTotals:
    """The root mean square and the maximum of each vehicle's errors, over the steps that its agent reported."""

    def __init__(self, chart: Chart, fleet_size: int, *, sample_time: float, planar: bool) -> None:
        self._chart = chart
        self._sample_time = sample_time
        self._planar = planar
        self._block_length = math.ceil(_AGENT_STEPS_PER_BLOCK / fleet_size)
        self._pending: list[tuple[int, Array, Array]] = []  # each a step, its states and its references
        self._shortest_line = math.inf

        shape = (fleet_size, len(ERROR_KEYS), 2)  # the last axis has a distance and an angle
        self._counts = np.zeros(shape)
        self._squares = np.zeros(shape)
        self._maxima = np.full(shape, np.nan)

    def add(self, frame: StepRecord) -> None:
        """Take in the start of one step."""
        self._pending.append((frame.step, frame.states, reported_references(frame)))
        if len(self._pending) >= self._block_length:
            self._add_pending()

    def of_fleet(self) -> ErrorFigures:
        """Return the figures over all agents and steps, by their keys in summary.json. NaN stands for none."""
        self._add_pending()
        return _figures(self._counts.sum(axis=0), self._squares.sum(axis=0), np.fmax.reduce(self._maxima))

    def of_agent(self, agent: int) -> ErrorFigures:
        """Return the same figures for one agent."""
        self._add_pending()
        return _figures(self._counts[agent], self._squares[agent], self._maxima[agent])

    def shortest_line_of_sight(self) -> float:
        """Return the least distance, in metres, from which a vehicle was to look at a point; infinite if none was."""
        self._add_pending()
        return self._shortest_line

    def _add_pending(self) -> None:
        if not self._pending:
            return
        steps, states, reported = map(np.array, zip(*self._pending, strict=True))
        self._pending = []
        times = steps * self._sample_time
        comparison = compare_with_references(states, reported, times, self._chart, planar=self._planar)

        errors = np.stack([comparison.reference_errors, comparison.formation_errors], axis=2)
        self._counts += np.count_nonzero(~np.isnan(errors), axis=0)
        self._squares += np.nansum(errors**2, axis=0)
        self._maxima = np.fmax(self._maxima, np.fmax.reduce(errors))
        lengths = norm(comparison.lines_of_sight)
        self._shortest_line = float(np.fmin.reduce(lengths, axis=None, initial=self._shortest_line))


def _figures(counts: Array, squares: Array, maxima: Array) -> ErrorFigures:
    """Return the figures of some totals, which have a row for each of the `ERROR_KEYS`."""
    root_mean_squares = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
    return {
        key: {"rms_position": rms[0], "max_position": largest[0], "rms_attitude": rms[1], "max_attitude": largest[1]}
        for key, rms, largest in zip(ERROR_KEYS, root_mean_squares.tolist(), maxima.tolist(), strict=True)
    }
