"""A run folder as arrays over time, read in one pass and judged again on the way."""

import enum
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import ADRIFT, EVADING, OFF_PLAN, Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.true_path.true_constraints import closest_approach
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.geometry.state import ACCELERATION, POSE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.record.drawing.structures import structures_of
from budget_dmpc_ros.record.folder import BAG, RunFolder
from budget_dmpc_ros.record.goals import GoalTracker
from budget_dmpc_ros.record.statistics import MAX_EVENTS, RunStatistics, statistics_for

_REPORTED = (
    *("budget", "cap", "measured_update", "shift_reserve"),
    *("position_error", "attitude_error", "step_time", "latency"),
)


class AgentEvent(enum.IntFlag):
    """What can befall one agent in one step."""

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


def _events(status: Status) -> int:
    happened = {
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
    return sum(event for event, did in happened.items() if did)


class RunHistory:
    """Arrays have a row for each frame and, but for `time` and `closest`, a column for each agent. NaN is unknown.

    `summary` is computed from run.mcap. `doubts` says why that record, or summary.json, cannot be taken as whole.
    `unchecked` names the user's own constraints, which are never imported for a report.
    """

    def __init__(self, path: str | Path) -> None:
        folder = RunFolder(path)
        formation = folder.formation
        self.path, self.scenario, self.terms = folder.path, folder.scenario, formation.problem
        self.unchecked = folder.unchecked
        self.names, self.size, self.sample_time = formation.names, formation.size, formation.sample_time
        self._index, self.structures = formation.index, structures_of(self.terms.true_constraints, formation.vehicles)
        self.limit = self.terms.coupling.separation.distance  # the least that any pair must keep
        self._columns: defaultdict[str, list[Any]] = defaultdict(list)
        self._failures: list[str] = []
        frames, tally, before = folder.frames(), statistics_for(formation), None
        for frame in frames:
            tally.add(frame)
            if before:
                self._judge(before, frame, tally)
            self._add(before := frame, tally.goals)
        if before is None:
            raise RecordError(f"there is nothing to report on {self.path}: {frames.damage or f'{BAG} holds no step'}")
        self._columns["closest"].append(closest_approach(before.states[:, None, :3].repeat(2, axis=1)))
        columns = {name: np.array(self._columns.pop(name)) for name in list(self._columns)}
        self.steps, self.events = columns["step"], columns["events"]
        self.time: Array = self.steps * self.sample_time
        self.poses: Array = columns["poses"]
        self.objects: Array = columns["objects"]
        self.goals: Array = columns["goals"]
        # The positions of the agents and then the objects, in the coordinates of their plans.
        self.chart_positions: Array = columns["charted"]
        self.closest: Array = np.where(np.isfinite(columns["closest"][:, 0]), columns["closest"][:, 0], np.nan)
        self.closest_pair = columns["closest"][:, 1:].astype(int)
        self.series: dict[str, Array] = {name: columns["reported"][..., at] for at, name in enumerate(_REPORTED)}
        self.series["goal_distance"] = columns["goal_distance"]
        self.series["goal_angle"] = columns["goal_angle"]
        gaps = norm(self.poses[:, :, None, :3] - self.objects[:, None, :, :3]) - self.terms.objects.distances
        self.series["object_gap"] = np.fmin.reduce(gaps, axis=2, initial=np.nan)
        self.burns: Array = np.nan_to_num(columns["thrust"]) * self.sample_time  # along each axis
        for name, spent in (("delta_v", norm(self.burns)), ("delta_v_axes", np.abs(self.burns).sum(axis=-1))):
            self.series[name] = spent.cumsum(axis=0) - spent
        self.record_problems = [frames.damage] if frames.damage else []
        self.refusals = folder.refusals()
        self.summary = self._conclude(folder, tally)

    def _add(self, frame: StepRecord, goals: GoalTracker) -> None:
        size = self.size
        reported, commands = np.full((size, len(_REPORTED)), np.nan), np.full((size, 3), np.nan)
        events = np.zeros(size, np.uint16)
        for agent, status in frame.statuses.items():
            reported[agent] = [getattr(status, name) for name in _REPORTED]
            commands[agent] = status.command[ACCELERATION]
            events[agent] = _events(status)
        for status in frame.statuses.values():
            events[status.written_off] |= int(AgentEvent.WRITTEN_OFF)
        self._columns["objects"].append(frame.objects[:, POSE])
        chart, seconds = self.terms.chart, frame.step * self.sample_time
        row = {"step": frame.step, "poses": frame.states[:, POSE], "events": events}
        row["goals"] = goals.states(frame.step)[:, POSE]
        row["goal_distance"], row["goal_angle"] = goals.errors(frame)
        row["charted"] = chart.from_hill(np.vstack([frame.states, frame.objects]), seconds)[:, POSITION]
        for name, value in {**row, "reported": reported, "thrust": commands}.items():
            self._columns[name].append(value)

    def _judge(self, frame: StepRecord, after: StepRecord, tally: RunStatistics) -> None:
        """Add what only the next frame shows. The tally keeps few failures, so each step's are taken from it."""
        events = self._columns["events"][-1]
        self._columns["closest"].append(closest_approach(self.terms.true_constraints.paths(frame.states, after.states)))
        events[frame.incomplete_agents(self.size)] |= int(AgentEvent.MISSING_FROM_RECORD | AgentEvent.UNCERTIFIED)
        for failure in tally.failures:
            name = failure.removeprefix(f"step {frame.step}, ").partition(":")[0]
            events[self._index.get(name, slice(None))] |= int(AgentEvent.UNCERTIFIED)
        self._failures += tally.failures[: MAX_EVENTS - len(self._failures)]
        tally.failures.clear()

    def _conclude(self, folder: RunFolder, tally: RunStatistics) -> dict[str, Any]:
        """The run is certified only if summary.json and the record both say so."""
        try:
            stored = folder.summary()
        except RecordError as error:
            stored = {}
            self.record_problems.append(str(error))
        summary = tally.summary(stored.get("finished") is True) | {"failures": self._failures}
        if self.unchecked:
            _defer_to_stored(summary, stored)
        if summary["finished"]:
            self.record_problems += [
                f"summary.json gives {name} as {stored.get(name)}, but {BAG} gives {summary[name]}"
                for name in ("steps", "certified_steps", "certified")
                if stored.get(name) != summary[name]
            ]
        summary["certified"] = summary["certified"] and not self.record_problems
        return summary


def _defer_to_stored(summary: dict[str, Any], stored: dict[str, Any]) -> None:
    """Take the stored verdict where it is the worse. A step may have failed a constraint that was not imported."""
    certified_steps = stored.get("certified_steps")
    if stored.get("steps") != summary["steps"] or not isinstance(certified_steps, int):
        return
    if 0 <= certified_steps < summary["certified_steps"]:
        summary["certified_steps"] = certified_steps
        summary["certified"] = False
        if isinstance(failures := stored.get("failures"), list):
            summary["failures"] = [str(failure) for failure in failures[:MAX_EVENTS]]
