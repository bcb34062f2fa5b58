"""Schedules an agent by the clock, for an external plant, which waits for nobody."""

import math
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.pilot.estimation.rejection import MeasurementRejection
from budget_dmpc_ros.pilot.navigator import Navigator, Reading
from budget_dmpc_ros.pilot.scheduler import SILENCE_TIMEOUT, AgentIO, Scheduler, StateFeedFault

READY_PERIOD = 0.25  # s between two announcements to the sync node that the agent is ready
MAX_STAMP_LEAD = 0.1  # s, beyond one sample, by which a stamp may be ahead of the clock
MIN_CLOCK_JUMP = 1.0  # s, or one sample if that is longer, by which a clock must go back to have jumped
MIN_JOIN_SHARE = 0.5  # share of a sample that must be left for the rounds, when an agent joins


def check_stamp_age(age: float, sample_time: float, stale_after: float) -> MeasurementRejection | None:
    """Return a rejection if a state is stale, or from the future, when it arrives `age` seconds after its stamp."""
    if -sample_time - MAX_STAMP_LEAD < age < stale_after:
        return None
    side = "behind" if age > 0 else "ahead of"
    text = f"is stamped {abs(age):.3g} s {side} this node's clock; check the clocks and use_sim_time"
    return MeasurementRejection("clock", text)


class RealTimeScheduler(Scheduler):
    """The scheduler for real hardware or an outside simulator, which commands each step at a fixed time on the clock.

    Step k is commanded at `origin` + k h, from the state that is predicted for that time.

    Args:
        io: The node that carries the agent.
        timetable: Gives the sample time and the number of steps.
        wall: The present monotonic wall time, in s.
        navigator: Makes a new navigator, for when the clock has gone back.
    """

    def __init__(self, io: AgentIO, timetable: Timetable, wall: float, navigator: Callable[[], Navigator]) -> None:
        super().__init__(io, timetable, wall)
        self._make_navigator = navigator
        self._stale_after = self._navigator.source.stale_after

        self._last_clock_time = -math.inf
        self._last_state_time = -math.inf  # on that clock
        self._clock_moved_wall = wall
        self._announced_wall = -math.inf

        self._last_flown_step = -1
        self._last_begun_step = -1
        self._listeners_at_stop: int | None = None  # how many heard the zero wrench, if that was the last command
        self._had_failure = False

    @property
    def _navigator(self) -> Navigator:
        return self._io.pilot.navigator

    def observe(self, reading: Reading, wall: float) -> None:
        """Pass a state to the navigator, if its stamp fits the clock. A stamp of zero means the present."""
        now = self._io.now()
        self._last_state_wall = wall
        self._last_state_time = now

        stamp = reading.stamp or now
        rejection = check_stamp_age(now - stamp, self._sample_time, self._stale_after)
        if not rejection:
            self._navigator.observe(reading._replace(stamp=min(stamp, now)))
        elif now:  # a simulated clock reads zero until its first message
            self._navigator.reject(rejection, now)

    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        if wall - self._clock_moved_wall > SILENCE_TIMEOUT:
            return StateFeedFault.CLOCK_STANDS_STILL

        # Before the first state the clock may be what is wrong. After it, a simulator that runs slowly is not silent.
        if math.isinf(self._navigator.age(now)):
            silence = wall - self._last_state_wall - SILENCE_TIMEOUT
        else:
            silence = now - self._last_state_time
        if silence > self._stale_after:
            return StateFeedFault.SILENT

        return StateFeedFault.UNUSABLE if self._navigator.refusal_reason(now) else None

    def tick(self, now: float, wall: float) -> float:
        io = self._io
        agent = io.pilot.agent
        origin = io.origin
        self._check_clock(now, wall)
        if origin is None:
            self._announce_readiness(now, wall)
            return math.inf

        step = math.floor((now - origin) / self._sample_time)  # the one that is being flown
        if step >= self._steps > self._last_flown_step + 1:
            self.disarm_permanently(f"the time of the run's {self._steps} steps is over")
        if not io.flying or step >= self._steps or io.is_down(max(step, 0)):
            self._cut_thrust(now)
            agent.abandon()
            return math.inf

        # A cut acts at once. The rounds go on, so that the others know where the vehicle goes, and so that it brakes.
        if self._navigator.failure and not self._had_failure:
            self._cut_thrust(now)
        self._had_failure = bool(self._navigator.failure)

        next_step = max(step + 1, 0)
        next_due = origin + next_step * self._sample_time
        if agent.deadlines and step >= agent.deadlines.step:
            self._fly(step, now, origin, overslept=step > agent.deadlines.step)
        elif not agent.deadlines and next_step < self._steps:
            self._try_join(next_step, now, next_due)
        return next_due

    def _check_clock(self, now: float, wall: float) -> None:
        """Note whether the clock moves, and start again if it has jumped back."""
        if now < self._last_clock_time - max(self._sample_time, MIN_CLOCK_JUMP):
            self._io.pilot.navigator = self._make_navigator()
            if self._io.origin is not None:  # steps would be flown twice, and the record keeps only the first
                self.disarm_permanently("the clock jumped back")

        if now != self._last_clock_time:
            self._last_clock_time = now
            self._clock_moved_wall = wall

    def _fly(self, step: int, now: float, origin: float, *, overslept: bool) -> None:
        """Command `step`, and begin the rounds of the next. If the node `overslept`, this step has had no rounds."""
        io = self._io
        if overslept:
            io.begin(step, 0.0)
        io.execute(origin + step * self._sample_time, now)
        self._last_flown_step = step
        self._listeners_at_stop = None

        next_step = step + 1
        if next_step < self._steps:
            self._last_begun_step = next_step
            io.begin(next_step, origin + next_step * self._sample_time - io.now())

    def _try_join(self, step: int, now: float, due: float) -> None:
        """Restart the agent's chain at `step`, which is commanded at the time `due`, if there is a state and time.

        Neighbours keep the first packets of a step, so no step is begun that has been begun, or may have been.
        """
        io = self._io
        if io.pilot.defers_to_trajectory(step):
            return

        state = self._navigator.state(due, now)
        if state is not None and io.newcomer and self._last_begun_step < 0:
            self._last_begun_step = step  # the last that the process before this one can have begun

        if state is None or step <= self._last_begun_step:
            self._cut_thrust(now)
        elif due - now > MIN_JOIN_SHARE * self._sample_time:
            self._last_begun_step = step
            io.pilot.agent.restart_chain(step, state)
            io.begin(step, due - now)

    def _announce_readiness(self, now: float, wall: float) -> None:
        """Tell the sync node, from time to time, that the agent could be armed."""
        if wall <= self._announced_wall + READY_PERIOD:
            return
        self._announced_wall = wall

        # A simulated clock reads zero until its first message.
        io = self._io
        if now and self._navigator.state(now, now) is not None and io.is_connected():
            io.send(io.pilot.agent.readiness_packet(now, io.process))

    def _cut_thrust(self, now: float) -> None:
        """Command a zero wrench once, and again for each vehicle that DDS finds only later."""
        listeners = self._io.listeners()
        if listeners != self._listeners_at_stop:
            self._listeners_at_stop = listeners
            self._io.stop()
            self._navigator.record_command(now, np.zeros(INPUT_SIZE), flying=False)
