"""When a run has no more to do."""

from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.model.timetable import Timetable


class TerminationCondition:
    """A run ends after its `steps`. Without, a simulated one ends once all have been parked or stuck for a horizon."""

    def __init__(self, timetable: Timetable, size: int, horizon: int) -> None:
        self._timetable, self._size, self._horizon = timetable, size, horizon
        self._goals: dict[int, list[float]] = {}
        self._under_way = set(range(self._size))  # neither parked nor stuck since its goal was set
        self._absent = self._resting = self._jostling = 0
        self.over = False

    def add(self, frame: StepRecord) -> None:
        """Take in the next frame."""
        timetable, statuses = self._timetable, frame.statuses
        if timetable.steps is not None or timetable.open_ended:
            self.over = frame.step + 1 >= (timetable.steps or float("inf"))
            return
        done = {agent for agent, status in statuses.items() if status.arrived or status.stuck}
        for agent, status in statuses.items():
            if self._goals.get(agent) != (goal := status.goal.tolist()):
                self._goals[agent] = goal
                self._under_way.add(agent)
        self._under_way -= done
        # An agent that is gone ends the run only after the time that it is given to come back.
        self._absent = self._absent + 1 if len(statuses) < self._size else 0
        waiting = 0 < self._absent < timetable.outage_samples or frame.step <= timetable.last_event
        self._resting = 0 if waiting or len(done) < len(statuses) else self._resting + 1
        # Agents that keep moving each other off their goals are never all at rest at once.
        self._jostling = 0 if waiting or self._under_way & statuses.keys() else self._jostling + 1
        self.over = self._resting >= self._horizon or self._jostling >= 3 * timetable.outage_samples
