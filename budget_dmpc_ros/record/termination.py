"""The rule by which a run ends."""

import math

from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable

_JOSTLING_OUTAGES = 3  # the time for which agents may push each other off their goals, in units of the longest outage


class TerminationCondition:
    """The test of whether a run is over, which is updated with the record of each step.

    A run ends after the scenario's `steps`. Without that key, a simulated run ends once every agent has been arrived
    or stuck for a whole horizon. A phase's wait is added to that. While phases are left, so is the longest outage,
    after which the next phase is taken never to begin.

    Attributes:
        over: Whether the run has no more to do.
    """

    def __init__(self, timetable: Timetable, fleet_size: int, horizon: int) -> None:
        self.over = False
        self._timetable = timetable
        self._fleet_size = fleet_size
        self._horizon = horizon
        self._goals: dict[int, list[float]] = {}
        self._phases_left = len(timetable.phase_waits)
        self._under_way = set(range(fleet_size))  # neither arrived nor stuck at any time since its goal was set

        # The number of consecutive steps, up to now, in which:
        self._silent_steps = 0  # some agent has sent no status
        self._resting_steps = 0  # all agents have been arrived or stuck
        self._jostling_steps = 0  # no agent has been under way

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record."""
        timetable = self._timetable
        if timetable.steps is not None or timetable.open_ended:
            self.over = frame.step + 1 >= (timetable.steps or math.inf)
            return

        statuses = frame.statuses
        for agent, status in statuses.items():
            goal = _goal_identity(status)
            if self._goals.get(agent) != goal:
                self._goals[agent] = goal
                self._under_way.add(agent)
        resting = {agent for agent, status in statuses.items() if status.arrived or status.stuck}
        self._under_way -= resting

        # An agent that is silent ends the run only after the time that it is given to come back.
        self._silent_steps = self._silent_steps + 1 if len(statuses) < self._fleet_size else 0
        must_wait = 0 < self._silent_steps < timetable.outage_samples or frame.step <= timetable.last_event

        phases_left = min((status.phases_left for status in statuses.values()), default=self._phases_left)
        must_wait |= phases_left != self._phases_left
        self._phases_left = phases_left

        all_rest = not must_wait and len(resting) == len(statuses)
        self._resting_steps = self._resting_steps + 1 if all_rest else 0

        # Agents that keep moving each other off their goals are never all at rest at once.
        none_under_way = not must_wait and self._under_way.isdisjoint(statuses)
        self._jostling_steps = self._jostling_steps + 1 if none_under_way else 0

        held = self._samples_held_for_phase()
        has_jostled_enough = self._jostling_steps >= _JOSTLING_OUTAGES * timetable.outage_samples + held
        self.over = self._resting_steps >= self._horizon + held or has_jostled_enough

    def _samples_held_for_phase(self) -> float:
        """Return how much longer the fleet may rest because of the present phase."""
        waits = self._timetable.phase_waits
        begun = len(waits) - self._phases_left
        wait = waits[begun - 1] if begun > 0 else 0
        return wait + self._timetable.outage_samples if self._phases_left else wait


def _goal_identity(status: Status) -> list[float]:
    """Return numbers that change when an agent is given a new goal, and not while its reference merely moves on."""
    if status.goal_velocity.size:
        return [status.goal_from_scenario, status.goal_step]
    if status.look_at.size:  # the attitude follows the line of sight
        return status.goal[:3].tolist()
    return status.goal.tolist()
