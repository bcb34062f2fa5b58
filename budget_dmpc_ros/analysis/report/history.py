"""A run folder as arrays over time. The record is read in one pass, and judged again on the way."""

import enum
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import ADRIFT, EVADING, OFF_PLAN, Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import closest_approach
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.geometry.state import ACCELERATION, POSE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import Array, Mask, norm
from budget_dmpc_ros.record.drawing.structures import structures_of
from budget_dmpc_ros.record.folder import BAG, RunFolder
from budget_dmpc_ros.record.references import compare_with_references, reported_references
from budget_dmpc_ros.record.statistics import MAX_EVENTS, statistics_for
from budget_dmpc_ros.scenario.formation import Formation

# The fields of a status that become series.
_STATUS_FIELDS = (
    "budget",
    "cap",
    "measured_update",
    "shift_reserve",
    "position_error",
    "attitude_error",
    "step_time",
    "latency",
)


class AgentEvent(enum.IntFlag):
    """The faults and fallbacks that can happen to one agent in one step, as flags for the report's timeline."""

    UNCERTIFIED = enum.auto()
    MISSING_FROM_RECORD = enum.auto()
    WRITTEN_OFF = enum.auto()
    THRUST_CUT = enum.auto()
    EVADING = enum.auto()
    NO_MEASUREMENT = enum.auto()
    OFF_PLAN = enum.auto()
    ALARM = enum.auto()
    STUCK = enum.auto()
    FALLBACK = enum.auto()
    LATE_ROUNDS = enum.auto()
    MISSED_PACKETS = enum.auto()
    REFUSED_PACKETS = enum.auto()


class RunHistory:
    """A whole recorded run, loaded as time series for the report to plot.

    Arrays have a row for each of the T step records. NaN means unknown, and poses are x y z qx qy qz qw.

    Attributes:
        size: The number of agents, N.
        min_distance: The least distance that any pair must keep, in metres.
        steps, time: Each step record's step number, and its time in seconds, (T,).
        poses, goals: (T, N, 7).
        is_tracking: Whether the agent's goal is a tracked one, (T, N).
        phase_frames: The step record in which each of the scenario's phases began, for those that did.
        objects: The objects' poses, (T, M, 7).
        chart_positions: The agents' and then the objects' positions, in the coordinates of plans, (T, N + M, 3).
        events: `AgentEvent` flags, (T, N).
        closest_distance: The least distance between two vehicles during each step, in metres, (T,).
        closest_pair: Those two agents, (T, 2).
        burns: The commanded change of velocity along each axis in each step, in m/s, (T, N, 3).
        series: The quantities that are charted, by name, (T, N) each, in SI units.
        summary: The contents of summary.json, computed again from run.mcap.
        record_problems: Why run.mcap or summary.json cannot be taken as whole.
        refusals: Why agents refused to fly.
        unchecked: The user's own constraints, which are never imported for a report.
    """

    def __init__(self, path: str | Path) -> None:
        folder = RunFolder(path)
        formation = folder.formation
        self.path = folder.path
        self.scenario = folder.scenario
        self.unchecked = folder.unchecked
        self.problem = formation.problem
        self.names = formation.names
        self.size = formation.size
        self.sample_time = formation.sample_time
        self.min_distance = self.problem.coupling.separation.distance
        self.structures = structures_of(self.problem.true_constraints, formation.vehicles)

        frames = folder.frames()
        collector = _ColumnCollector(formation)
        for frame in frames:
            collector.add(frame)
        columns = collector.finish()
        if not columns:
            reason = frames.damage or f"{BAG} holds no step"
            raise RecordError(f"there is nothing to report on {self.path}: {reason}")

        self.steps = columns["step"]
        self.time: Array = self.steps * self.sample_time
        self.poses: Array = columns["poses"]
        self.goals: Array = columns["goals"]
        self.is_tracking: Mask = columns["is_tracking"]
        self.phase_frames = _phase_frames(columns["phases_begun"])
        self.objects: Array = columns["objects"]
        self.chart_positions: Array = columns["chart_positions"]
        self.events = columns["events"]
        distances = columns["closest_approach"][:, 0]
        self.closest_distance: Array = np.where(np.isfinite(distances), distances, np.nan)
        self.closest_pair = columns["closest_approach"][:, 1:].astype(int)
        self.burns: Array = np.nan_to_num(columns["accelerations"]) * self.sample_time
        self.series = self._make_series(columns)

        self.record_problems = [frames.damage] if frames.damage else []
        self.refusals = folder.refusals()
        self.summary = self._make_summary(folder, collector)

    def _make_series(self, columns: dict[str, np.ndarray]) -> dict[str, Array]:
        series = {name: columns["status_fields"][..., index] for index, name in enumerate(_STATUS_FIELDS)}
        series["goal_distance"] = columns["goal_distance"]
        series["goal_angle"] = columns["goal_angle"]

        planar = self.scenario.vehicle.planar
        states = at_rest(self.poses)
        comparison = compare_with_references(
            states, columns["references"], self.time, self.problem.chart, planar=planar
        )
        series["formation_distance"] = comparison.formation_errors[..., 0]
        series["formation_angle"] = comparison.formation_errors[..., 1]

        object_distances = norm(self.poses[:, :, None, POSITION] - self.objects[:, None, :, POSITION])
        series["object_gap"] = np.fmin.reduce(object_distances - self.problem.objects.distances, axis=2, initial=np.nan)

        series["delta_v"] = _sum_before(norm(self.burns))
        series["delta_v_axes"] = _sum_before(np.abs(self.burns).sum(axis=-1))
        return series

    def _make_summary(self, folder: RunFolder, collector: "_ColumnCollector") -> dict[str, Any]:
        """Return the summary, and note where summary.json disagrees. A run is certified only if both say so."""
        try:
            stored = folder.summary()
        except RecordError as error:
            stored = {}
            self.record_problems.append(str(error))

        summary = collector.statistics.summary(finished=stored.get("finished") is True)
        summary["failures"] = collector.failures
        if self.unchecked:
            _take_worse_stored_verdict(summary, stored)

        if summary["finished"]:
            for key in ("steps", "certified_steps", "certified"):
                if stored.get(key) != summary[key]:
                    text = f"summary.json gives {key} as {stored.get(key)}, but {BAG} gives {summary[key]}"
                    self.record_problems.append(text)
        summary["certified"] = summary["certified"] and not self.record_problems
        return summary


class _ColumnCollector:
    """The accumulator that turns a run's step records, one at a time, into the columns of a `RunHistory`.

    Attributes:
        statistics: Those of the step records so far. Its failures are moved to `failures` after each step.
        failures: The first `MAX_EVENTS` failures.
    """

    def __init__(self, formation: Formation) -> None:
        self.statistics = statistics_for(formation)
        self.failures: list[str] = []
        self._formation = formation
        self._columns: defaultdict[str, list[Any]] = defaultdict(list)
        self._last_frame: StepRecord | None = None

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record."""
        self.statistics.add(frame)
        if self._last_frame:
            self._add_outcome(self._last_frame, frame)
        for name, value in self._row(frame).items():
            self._columns[name].append(value)
        self._last_frame = frame

    def finish(self) -> dict[str, np.ndarray]:
        """Return each column as an array. There are none if there was no step record."""
        if self._last_frame:
            resting_paths = self._last_frame.states[:, None, POSITION].repeat(2, axis=1)
            self._columns["closest_approach"].append(closest_approach(resting_paths))
        return {name: np.array(self._columns.pop(name)) for name in list(self._columns)}

    def _row(self, frame: StepRecord) -> dict[str, Any]:
        """Return what a step record itself shows, by column."""
        formation = self._formation
        status_fields = np.full((formation.size, len(_STATUS_FIELDS)), np.nan)
        accelerations = np.full((formation.size, 3), np.nan)
        events = np.zeros(formation.size, np.uint16)
        for agent, status in frame.statuses.items():
            status_fields[agent] = [getattr(status, name) for name in _STATUS_FIELDS]
            accelerations[agent] = status.command[ACCELERATION]
            events[agent] |= _reported_events(status)
            events[status.written_off] |= int(AgentEvent.WRITTEN_OFF)

        is_tracking = np.zeros(formation.size, dtype=bool)
        is_tracking[self.statistics.goals.tracked_agents()] = True
        phase_count = len(formation.scenario.phases)
        phases_left = [status.phases_left for status in frame.statuses.values()]
        goal_distances, goal_angles = self.statistics.goals.errors(frame)
        all_states = np.vstack([frame.states, frame.objects])
        chart_states = formation.problem.chart.from_hill(all_states, frame.step * formation.sample_time)
        return {
            "step": frame.step,
            "poses": frame.states[:, POSE],
            "objects": frame.objects[:, POSE],
            "goals": self.statistics.goals.states(frame.step)[:, POSE],
            "is_tracking": is_tracking,
            "phases_begun": phase_count - min(phases_left, default=phase_count),
            "references": reported_references(frame),
            "goal_distance": goal_distances,
            "goal_angle": goal_angles,
            "chart_positions": chart_states[:, POSITION],
            "status_fields": status_fields,
            "accelerations": accelerations,
            "events": events,
        }

    def _add_outcome(self, frame: StepRecord, next_frame: StepRecord) -> None:
        """Add to the last row what only the next step record shows."""
        formation = self._formation
        paths = formation.problem.true_constraints.paths(frame.states, next_frame.states)
        self._columns["closest_approach"].append(closest_approach(paths))

        events = self._columns["events"][-1]
        events[frame.incomplete_agents(formation.size)] |= int(AgentEvent.MISSING_FROM_RECORD | AgentEvent.UNCERTIFIED)

        # The statistics keep only a few failures, so each step's are taken out of them.
        step_failures = self.statistics.failures
        for failure in step_failures:
            name, _, _ = failure.removeprefix(f"step {frame.step}, ").partition(":")
            agents = formation.index.get(name, slice(None))  # a failure that names no agent is the whole fleet's
            events[agents] |= int(AgentEvent.UNCERTIFIED)
        self.failures += step_failures[: MAX_EVENTS - len(self.failures)]
        step_failures.clear()


def _reported_events(status: Status) -> int:
    """Return the `AgentEvent` flags that a status reports of its own agent."""
    has_happened = {
        AgentEvent.UNCERTIFIED: not status.certified,
        AgentEvent.THRUST_CUT: status.condition == ADRIFT,
        AgentEvent.EVADING: status.condition == EVADING,
        AgentEvent.NO_MEASUREMENT: not status.state.size,
        AgentEvent.OFF_PLAN: status.condition == OFF_PLAN,
        AgentEvent.ALARM: status.alarms,
        AgentEvent.STUCK: status.stuck,
        AgentEvent.FALLBACK: status.fallback,
        AgentEvent.LATE_ROUNDS: status.missed_deadline,
        AgentEvent.MISSED_PACKETS: status.missed_packets,
        AgentEvent.REFUSED_PACKETS: status.refused_packets,
    }
    return sum(event for event, happened in has_happened.items() if happened)


def _phase_frames(phases_begun: np.ndarray) -> list[int]:
    """Return the first step record of each phase, from the number of phases that each shows to have begun."""
    return [int(np.argmax(phases_begun > phase)) for phase in range(phases_begun.max())]


def _sum_before(values: Array) -> Array:
    """Return, for each step, the sum of the values of the steps before it."""
    return values.cumsum(axis=0) - values


def _take_worse_stored_verdict(summary: dict[str, Any], stored: dict[str, Any]) -> None:
    """Take the stored verdict where it is the worse. A step may have failed a constraint that was not imported."""
    certified_steps = stored.get("certified_steps")
    if stored.get("steps") != summary["steps"] or not isinstance(certified_steps, int):
        return
    if 0 <= certified_steps < summary["certified_steps"]:
        summary["certified_steps"] = certified_steps
        summary["certified"] = False
        failures = stored.get("failures")
        if isinstance(failures, list):
            summary["failures"] = [str(failure) for failure in failures[:MAX_EVENTS]]
