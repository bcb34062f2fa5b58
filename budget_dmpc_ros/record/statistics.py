"""A run's verdict and summary figures, accumulated step by step in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.verdict import is_certified, judge_step
from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.record.error_totals import ErrorTotals
from budget_dmpc_ros.record.goals import GoalTracker
from budget_dmpc_ros.record.termination import TerminationCondition
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import FORMAT

MAX_EVENTS = 40  # of each kind that are kept: failures, notes and alarms

_BINS_PER_E_FOLD = 200  # so that step times are kept to half a percent
_SHORTEST_DURATION = 1e-9  # s, since zero has no logarithm


class RunStatistics:
    """The running totals of a flight, from which its summary.json is made: the certificate's verdicts and the figures.

    A step is counted when the step record after it is added, since that step record's states show its outcome.

    Attributes:
        goals: Each agent's current goal.
        errors: The vehicles' errors from their references, in the steps that have been judged.
        steps: The number of steps that have been judged.
        certified_steps: The number of those that passed every check.
        arrived_at: The step since which every agent has been arrived, or None.
        stuck: For each agent that is stuck now, by name, the reason.
        failures, notes, alarms: The first `MAX_EVENTS` of each, as lines that name the step and the agent.
    """

    def __init__(
        self,
        problem: TightenedProblem,
        goals: GoalTracker,
        errors: ErrorTotals,
        timetable: Timetable,
        least_delta_v: list[float] | None = None,
    ) -> None:
        """Start with no steps. For transfers between orbits, `least_delta_v` is the least each agent needs, in m/s."""
        self.goals = goals
        self.errors = errors
        self.steps = 0
        self.certified_steps = 0
        self.arrived_at: int | None = None
        self.stuck: dict[str, str] = {}
        self.failures: list[str] = []
        self.notes: list[str] = []
        self.alarms: list[str] = []

        self._problem = problem
        self._fleet_size = len(problem.coupling.names)
        self._sample_time = timetable.sample_time
        self._least_delta_v = least_delta_v
        self._termination = TerminationCondition(timetable, self._fleet_size, problem.horizon)

        # The present state of the fleet.
        self._last_frame: StepRecord | None = None
        self._arrived: set[int] = set()
        self._written_off: list[int] = []

        # Sums.
        self._budget_sum = 0.0
        self._cost_sum = 0.0
        self._fallbacks = 0
        self._missed_packets = 0
        self._refused_packets = 0
        self._missed_deadlines = 0  # steps in which any agent missed a packet
        self._late_rounds = 0
        self._agent_certified_steps = np.zeros(self._fleet_size, int)
        self._delta_v = np.zeros(self._fleet_size)
        self._delta_v_axes = np.zeros(self._fleet_size)  # summed over the three axes
        self._step_times = _DurationHistogram()

        # Extremes. Python's min and max ignore a NaN in their second argument.
        self._min_shift_reserve = math.inf
        self._min_distance = math.inf
        self._min_execution_slack = math.inf
        self._max_tracking_error = 0.0
        self._object_distances = np.full(len(problem.objects.names), math.inf)

    @property
    def over(self) -> bool:
        """Whether the run has no more to do."""
        return self._termination.over

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record, and judge the step before it."""
        if self._last_frame:
            self._add_step(self._last_frame, frame)
        self._last_frame = frame
        self.goals.add(frame)
        if frame.statuses:
            self._update_fleet_state(frame)
        if not self.over:
            self._termination.add(frame)

    def summary(self, finished: bool) -> dict[str, Any]:
        """Return the contents of summary.json. An unfinished run is never certified, however its steps went."""
        names = self._problem.coupling.names
        position_error, attitude_error = self._final_errors()
        mean_budget = self._budget_sum / (self._step_times.count() or math.nan)
        figures = {
            "format": FORMAT,
            "finished": finished,
            "steps": self.steps,
            "certified": is_certified(finished=finished, steps=self.steps, certified_steps=self.certified_steps),
            "certified_steps": self.certified_steps,
            "arrived": self.arrived_at is not None,
            "arrival_time": None if self.arrived_at is None else self.arrived_at * self._sample_time,
            "mean_budget": None if self._problem.scheme.uncertifiable_reason else mean_budget,
            "mean_cost": self._cost_sum / (self.steps or math.nan),
            "final_position_error": position_error,
            "final_attitude_error": attitude_error,
            "min_shift_reserve": self._min_shift_reserve,
            "min_distance": self._min_distance,
            "min_execution_slack": self._min_execution_slack,
            "max_tracking_error": self._max_tracking_error,
            **self.errors.of_fleet(),
            "mean_delta_v": float(self._delta_v.mean()),
            "fallbacks": self._fallbacks,
            "missed_packets": self._missed_packets,
            "refused_packets": self._refused_packets,
            "missed_deadlines": self._missed_deadlines,
            "late_rounds": self._late_rounds,
            "step_ms": self._step_times.in_milliseconds(),
            "stuck": self.stuck,
            "failures": list(self.failures),
            "notes": list(self.notes),
            "alarms": list(self.alarms),
            "agents": {name: self._agent_summary(agent) for agent, name in enumerate(names)},
            "written_off": [names[agent] for agent in self._written_off],
            "objects": dict(zip(self._problem.objects.names, self._object_distances.tolist(), strict=True)),
        }
        if self._least_delta_v is not None:
            figures["delta_v_axes"] = float(self._delta_v_axes.sum())
            figures["least_delta_v"] = sum(self._least_delta_v)
        return {name: _as_strict_json(value) for name, value in figures.items()}

    def _update_fleet_state(self, frame: StepRecord) -> None:
        """Note who has arrived, who is stuck, and who is written off."""
        statuses = frame.statuses
        self._arrived = {agent for agent, status in statuses.items() if status.arrived and not status.phases_left}
        if len(self._arrived) < self._fleet_size:
            self.arrived_at = None
        elif self.arrived_at is None:
            self.arrived_at = frame.step

        self._written_off = sorted(written_off_agents(frame))
        self.stuck = {status.sender: status.stuck for status in statuses.values() if status.stuck}

    def _add_step(self, frame: StepRecord, next_frame: StepRecord) -> None:
        """Judge one step, and add it to the totals."""
        is_in_sequence = next_frame.step == frame.step + 1 and (frame.step == 0 or self.steps > 0)
        verdict = judge_step(self._problem, frame, next_frame, is_in_sequence)
        self.steps += 1
        if not verdict.failures:
            self.certified_steps += 1
        self.failures += [f"step {frame.step}, {failure}" for failure in verdict.failures]
        self._agent_certified_steps += verdict.certified_agents

        self._object_distances = np.fmin(self._object_distances, verdict.object_distances)
        self._min_distance = min(self._min_distance, verdict.closest_distance)
        self._min_execution_slack = min(self._min_execution_slack, verdict.execution_slack)
        self._max_tracking_error = max(self._max_tracking_error, verdict.tracking_error)
        self.errors.add(frame)

        if any(status.missed_packets for status in frame.statuses.values()):
            self._missed_deadlines += 1
        for agent, status in frame.statuses.items():
            self.notes += [f"step {frame.step}, {status.sender}: {note}" for note in status.notes]
            self.alarms += [f"step {frame.step}, {status.sender}: {alarm}" for alarm in status.alarms]
            self._add_status(agent, status)

        for events in (self.failures, self.notes, self.alarms):
            del events[MAX_EVENTS:]

    def _add_status(self, agent: int, status: Status) -> None:
        self._budget_sum += status.budget
        self._cost_sum += status.cost
        self._min_shift_reserve = min(self._min_shift_reserve, status.shift_reserve)
        self._step_times.add(status.step_time)

        velocity_change = [part * self._sample_time for part in status.command[ACCELERATION].tolist()]
        self._delta_v[agent] += math.hypot(*velocity_change)
        self._delta_v_axes[agent] += sum(map(abs, velocity_change))

        self._fallbacks += status.fallback
        self._missed_packets += status.missed_packets
        self._refused_packets += status.refused_packets
        self._late_rounds += status.missed_deadline

    def _final_errors(self) -> tuple[float, float]:
        """Return the fleet's mean distance and angle from its goals in the last step, or NaN if there is none."""
        if not self._last_frame:
            return math.nan, math.nan
        distances, angles = self.goals.errors(self._last_frame)
        return float(distances.mean()), float(angles.mean())

    def _agent_summary(self, agent: int) -> dict[str, Any]:
        figures = {
            "certified_steps": int(self._agent_certified_steps[agent]),
            "arrived": agent in self._arrived,
            "delta_v": float(self._delta_v[agent]),
            "delta_v_axes": float(self._delta_v_axes[agent]),
            **self.errors.of_agent(agent),
        }
        if self._least_delta_v is not None:
            figures["least_delta_v"] = self._least_delta_v[agent]
        return figures


class _DurationHistogram:
    """A histogram of durations with logarithmic bins, which gives their percentiles in bounded memory."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._longest = 0.0

    def add(self, seconds: float) -> None:
        """Count one duration."""
        self._counts[round(_BINS_PER_E_FOLD * math.log(max(seconds, _SHORTEST_DURATION)))] += 1
        self._longest = max(self._longest, seconds)

    def count(self) -> int:
        """Return the number of durations."""
        return self._counts.total()

    def in_milliseconds(self) -> dict[str, float]:
        """Return the median, the 99th percentile and the maximum."""
        return {"median": 1e3 * self._quantile(0.5), "p99": 1e3 * self._quantile(0.99), "max": 1e3 * self._longest}

    def _quantile(self, fraction: float) -> float:
        remaining = fraction * self.count()
        for bin_number in sorted(self._counts):
            remaining -= self._counts[bin_number]
            if remaining <= 0:
                return min(math.exp(bin_number / _BINS_PER_E_FOLD), self._longest)
        return math.nan


def statistics_for(formation: Formation) -> RunStatistics:
    """Return empty statistics for a run of a formation."""
    problem = formation.problem
    planar = formation.scenario.vehicle.planar
    goals = GoalTracker(problem, formation.goal_schedule.first, sample_time=formation.sample_time, planar=planar)
    errors = ErrorTotals(problem.chart, formation.size, sample_time=formation.sample_time, planar=planar)
    return RunStatistics(problem, goals, errors, formation.timetable, formation.least_delta_v)


def written_off_agents(frame: StepRecord) -> set[int]:
    """Return the agents that any status in a step record lists as written off."""
    agents: set[int] = set()
    for status in frame.statuses.values():
        agents.update(status.written_off.tolist())
    return agents


def describe_remaining_agents(summary: dict[str, Any]) -> str:
    """Return a phrase on how the agents fared that are not written off."""
    remaining = [figures for name, figures in summary["agents"].items() if name not in summary["written_off"]]
    certified = sum(figures["certified_steps"] == summary["steps"] for figures in remaining)
    arrived = sum(figures["arrived"] for figures in remaining)
    return f"of the other {len(remaining)}, {certified} passed their checks in every step and {arrived} arrived"


def describe_delta_v(summary: dict[str, Any]) -> str:
    """Return a phrase on the Δv that a fleet spent on its transfers, against the least that they need."""
    spent = summary["delta_v_axes"]
    least = summary["least_delta_v"]
    text = f"Δv {spent:.4g} m/s over all axes"
    if least:
        text += f", {spent / least:.2f} times the least, {least:.4g}"
    return text


def _as_strict_json(value: Any) -> Any:
    """Return a figure, or a dictionary of them, with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {name: _as_strict_json(item) for name, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
