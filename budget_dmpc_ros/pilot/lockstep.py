"""In step with a simulated plant, which stamps each state with its step and waits for the command."""

import math

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.schedule import SILENCE, Cockpit, Schedule, Trouble
from budget_dmpc_ros.protocol.timing import DISCOVERY, FIRST_WINDOW, Pace
from budget_dmpc_ros.scenario.timetable import Timetable

POLL = 0.01  # s between two looks at whether the nodes have found each other
IMPATIENT_FIRST_WINDOW = 1.0  # s more for step 0, where the plant waits for nobody


class Lockstep(Schedule):
    """A command echoes the stamp of its state. The cockpit's clock is wall time."""

    def __init__(self, cockpit: Cockpit, timetable: Timetable, wall: float, *, pace: Pace) -> None:
        super().__init__(cockpit, timetable, wall)
        self._pace, self._latest = pace, -1
        self._waiting: tuple[int, Array] | None = None

    def observe(self, stamp: float, state: Array, wall: float) -> None:
        agent, step = self._cockpit.pilot.agent, round(stamp / self._sample_time)
        if self._latest < step < self._steps:
            self._waiting, self._latest, self._heard = (step, state), step, wall
            if agent.waits and self._pace.period and step:
                agent.waits.overran()

    def trouble(self, now: float, wall: float) -> Trouble | None:
        return None if wall - self._heard < SILENCE + 2 * (self._pace.period + self._pace.patience) else Trouble.SILENT

    def tick(self, now: float, wall: float) -> float:
        cockpit, pace = self._cockpit, self._pace
        if self._waiting is None:
            return math.inf
        step, state = self._waiting
        if cockpit.is_down(step) or not cockpit.flying:
            self._waiting = None
            return math.inf
        agent, seconds = cockpit.pilot.agent, step * self._sample_time
        if agent.waits is None and step == 0 and agent.has_plan:
            if not (cockpit.is_connected() and cockpit.is_recorded()) and wall < self._heard + DISCOVERY:
                return now + POLL
            cockpit.begin(0, pace.window + (FIRST_WINDOW if pace.patience else IMPATIENT_FIRST_WINDOW))
        if agent.waits is None or agent.waits.step < step:
            cockpit.command(cockpit.pilot.rejoin(step, state), seconds)
        elif agent.waits.over:
            cockpit.execute(state, seconds)
        else:
            return math.inf
        self._waiting = None
        if step + 1 < self._steps and not cockpit.is_down(step + 1):
            cockpit.begin(step + 1, pace.window + (0.0 if agent.cut_off else pace.patience))
        return now
