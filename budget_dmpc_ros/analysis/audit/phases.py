"""The check that each of a scenario's phases began only after the one before had been reached and held."""

import math

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.record.statistics import written_off_agents
from budget_dmpc_ros.scenario.formation import Formation


class PhaseCheck:
    """The audit's follower of the scenario's phases. It relies on claims of arrival, which other checks test."""

    def __init__(self, formation: Formation, log: FindingLog) -> None:
        self._formation = formation
        self._log = log
        self._schedule = formation.goal_schedule
        self._phases_left = len(self._schedule.phases)
        self._arrivals: dict[int, int] = {}  # the first step of the present phase in which each agent had arrived
        self._excused = set(self._schedule.standby)  # the agents for which the present phase need not wait

    def add(self, frame: StepRecord) -> None:
        """Take in the next step record."""
        for status in frame.statuses.values():
            if status.phases_left > len(self._schedule.phases):
                text = f"it gives phases_left as {status.phases_left}, of {len(self._schedule.phases)} phases"
                self._log.add(frame.step, status.sender, "phase", text)
        if not (self._phases_left and frame.statuses):
            return

        phases_left = min(status.phases_left for status in frame.statuses.values())
        if phases_left < self._phases_left:
            if any(self._has_begun_phase(status) for status in frame.statuses.values()):
                self._check_beginning(frame.step, skipped=self._phases_left - phases_left - 1)
            self._phases_left = phases_left
            self._arrivals = {}
            self._excused = set()

        self._excused |= written_off_agents(frame)
        self._excused |= set(range(self._formation.size)) - frame.statuses.keys()
        for agent, status in frame.statuses.items():
            if status.refused:  # its status then does not show whether it has arrived
                self._excused.add(agent)
            elif status.arrived:
                self._arrivals.setdefault(agent, frame.step)

    def _has_begun_phase(self, status: Status) -> bool:
        """Return whether a status shows the goal of a phase that is the scenario's, and not one sent in flight."""
        is_new = status.goal_from_scenario and status.goal_step == status.step
        return is_new and status.step not in self._schedule.changes

    def _check_beginning(self, step: int, *, skipped: int) -> None:
        """Check a phase that begins in `step`, after so many were `skipped`."""
        formation = self._formation
        if skipped:
            self._log.add(step, None, "phase", "a phase was skipped")
        begun = len(self._schedule.phases) - self._phases_left
        wait = self._schedule.phases[begun - 1].wait if begun else 0.0
        for agent, name in enumerate(formation.names):
            held = (step - self._arrivals.get(agent, math.inf)) * formation.sample_time
            if agent not in self._excused and held < wait - formation.sample_time:
                self._log.add(step, name, "phase", "the next phase began before it had arrived and waited")
