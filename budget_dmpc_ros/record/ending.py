"""When a run has no more to do."""

from budget_dmpc_ros.protocol.timing import patience_for_outage
from budget_dmpc_ros.record.frame import Frame
from budget_dmpc_ros.scenario.formation import Formation


class Ending:
    """A run ends after its `steps`. Without, a simulated one ends once all have been parked or stuck for a horizon."""

    def __init__(self, formation: Formation) -> None:
        self._formation, self._outage = formation, patience_for_outage(formation)
        faults = formation.scenario.faults
        times = [change.time for change in formation.scenario.goal_changes] + [push.time for push in faults.pushes]
        times += [crash.time + (crash.duration or 0.0) for crash in faults.crashes]
        times += [partition.time + (partition.duration or 0.0) for partition in faults.partitions]
        self._last_event = max(map(formation.step_at, times), default=-1)
        self._goals: dict[int, list[float]] = {}
        self._under_way = set(range(formation.size))  # neither parked nor stuck since its goal was set
        self._absent = self._resting = self._jostling = 0
        self.over = False

    def add(self, frame: Frame) -> None:
        """Take in the next frame."""
        formation, statuses = self._formation, frame.statuses
        if formation.scenario.steps is not None or formation.external:
            self.over = frame.step + 1 >= (formation.scenario.steps or float("inf"))
            return
        done = {agent for agent, status in statuses.items() if status.arrived or status.stuck}
        for agent, status in statuses.items():
            if self._goals.get(agent) != (goal := status.goal.tolist()):
                self._goals[agent] = goal
                self._under_way.add(agent)
        self._under_way -= done
        # An agent that is gone ends the run only after the time that it is given to come back.
        self._absent = self._absent + 1 if len(statuses) < formation.size else 0
        waiting = 0 < self._absent < self._outage or frame.step <= self._last_event
        self._resting = 0 if waiting or len(done) < len(statuses) else self._resting + 1
        # Agents that keep moving each other off their goals are never all at rest at once.
        self._jostling = 0 if waiting or self._under_way & statuses.keys() else self._jostling + 1
        self.over = self._resting >= formation.horizon or self._jostling >= 3 * self._outage
