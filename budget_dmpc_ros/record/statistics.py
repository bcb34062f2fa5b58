"""A run's verdict and summary figures, accumulated frame by frame in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.verdict import is_certified, judge_step
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.goals import GoalTracker
from budget_dmpc_ros.record.termination import TerminationCondition
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import FORMAT

MAX_EVENTS = 40
_BINS_PER_E = 200  # step times are kept to half a percent


class RunStatistics:
    """Counts the certificate's verdicts on a fleet that sets out for `goals`. Each agent may have a `least` Δv."""

    def __init__(
        self, terms: TightenedProblem, goals: GoalTracker, timetable: Timetable, least: list[float] | None = None
    ) -> None:
        size = len(terms.coupling.names)
        self._least_delta_v = least
        self._terms, self._size, self._sample_time = terms, size, timetable.sample_time
        self._last: StepRecord | None = None
        self._ending = TerminationCondition(timetable, size, terms.horizon)
        self.goals = goals
        self._totals: Counter[str] = Counter()
        self._budget = self._cost = 0.0
        self._sound, self._spent = np.zeros(size, int), np.zeros((size, 2))
        self._arrived: set[int] = set()
        self._objects = np.full(len(terms.objects.names), math.inf)
        self._written_off: list[int] = []
        self._least = dict.fromkeys(("min_shift_reserve", "min_distance", "min_execution_slack"), math.inf)
        self._tracking_error = self._slowest = 0.0
        self._times: Counter[int] = Counter()
        self.steps = self.certified_steps = 0
        self.arrived_at: int | None = None
        self.stuck: dict[str, str] = {}
        self.failures: list[str] = []
        self.notes: list[str] = []
        self.alarms: list[str] = []

    @property
    def over(self) -> bool:
        """Whether the run has no more to do."""
        return self._ending.over

    def add(self, frame: StepRecord) -> None:
        """Judge the step before `frame`, whose outcome its states show."""
        if self._last:
            self._judge(self._last, frame)
        self._last = frame
        self.goals.add(frame)
        statuses = frame.statuses.values()
        if statuses:
            arrived = len(statuses) == self._size and all(status.arrived for status in statuses)
            if not arrived:
                self.arrived_at = None
            elif self.arrived_at is None:
                self.arrived_at = frame.step
            self._arrived = {agent for agent, status in frame.statuses.items() if status.arrived}
            self._written_off = sorted({agent for status in statuses for agent in status.written_off.tolist()})
            self.stuck = {status.sender: status.stuck for status in statuses if status.stuck}
        if not self.over:
            self._ending.add(frame)

    def _judge(self, frame: StepRecord, after: StepRecord) -> None:
        in_sequence = after.step == frame.step + 1 and (frame.step == 0 or self.steps > 0)
        verdict = judge_step(self._terms, frame, after, in_sequence)
        self.steps += 1
        if not verdict.failures:
            self.certified_steps += 1
        self.failures += [f"step {frame.step}, {failure}" for failure in verdict.failures]
        self._sound += verdict.certified_agents
        self._objects = np.fmin(self._objects, verdict.object_distances)
        self._lower("min_distance", verdict.closest_distance)
        self._lower("min_execution_slack", verdict.execution_slack)
        self._tracking_error = max(self._tracking_error, verdict.tracking_error)
        self._totals["missed_deadlines"] += any(status.missed_packets for status in frame.statuses.values())
        for agent, status in frame.statuses.items():
            self.notes += [f"step {frame.step}, {status.sender}: {note}" for note in status.notes]
            self.alarms += [f"step {frame.step}, {status.sender}: {alarm}" for alarm in status.alarms]
            self._count(agent, status)
        del self.failures[MAX_EVENTS:], self.notes[MAX_EVENTS:], self.alarms[MAX_EVENTS:]

    def _count(self, agent: int, status: Status) -> None:
        self._budget += status.budget
        self._cost += status.cost
        change = [part * self._sample_time for part in status.command[:3].tolist()]
        self._spent[agent] += math.hypot(*change), sum(map(abs, change))
        self._lower("min_shift_reserve", status.shift_reserve)
        self._times[round(_BINS_PER_E * math.log(max(status.step_time, 1e-9)))] += 1
        self._slowest = max(self._slowest, status.step_time)
        for name in ("fallback", "missed_packets", "refused_packets", "missed_deadline"):
            self._totals[name] += getattr(status, name)

    def _lower(self, name: str, value: float) -> None:
        if value < self._least[name]:
            self._least[name] = value

    def _percentile(self, share: float) -> float:
        wanted = share * self._times.total()
        for level in sorted(self._times):
            wanted -= self._times[level]
            if wanted <= 0:
                return 1e3 * min(math.exp(level / _BINS_PER_E), self._slowest)
        return math.nan

    def summary(self, finished: bool) -> dict[str, Any]:
        """The contents of summary.json. An unfinished run is never certified, however its steps went."""
        reports, names = self._times.total() or math.nan, self._terms.coupling.names
        distance, angle = self.goals.errors(self._last) if self._last else (np.full(1, np.nan),) * 2
        figures = {
            "format": FORMAT,
            "finished": finished,
            "steps": self.steps,
            "certified": is_certified(finished=finished, steps=self.steps, certified_steps=self.certified_steps),
            "certified_steps": self.certified_steps,
            "arrived": self.arrived_at is not None,
            "arrival_time": None if self.arrived_at is None else self.arrived_at * self._sample_time,
            "mean_budget": None if self._terms.scheme.uncertifiable_reason else self._budget / reports,
            "mean_cost": self._cost / (self.steps or math.nan),
            "final_position_error": float(distance.mean()),
            "final_attitude_error": float(angle.mean()),
            **self._least,
            "max_tracking_error": self._tracking_error,
            "mean_delta_v": float(self._spent[:, 0].mean()),
            "fallbacks": self._totals["fallback"],
            "missed_packets": self._totals["missed_packets"],
            "refused_packets": self._totals["refused_packets"],
            "missed_deadlines": self._totals["missed_deadlines"],
            "late_rounds": self._totals["missed_deadline"],
            "step_ms": {"median": self._percentile(0.5), "p99": self._percentile(0.99), "max": 1e3 * self._slowest},
            "stuck": self.stuck,
            "failures": list(self.failures),
            "notes": list(self.notes),
            "alarms": list(self.alarms),
            "agents": {name: self._of_agent(agent) for agent, name in enumerate(names)},
            "written_off": [names[agent] for agent in self._written_off],
            "objects": dict(zip(self._terms.objects.names, self._objects.tolist(), strict=True)),
        }
        if self._least_delta_v is not None:
            figures |= {"delta_v_axes": float(self._spent[:, 1].sum()), "least_delta_v": sum(self._least_delta_v)}
        return {name: _strict(value) for name, value in figures.items()}

    def _of_agent(self, agent: int) -> dict[str, Any]:
        delta_v, by_axes = self._spent[agent].tolist()
        return {
            "certified_steps": int(self._sound[agent]),
            "arrived": agent in self._arrived,
            "delta_v": delta_v,
            "delta_v_axes": by_axes,
            **({} if self._least_delta_v is None else {"least_delta_v": self._least_delta_v[agent]}),
        }


def statistics_for(formation: Formation) -> RunStatistics:
    """For a run of that `formation`."""
    planar = formation.scenario.vehicle.planar
    goals = GoalTracker(
        formation.problem, formation.goal_schedule.first, sample_time=formation.sample_time, planar=planar
    )
    return RunStatistics(formation.problem, goals, formation.timetable, formation.least_delta_v)


def describe_remaining_agents(summary: dict[str, Any]) -> str:
    """How the agents fared that are not written off."""
    rest = [own for name, own in summary["agents"].items() if name not in summary["written_off"]]
    sound = sum(own["certified_steps"] == summary["steps"] for own in rest)
    arrived = sum(own["arrived"] for own in rest)
    return f"of the other {len(rest)}, {sound} passed their checks in every step and {arrived} arrived"


def describe_delta_v(summary: dict[str, Any]) -> str:
    """What a fleet that makes transfers has spent."""
    spent, least = summary["delta_v_axes"], summary["least_delta_v"]
    return f"Δv {spent:.4g} m/s over all axes" + (
        f", {spent / least:.2f} times the least, {least:.4g}" if least else ""
    )


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
