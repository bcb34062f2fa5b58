"""The figures that format 1 of summary.json defines differently, so that a stored run is checked for what it meant."""

import math
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import closest_approach
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.planning.goals.report import reported_goal
from budget_dmpc_ros.scenario.formation import Formation

# A summary of the first release lacks these.
OPTIONAL_SUMMARY_KEYS = frozenset({"alarms", "agents", "written_off", "objects"})

# The fractions of a sample at which a path is evaluated, and the cubic Hermite basis at each.
_FRACTIONS = np.linspace(0.0, 1.0, 17)
_HERMITE = np.vander(_FRACTIONS, 4) @ np.array([[2, 1, -2, 1], [-3, -2, 3, -1], [0, 1, 0, 0], [1, 0, 0, 0]])


class Format1Figures:
    """The summary figures of a stored run of format 1, computed step by step by that format's definitions.

    No verdict rests on these figures. They differ from the present ones as follows.

    - `min_distance` and `objects` are along the cubic through the states at both ends of each sample.
    - The final errors are from each agent's last reported goal, one sample on. `look_at` is not turned with it.
    - `missed_deadlines` is the present `late_rounds`.
    """

    def __init__(self, formation: Formation) -> None:
        scenario = formation.scenario
        self._problem = formation.problem
        self._sample_time = formation.sample_time
        self._flies_chords = scenario.plant.model == "nominal" and scenario.controller.integrator == "semi_implicit"
        self._goals = formation.goals.copy()
        self._min_distance = math.inf
        self._object_distances = np.full(len(formation.objects), math.inf)
        self._last_frame: StepRecord | None = None

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record."""
        if self._last_frame:
            self._add_distances(self._last_frame, frame)
            self._add_goals(self._last_frame)
        self._last_frame = frame

    def restate(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Convert the present format's summary of the step records so far to format 1."""
        figures = summary | {"format": 1}
        figures["missed_deadlines"] = figures.pop("late_rounds")
        figures["min_distance"] = _finite_or_none(self._min_distance)
        figures["objects"] = dict(zip(summary["objects"], map(_finite_or_none, self._object_distances), strict=True))
        if self._last_frame:
            goals = self._problem.chart.to_hill(self._goals, self._last_frame.step * self._sample_time)
            distances, angles = pose_errors(self._last_frame.states, goals)
            figures["final_position_error"] = _finite_or_none(distances.mean())
            figures["final_attitude_error"] = _finite_or_none(angles.mean())
        return figures

    def _add_distances(self, frame: StepRecord, after: StepRecord) -> None:
        paths = self._paths(frame.states, after.states)
        closest_distance = closest_approach(paths)[0]
        self._min_distance = min(self._min_distance, closest_distance)
        if len(self._object_distances):
            offsets = paths[:, None] - self._paths(frame.objects, after.objects)
            distances = norm(nearest_on_chords(offsets)).min(axis=-1)
            self._object_distances = np.fmin(self._object_distances, np.fmin.reduce(distances, axis=0))

    def _paths(self, before: Array, after: Array) -> Array:
        """Return points along the paths between two sets of states, (N, 17, 3)."""
        first = before[:, POSITION]
        last = after[:, POSITION]
        if self._flies_chords:
            return first[:, None] + _FRACTIONS[:, None] * (last - first)[:, None]
        leaving = self._sample_time * before[:, VELOCITY]
        arriving = self._sample_time * after[:, VELOCITY]
        return _HERMITE @ np.stack([first, leaving, last, arriving], axis=1)

    def _add_goals(self, frame: StepRecord) -> None:
        for agent, status in frame.statuses.items():
            self._goals[agent] = reported_goal(status, self._problem.orbits).states(self._sample_time)


def format1_figures(formation: Formation) -> Format1Figures | None:
    """Return the figures by which a stored run's summary must be checked, or None if its format is the present one."""
    return Format1Figures(formation) if formation.scenario.recorded_format == 1 else None


def _finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
