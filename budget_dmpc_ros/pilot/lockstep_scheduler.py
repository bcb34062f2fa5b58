"""In step with a simulated plant, which stamps each state with its step and waits for the command."""

import math
from collections import deque

from budget_dmpc_ros.model.timetable import MAX_READINGS, Timetable
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.scheduler import SILENCE_TIMEOUT, AgentIO, Scheduler, StateFeedFault
from budget_dmpc_ros.protocol.timing import SampleTiming, first_step_extension

STAMP_RESOLUTION = 2e-9  # s
POLL = 0.01  # s between two looks at whether the nodes have found each other
IMPATIENT_FIRST_WINDOW = 1.0  # s more for step 0, where the plant waits for nobody


class LockstepScheduler(Scheduler):
    """A command echoes the stamp of its state. The cockpit's clock is wall time."""

    def __init__(
        self, cockpit: AgentIO, timetable: Timetable, wall: float, *, pace: SampleTiming, streamed: bool
    ) -> None:
        super().__init__(cockpit, timetable, wall)
        self._pace, self._streamed, self._latest = pace, streamed, -1
        self._waiting: int | None = None
        self._readings: deque[Reading] = deque(maxlen=2 * MAX_READINGS)

    def observe(self, reading: Reading, wall: float) -> None:
        """Of `streamed` states, only the last of each sample has its stamp."""
        agent, step = self._cockpit.pilot.agent, round(reading.stamp / self._sample_time)
        if self._streamed and (step < 0 or abs(reading.stamp - step * self._sample_time) > STAMP_RESOLUTION):
            self._readings.append(reading)
        elif self._latest < step < self._steps:
            self._readings.append(reading._replace(stamp=step * self._sample_time))
            self._waiting, self._latest, self._heard = step, step, wall
            if step == 0:
                self._cockpit.start_run()
            if agent.deadlines and self._pace.period and step:
                agent.deadlines.note_sample_due()

    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        if wall - self._heard >= SILENCE_TIMEOUT + 2 * (self._pace.period + self._pace.max_overrun):
            return StateFeedFault.SILENT
        return StateFeedFault.UNUSABLE if self._cockpit.pilot.navigator.refusal_reason(self.flight_time(now)) else None

    def flight_time(self, now: float) -> float:
        return (self._latest if self._waiting is None else self._waiting - 1) * self._sample_time

    def tick(self, now: float, wall: float) -> float:
        cockpit, pace = self._cockpit, self._pace
        if self._waiting is None:
            return math.inf
        step = self._waiting
        if cockpit.is_down(step) or not cockpit.flying:
            self._waiting = None
            self._read()
            return math.inf
        agent, seconds = cockpit.pilot.agent, step * self._sample_time
        if agent.deadlines is None and step == 0 and agent.has_plan:
            if not (cockpit.is_connected() and cockpit.is_recorded()) and wall < self._heard + pace.discovery:
                return now + POLL
            cockpit.begin(
                0, pace.window + (first_step_extension(pace.discovery) if pace.max_overrun else IMPATIENT_FIRST_WINDOW)
            )
        if agent.deadlines is None or agent.deadlines.step < step:
            self._read()
            cockpit.command(cockpit.pilot.rejoin(step, seconds), seconds)
        elif agent.deadlines.all_passed:
            self._read()
            cockpit.execute(seconds, seconds)
        else:
            return math.inf
        self._waiting = None
        if step + 1 < self._steps and agent.has_plan and not cockpit.is_down(step + 1):
            cockpit.begin(step + 1, pace.window + (0.0 if agent.barriers.is_cut_off else pace.max_overrun))
        return math.inf

    def _read(self) -> None:
        """States are vetted only when they are needed, so the verdict does not depend on when they came."""
        self._cockpit.pilot.observe(self._readings)
        self._readings.clear()
