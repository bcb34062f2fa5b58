"""Schedules an agent in lockstep with a simulated plant, which stamps each state with its step and waits."""

import math
from collections import deque

from budget_dmpc_ros.model.timetable import MAX_READINGS, Timetable
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.scheduler import SILENCE_TIMEOUT, AgentIO, Scheduler, StateFeedFault
from budget_dmpc_ros.protocol.timing import SampleTiming, first_step_extension

STAMP_RESOLUTION = 2e-9  # s
DISCOVERY_POLL_PERIOD = 0.01  # s between two looks at whether the nodes have found each other
FIRST_STEP_EXTRA_TIME = 1.0  # s more for the rounds of step 0, if the plant allows no overrun


class LockstepScheduler(Scheduler):
    """The scheduler for a simulated plant, which commands each step when the plant's state for that step has come.

    A command echoes the stamp of its state. The node's own clock is wall time.

    Args:
        io: The node that carries the agent.
        timetable: Gives the sample time and the number of steps.
        wall: The present monotonic wall time, in s.
        pace: The wall time that a sample and its rounds may take.
        streamed: Whether several states come in a sample. Only the last of them then has the stamp of a step.
    """

    def __init__(self, io: AgentIO, timetable: Timetable, wall: float, *, pace: SampleTiming, streamed: bool) -> None:
        super().__init__(io, timetable, wall)
        self._timing = pace
        self._streamed = streamed
        self._latest_step = -1
        self._pending_step: int | None = None  # the step for whose command the plant waits
        self._readings: deque[Reading] = deque(maxlen=2 * MAX_READINGS)

    def observe(self, reading: Reading, wall: float) -> None:
        """Queue a state. One with the stamp of a new step makes that step's command due."""
        step = round(reading.stamp / self._sample_time)
        step_time = step * self._sample_time
        if self._streamed and (step < 0 or abs(reading.stamp - step_time) > STAMP_RESOLUTION):
            self._readings.append(reading)
            return
        if not self._latest_step < step < self._steps:
            return

        self._readings.append(reading._replace(stamp=step_time))
        self._pending_step = step
        self._latest_step = step
        self._last_state_wall = wall

        deadlines = self._io.pilot.agent.deadlines
        if step == 0:
            self._io.start_run()
        elif deadlines and self._timing.period:
            deadlines.note_sample_due()

    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        longest_sample = self._timing.period + self._timing.max_overrun
        if wall - self._last_state_wall >= SILENCE_TIMEOUT + 2 * longest_sample:
            return StateFeedFault.SILENT
        if self._io.pilot.navigator.refusal_reason(self.flight_time(now)):
            return StateFeedFault.UNUSABLE
        return None

    def flight_time(self, now: float) -> float:
        last_commanded = self._latest_step if self._pending_step is None else self._pending_step - 1
        return last_commanded * self._sample_time

    def tick(self, now: float, wall: float) -> float:
        io = self._io
        step = self._pending_step
        if step is None:
            return math.inf
        if io.is_down(step) or not io.flying:
            self._pending_step = None
            self._deliver_readings()
            return math.inf

        agent = io.pilot.agent
        if agent.deadlines is None and step == 0 and agent.has_plan:
            is_discovered = io.is_connected() and io.is_recorded()
            if not is_discovered and wall < self._last_state_wall + self._timing.discovery:
                return now + DISCOVERY_POLL_PERIOD
            io.begin(0, self._first_window())

        if self._try_command(step):
            self._pending_step = None
            next_step = step + 1
            if next_step < self._steps and agent.has_plan and not io.is_down(next_step):
                overrun = 0.0 if agent.barriers.is_cut_off else self._timing.max_overrun
                io.begin(next_step, self._timing.window + overrun)
        return math.inf

    def _first_window(self) -> float:
        """Return the seconds that the rounds of step 0 may take."""
        timing = self._timing
        extension = first_step_extension(timing.discovery) if timing.max_overrun else FIRST_STEP_EXTRA_TIME
        return timing.window + extension

    def _try_command(self, step: int) -> bool:
        """Command `step`, unless its rounds are still running. Return whether it was commanded."""
        io = self._io
        deadlines = io.pilot.agent.deadlines
        step_time = step * self._sample_time

        if deadlines is None or deadlines.step < step:  # the agent had no part in this step's rounds
            self._deliver_readings()
            io.command(io.pilot.rejoin(step, step_time), step_time)
            return True
        if deadlines.all_passed:
            self._deliver_readings()
            io.execute(step_time, step_time)
            return True
        return False

    def _deliver_readings(self) -> None:
        """Give the queued states to the pilot. Doing so only when they are needed makes their arrival times moot."""
        self._io.pilot.observe(self._readings)
        self._readings.clear()
