"""By the clock, for an external plant, which waits for nobody."""

import math
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.pilot.estimation.estimator import MeasurementRejection
from budget_dmpc_ros.pilot.navigator import Navigator, Reading
from budget_dmpc_ros.pilot.scheduler import SILENCE_TIMEOUT, AgentIO, Scheduler, StateFeedFault

READY_PERIOD = 0.25  # s between two words to the sync node
MAX_STAMP_LEAD = 0.1  # s, beyond one sample, by which a stamp may be ahead of the clock
JUMP = 1.0  # s, or one sample, by which a clock must go back to have jumped
JOINING = 0.5  # share of a sample that must be left for its rounds


def check_stamp_age(age: float, sample_time: float, stale_after: float) -> MeasurementRejection | None:
    """If a state cannot be used that is of this `age` when it comes."""
    if -sample_time - MAX_STAMP_LEAD < age < stale_after:
        return None
    side = "behind" if age > 0 else "ahead of"
    return MeasurementRejection(
        "clock", f"is stamped {abs(age):.3g} s {side} this node's clock; check the clocks and use_sim_time"
    )


class RealTimeScheduler(Scheduler):
    """Step k is commanded at the cockpit's `origin` + k h, from the state that is predicted for then.

    `navigator()` makes a new one, for when the clock has gone back.
    """

    def __init__(self, cockpit: AgentIO, timetable: Timetable, wall: float, navigator: Callable[[], Navigator]) -> None:
        super().__init__(cockpit, timetable, wall)
        self._new_navigator, self._stale_after = navigator, self._navigator.source.stale_after
        self._clock = self._received = -math.inf  # its last reading, and when the last state came
        self._ticked, self._announced = wall, -math.inf  # when it last moved, and when readiness was last sent
        self._flown = self._begun = -1
        self._stopped_for = -1  # how many listened to the last zero wrench; -1 if it is not the last command
        self._was_cut = False

    @property
    def _navigator(self) -> Navigator:
        return self._cockpit.pilot.navigator

    def observe(self, reading: Reading, wall: float) -> None:
        """A stamp of zero means the present."""
        self._heard, self._received = wall, (now := self._cockpit.now())
        if not (complaint := check_stamp_age(now - (reading.stamp or now), self._sample_time, self._stale_after)):
            self._navigator.observe(reading._replace(stamp=min(reading.stamp or now, now)))
        elif now:  # a simulated clock reads zero until its first message
            self._navigator.reject(complaint, now)

    def feed_fault(self, now: float, wall: float) -> StateFeedFault | None:
        if wall - self._ticked > SILENCE_TIMEOUT:
            return StateFeedFault.CLOCK_STANDS_STILL
        # Before the first state the clock may be what is wrong. After it, a simulator that runs slowly is not silent.
        age = self._navigator.age(now)
        silence = wall - self._heard - SILENCE_TIMEOUT if math.isinf(age) else now - self._received
        if silence > self._stale_after:
            return StateFeedFault.SILENT
        return StateFeedFault.UNUSABLE if self._navigator.refusal_reason(now) else None

    def tick(self, now: float, wall: float) -> float:
        cockpit = self._cockpit
        agent, origin = cockpit.pilot.agent, cockpit.origin
        self._watch_clock(now, wall)
        if origin is None:
            self._announce(now, wall)
            return math.inf
        step = math.floor((now - origin) / self._sample_time)  # the one that is being flown
        if step >= self._steps > self._flown + 1:
            self.disarm_permanently(f"the time of the run's {self._steps} steps is over")
        if not cockpit.flying or step >= self._steps or cockpit.is_down(max(step, 0)):
            self._rest(now)
            agent.abandon()
            return math.inf
        # A cut acts at once. The rounds go on, so that the others know where it drifts, and so that it can brake.
        if self._navigator.failure and not self._was_cut:
            self._rest(now)
        self._was_cut = bool(self._navigator.failure)
        following = max(step + 1, 0)
        if agent.deadlines and step >= agent.deadlines.step:
            self._fly(step, now, origin, slept=step > agent.deadlines.step)
        elif not agent.deadlines and following < self._steps:
            self._join(following, now, due=origin + following * self._sample_time)
        return origin + following * self._sample_time

    def _watch_clock(self, now: float, wall: float) -> None:
        if now < self._clock - max(self._sample_time, JUMP):
            self._cockpit.pilot.navigator = self._new_navigator()
            if self._cockpit.origin is not None:  # steps would be flown twice, and the record keeps only the first
                self.disarm_permanently("the clock jumped back")
        if now != self._clock:
            self._clock, self._ticked = now, wall

    def _fly(self, step: int, now: float, origin: float, *, slept: bool) -> None:
        """Command `step`, and begin the rounds of the next. If samples were `slept` through, it has had none."""
        cockpit = self._cockpit
        if slept:
            cockpit.begin(step, 0.0)
        cockpit.execute(origin + step * self._sample_time, now)
        self._flown = step
        self._stopped_for = -1
        if step + 1 < self._steps:
            self._begun = step + 1
            cockpit.begin(step + 1, origin + (step + 1) * self._sample_time - cockpit.now())

    def _join(self, step: int, now: float, due: float) -> None:
        """Neighbours keep the first packets of a step, so none is begun that has been, or may have been."""
        if self._cockpit.pilot.defers_to_trajectory(step):
            return
        state = self._navigator.state(due, now)
        if state is not None and self._cockpit.newcomer and self._begun < 0:
            self._begun = step  # the last that its forerunner can have begun
        if state is None or step <= self._begun:
            self._rest(now)
        elif due - now > JOINING * self._sample_time:
            self._begun = step
            self._cockpit.pilot.agent.restart_chain(step, state)
            self._cockpit.begin(step, due - now)

    def _announce(self, now: float, wall: float) -> None:
        """Tell the sync node that the agent could be armed."""
        if wall > self._announced + READY_PERIOD:
            self._announced = wall
            # A simulated clock reads zero until its first message.
            if now and self._navigator.state(now, now) is not None and self._cockpit.is_connected():
                self._cockpit.send(self._cockpit.pilot.agent.readiness_packet(now, self._cockpit.process))

    def _rest(self, now: float) -> None:
        """Cut the thrust, and again for a vehicle that DDS finds only later."""
        if (listeners := self._cockpit.listeners()) != self._stopped_for:
            self._stopped_for = listeners
            self._cockpit.stop()
            self._navigator.record_command(now, np.zeros(INPUT_SIZE), flying=False)
