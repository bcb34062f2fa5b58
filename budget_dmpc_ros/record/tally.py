"""A run's verdict and summary figures, accumulated frame by frame in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.budgets import has_margin
from budget_dmpc_ros.certificate.execution import closest_approach, execution_slack, true_paths, true_violations
from budget_dmpc_ros.geometry.state import STATE_SIZE, at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.record.ending import Ending
from budget_dmpc_ros.record.frame import Frame
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import FORMAT

MOST_EVENTS = 40
_BINS_PER_E = 200  # step times are kept to half a percent


class Tally:
    """A step is certified if every agent certified it, its record is whole, and the true states bear that out."""

    def __init__(self, formation: Formation) -> None:
        self._formation = formation
        self._last: Frame | None = None
        self._ending = Ending(formation)
        self._goals = formation.goals.copy()
        self._totals: Counter[str] = Counter()
        self._budget = self._cost = self._delta_v = 0.0
        self._least = dict.fromkeys(("min_shift_reserve", "min_distance", "min_execution_slack"), math.inf)
        self._tracking_error = self._slowest = 0.0
        self._times: Counter[int] = Counter()
        self.steps = self.certified_steps = 0
        self.arrived_at: int | None = None
        self.stuck: dict[str, str] = {}
        self.failures: list[str] = []
        self.notes: list[str] = []

    @property
    def over(self) -> bool:
        """Whether the run has no more to do."""
        return self._ending.over

    def add(self, frame: Frame) -> None:
        """Judge the step before `frame`, whose outcome its states show."""
        if self._last:
            self._judge(self._last, frame.states, frame.step)
        self._last = frame
        formation, statuses = self._formation, frame.statuses.values()
        if statuses:
            arrived = len(statuses) == formation.size and all(status.arrived for status in statuses)
            self.arrived_at = (frame.step if self.arrived_at is None else self.arrived_at) if arrived else None
            self.stuck = {status.sender: status.stuck for status in statuses if status.stuck}
        if not self.over:
            self._ending.add(frame)

    def _judge(self, frame: Frame, after: Array, next_step: int) -> None:
        formation, names = self._formation, self._formation.names
        failures = [
            f"{names[agent]}: its packets are missing from the record" for agent in frame.missing(formation.size)
        ]
        if next_step != frame.step + 1 or (frame.step and not self.steps):
            failures.append("the record skips steps here")
        for agent, status in frame.statuses.items():
            if not status.certified:
                failures += [f"{status.sender}: {failure}" for failure in status.failures or ["uncertified"]]
            self.notes += [f"step {frame.step}, {status.sender}: {note}" for note in status.notes][
                : MOST_EVENTS - len(self.notes)
            ]
            self._goals[agent] = at_rest(status.goal)
            self._budget += status.budget
            self._cost += status.cost
            self._delta_v += math.hypot(*status.command[:3].tolist()) * formation.sample_time
            self._lower("min_shift_reserve", status.shift_reserve)
            self._times[round(_BINS_PER_E * math.log(max(status.step_time, 1e-9)))] += 1
            self._slowest = max(self._slowest, status.step_time)
            for name in ("fallback", "missed_packets", "refused_packets", "missed_deadline"):
                self._totals[name] += getattr(status, name)
        paths = true_paths(formation, frame.states, after)
        self._lower("min_distance", closest_approach(paths)[0])
        failures += [
            f"{names[agent]}: broke {what} by {by:.3g}" for agent, what, by in true_violations(formation, paths, after)
        ]
        if not frame.missing(formation.size):
            failures += self._execution(frame, after)
        self.steps += 1
        self.certified_steps += not failures
        self.failures += [f"step {frame.step}, {failure}" for failure in failures][: MOST_EVENTS - len(self.failures)]

    def _execution(self, frame: Frame, after: Array) -> list[str]:
        """The true tracking error ν against its bounds, and the execution margin test."""
        formation, agents = self._formation, range(self._formation.size)
        planned = np.array([frame.plans[agent].states[STATE_SIZE : 2 * STATE_SIZE] for agent in agents])
        distance, angle = pose_errors(after, planned)
        self._tracking_error = float(np.fmax.reduce(distance, initial=self._tracking_error))
        within = (distance <= formation.tracking_bound + formation.tolerance) & (
            angle <= formation.attitude_tracking_bound + formation.tolerance
        )
        failures = [
            f"{formation.names[agent]}: ended the step {distance[agent]:.3g} m and {angle[agent]:.3g} rad "
            "from its plan, beyond the tracking bound"
            if np.isfinite(distance[agent])
            else f"{formation.names[agent]}: where it ended the step is not known"
            for agent in np.flatnonzero(~within)
        ]
        neighbours = [frame.statuses[agent].neighbours for agent in agents]
        pairs = (
            np.repeat(np.arange(formation.size), [len(n) for n in neighbours]),
            np.concatenate(neighbours).astype(np.intp),
        )
        budgets = np.array([frame.budgets[agent].budget for agent in agents])
        updates = np.array([frame.plans[agent].measured_update for agent in agents])
        if len(pairs[0]) and has_margin(formation):
            slack = execution_slack(formation, pairs, budgets, updates, (distance, angle)).min(axis=0)
            self._lower("min_execution_slack", float(slack.min()))
            if slack.min() < 0:
                first, second = (formation.names[side[np.argmin(slack)]] for side in pairs)
                failures.append(f"{first}: execution error exceeds its margin to {second} by {-slack.min():.3g}")
        return failures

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
        formation, reports = self._formation, self._times.total() or math.nan
        distance, angle = pose_errors(self._last.states, self._goals) if self._last else (np.full(1, np.nan),) * 2
        figures = {
            "format": FORMAT,
            "finished": finished,
            "steps": self.steps,
            "certified": finished and self.certified_steps == self.steps > 0,
            "certified_steps": self.certified_steps,
            "arrived": self.arrived_at is not None,
            "arrival_time": None if self.arrived_at is None else self.arrived_at * formation.sample_time,
            "mean_budget": self._budget / reports if has_margin(formation) else None,
            "mean_cost": self._cost / (self.steps or math.nan),
            "final_position_error": float(distance.mean()),
            "final_attitude_error": float(angle.mean()),
            **self._least,
            "max_tracking_error": self._tracking_error,
            "mean_delta_v": self._delta_v / formation.size,
            "fallbacks": self._totals["fallback"],
            "missed_packets": self._totals["missed_packets"],
            "refused_packets": self._totals["refused_packets"],
            "missed_deadlines": self._totals["missed_deadline"],
            "step_ms": {"median": self._percentile(0.5), "p99": self._percentile(0.99), "max": 1e3 * self._slowest},
            "stuck": self.stuck,
            "failures": list(self.failures),
            "notes": list(self.notes),
        }
        return {name: _strict(value) for name, value in figures.items()}


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
