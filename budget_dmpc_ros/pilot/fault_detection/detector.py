"""Tells actuators that do not answer their commands from noise and from an outside force.

Noise stays within the threshold of `significance`. An outside force does not depend on the command, and a fault does.
Feedback makes the command follow a force, so watching alone cannot tell those two apart. A suspicious miss is therefore
tested with a *probe*, which reverses the command for a moment. A force stays as it was, and a fault's miss reverses.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator, harmless_lag
from budget_dmpc_ros.pilot.fault_detection.fault import ActuatorFault, ActuatorResponse, answers, diagnose, is_askew
from budget_dmpc_ros.pilot.fault_detection.history import ROUNDING, ResidualHistory
from budget_dmpc_ros.pilot.fault_detection.window import SLACK, ResponseWindow

SHORTEST = 0.3  # s of a stretch that is judged; real thrusters take a good part of that to act
LONGEST = 32  # samples, likewise, unless those are less than four of the shortest
MOST_STRETCHES = 12  # that are judged in one sample, as follows from `LONGEST` and `GROWTH`
GUST = 0.6  # of the full input; a smaller miss needs no verdict, since the vehicle has the thrust to overcome it
MOST_GAIN = 1.5  # of a faulty vehicle; one that makes more than this times its command is being pushed
PROBE_DEVIATIONS = 3.0  # by which a probe's noise must fall short of the gap to the wrong verdict
LONGEST_PROBE = 4.0  # times the stretch that was suspicious
MOST_SCALE = 2.0  # of a probe, over the command that it tests
MOST_STRIKES = 2  # probes in a row that neither show a force nor a plain fault, such as one of a one-way thruster
PARDON = 6.0  # lengths of a probe without a suspicion, after which a strike is forgotten
GROWTH = 1.25  # of the stretches that are tried while the axes are unproven; later they double
PUSH_DEVIATIONS = 4.0  # by which a push, or a miss beyond any gust, must show; neither is an alarm
GUSTY = 10.0  # shortest stretches for which several pushes explain a small miss
PROVING = 0.45  # share of a command that its miss must stay within to prove the axes; 30° makes 0.52
PUSHES = 3  # windows with a push that make the flight gusty


def longest_stretch(channel: MotionChannel) -> float:
    """Return the most seconds of flight that are judged at once."""
    return max(LONGEST * channel.sample_time, 4 * SHORTEST)


class _Probe(NamedTuple):
    """A test of the `suspect` response. From `start` on, the command is `scale` times the one that was asked for."""

    suspect: ActuatorResponse
    start: float
    scale: float
    span: float  # s of the suspect response


class ActuatorFaultDetector:
    """The detector of one channel. A miss up to `limit`, in the units of its input, is never suspicious.

    A probe `reverses` the command, or else is only a pause, which never adds speed.
    """

    def __init__(
        self,
        channel: MotionChannel,
        history: ResidualHistory,
        reckoner: StatePropagator,
        lateness: CommandDelayEstimator,
        *,
        limit: float,
        reverses: bool,
    ) -> None:
        self._channel = channel
        self._history = history
        self._reckoner = reckoner
        self._lateness = lateness
        self._limit = limit
        self._probe: _Probe | None = None
        self._force: Array = np.zeros(3)  # as the last probe found it
        self._resumed = -math.inf  # when the last probe ended
        self._pardoned = -math.inf  # when the strikes are forgotten
        self._strikes = 0
        self._proven = False
        self._pushed_at = deque([-math.inf] * PUSHES, maxlen=PUSHES)  # the ends of the last windows with a push
        self._quiet = False
        self._cautious = not reverses
        self._most_strikes = MOST_STRIKES

    @property
    def is_probing(self) -> bool:
        """Whether a probe awaits its verdict."""
        return self._probe is not None

    def distrust(self) -> None:
        """The vehicle has a fault. From now on a probe is a pause, and a miss that ends with it is another fault."""
        self._cautious = True
        self._most_strikes = 1

    def interrupt(self) -> None:
        """The poses to come do not follow from those so far, so nothing that those showed still holds."""
        self._probe = None
        self._proven = False
        self._quiet = False

    def note(self, window: ResponseWindow) -> None:
        """Take in a short window. These are too noisy to convict, but they spare most samples the test."""
        miss = math.dist(window.made, window.asked)
        size = math.hypot(*window.asked)
        self._quiet = miss < self._limit / 2
        if self._quiet:
            self._force = np.zeros(3)
        self._prove(size, miss, math.hypot(window.noise, window.disturbance))
        # A wrong yaw turns the thrust, and leaves its size as it is.
        noise = PUSH_DEVIATIONS * math.hypot(window.noise, window.disturbance)
        if abs(math.hypot(*window.made) - size) > max(self._limit / 2, 2 * SLACK * size, noise):
            self._pushed_at.append(window.end)

    def probe(self, now: float) -> Array | None:
        """Return the input, (3,), that must replace the command of the sample which begins `now`, if any."""
        if self._probe and self._probe.scale and self._cautious:
            self._probe = None
        if self._probe is None and not self._quiet:
            self._probe = self._new_probe(now)
        return None if self._probe is None else self._probe.scale * self._probe.suspect.asked

    def verdict(self, attitude: Triple) -> ActuatorFault | None:
        """End the probe if the poses so far suffice. Return the fault that it shows, in a body at `attitude`.

        Only the probe's own poses are fitted, so that no earlier shove can pass for its response.
        """
        probe = self._probe
        if probe is None:
            return None
        start = probe.start + self._lateness.delay
        span = self._history.latest - start
        if span < SHORTEST - ROUNDING or (miss := self._history.fit_input_error(start, self._history.latest)) is None:
            return None
        before = probe.suspect.miss
        size = math.hypot(*before)
        gap = size * (abs(probe.scale) or 1.0) / 2
        if PROBE_DEVIATIONS * miss.deviation > gap and span < LONGEST_PROBE * probe.span:
            return None
        self._probe = None
        self._resumed = self._history.latest
        after = miss.input - probe.suspect.force
        if after @ before > size**2 / 2:
            self._force = miss.input
            self._strikes = 0
            return None
        self._force = np.zeros(3)
        if self._cautious or size > GUST * self._channel.max_input:  # a gust of a smaller size may well just have ended
            self._strikes = self._strikes + 1 if probe.start < self._pardoned else 1
            self._pardoned = self._resumed + PARDON * span
        reversed_too = probe.scale != 0 and after @ before < -size * gap
        linear = math.dist(after, probe.scale * before) <= gap + PROBE_DEVIATIONS * miss.deviation
        if (reversed_too and linear) or self._strikes >= self._most_strikes:
            return diagnose(self._channel, probe.suspect, attitude)
        return None

    def _prove(self, command: float, miss: float, deviation: float) -> None:
        """Note whether a `miss` of that size and `deviation` shows that a `command` went the right way."""
        self._proven |= command > self._limit / 2 and miss + PROBE_DEVIATIONS * deviation < PROVING * command

    def _new_probe(self, now: float) -> _Probe | None:
        """Judge ever longer stretches, until one is suspicious or is sharp enough to show that nothing is wrong."""
        channel = self._channel
        samples = math.ceil(SHORTEST / channel.sample_time - ROUNDING)
        shortest: ActuatorResponse | None = None
        while (span := samples * channel.sample_time) <= longest_stretch(channel):
            lag = math.floor((now - self._history.latest) / channel.sample_time + 0.5) * channel.sample_time
            start = now - lag - span
            if start < self._resumed - channel.sample_time / 2 or not self._history.covers(start):
                return None
            asked = self._asked(start, self._history.latest)
            if (2 + MOST_GAIN) * math.hypot(*asked) < self._limit:
                return None  # too small a command to cause a miss that matters
            if response := self._response(asked, start, span):
                self._prove(math.hypot(*asked), math.hypot(*response.miss), response.deviation)
                # The shortest stretch has half of a sample's chance of a false alarm, and the rest share the other.
                share = 0.5 / MOST_STRETCHES if shortest else 0.5
                noise = channel.threshold(share * min(channel.sample_time, 1.0)) * response.deviation
                if self._is_suspicious(response, start, noise) and _goes_on(response, shortest):
                    return _Probe(response, now, self._scale(response), span)
                if noise <= self._limit:
                    return None
            shortest = shortest or response
            samples = 2 * samples if self._proven else math.ceil(GROWTH * samples)
        return None

    def _response(self, asked: Array, start: float, span: float) -> ActuatorResponse | None:
        # The first command after a rest is judged most sharply, so that a wrong yaw is found at once.
        calm = not self._proven and self._was_calm(start - 2 * span, start)
        miss = self._history.fit_input_error(start, self._history.latest, lead_in=2 * span if calm else span, calm=calm)
        if miss is None:
            return None
        explained = math.dist(miss.input, self._force) < math.hypot(*miss.input)
        force = self._force if explained else np.zeros(3)
        return ActuatorResponse(asked, asked + miss.input - force, force, miss.deviation)

    def _asked(self, start: float, end: float) -> Array:
        delay = self._lateness.delay
        return np.array(self._reckoner.mean(start - delay, end - delay)[self._channel.inputs])

    def _was_calm(self, start: float, end: float) -> bool:
        """Return whether the vehicle was neither commanded nor seen to be pushed from `start` to `end`."""
        delay = self._lateness.delay
        held = self._reckoner.held(start - delay, end - delay - self._channel.sample_time / 4)  # commands jitter
        if any(math.hypot(*command[self._channel.inputs]) > self._limit / 2 for _, command in held):
            return False
        miss = self._history.fit_input_error(start, end)
        return miss is None or math.hypot(*miss.input) <= max(PUSH_DEVIATIONS * miss.deviation, self._limit / 4)

    def _is_suspicious(self, response: ActuatorResponse, start: float, noise: float) -> bool:
        """Return whether a `response` since `start` calls for a probe. Noise explains a miss up to `noise`."""
        channel = self._channel
        size = math.hypot(*response.miss)
        pushed = math.hypot(*response.made) > MOST_GAIN * math.hypot(*response.asked) + response.deviation
        if size <= max(noise, self._limit) or pushed or answers(response):
            return False
        unexplained = self._unexplained(response, start)
        if unexplained <= max(noise, self._limit / 2):
            return False
        # Noise must not make a gust seem larger, since a probe interrupts the braking against it.
        if self._cautious or unexplained > GUST * channel.max_input + PUSH_DEVIATIONS * response.deviation:
            return True
        # A smaller miss is probed only while the axes are unproven: if it may be a wrong yaw, which must be cut
        # soon, or if it is one of torque, whose probe takes the vehicle no nearer to anything.
        gusty = self._pushed_at[0] > start - GUSTY * max(SHORTEST, channel.sample_time)
        worth_probing = (is_askew(response) and not gusty) or channel.inputs == TORQUE
        if self._proven or not worth_probing or math.hypot(*response.asked) <= self._limit:
            return False
        return not self._came_first(response, start)

    def _unexplained(self, response: ActuatorResponse, start: float) -> float:
        """Return the length of the miss that neither the declared model error nor a harmless lag accounts for."""
        channel = self._channel
        nearest = response.asked
        if channel.stamp_tolerance:
            earlier = self._asked(start - harmless_lag(channel), start)
            nearest = nearest + _share(response.miss, earlier - nearest, 0.0, 1.0) * (earlier - nearest)
        error = channel.model_error
        gain = _share(response.made, nearest, 1 / (1 + error), 1 / (1 - error))
        # The fit weighs the samples unequally, so the model's error need not lie along the mean command.
        commands = self._reckoner.held(start, self._history.latest)
        spread = max(math.dist(command[channel.inputs], response.asked) for _, command in commands)
        return math.dist(response.made, gain * nearest) - spread * error / (1 - error)

    def _came_first(self, response: ActuatorResponse, start: float) -> bool:
        """Return whether the miss was there a sample earlier, when the command was too small to have caused it."""
        start -= self._channel.sample_time
        end = self._history.latest - self._channel.sample_time
        if not self._history.covers(start) or (earlier := self._history.fit_input_error(start, end)) is None:
            return False
        size = math.hypot(*response.miss)
        caused = size * math.hypot(*self._asked(start, end)) / math.hypot(*response.asked)
        return float(earlier.input @ response.miss) / size > caused + SLACK * size + 2 * earlier.deviation

    def _scale(self, response: ActuatorResponse) -> float:
        """Return that of a probe. Reversing the command also takes back the speed that a faulty vehicle has gained."""
        if self._cautious:
            return 0.0
        latest = self._history.latest
        alone = (
            self._history.fit_input_error(latest - SHORTEST, latest) or response
        )  # as the soonest verdict will be fitted
        needed = 2 * PROBE_DEVIATIONS * alone.deviation / math.hypot(*response.miss)
        available = self._channel.max_input / math.hypot(*response.asked)
        return -min(max(needed, 1.0), available, MOST_SCALE)


def _goes_on(response: ActuatorResponse, latest: ActuatorResponse | None) -> bool:
    """Return whether the miss of a `response` may still be there in its `latest` part, as a shove's is not."""
    if latest is None:
        return True
    size = math.hypot(*response.miss)
    return float(latest.miss @ response.miss) / size > size / 2 - latest.deviation


def _share(vector: Array, direction: Array, least: float, most: float) -> float:
    """Return the multiple of `direction`, between `least` and `most`, that is nearest to `vector`."""
    square = float(direction @ direction)
    return min(max(float(vector @ direction) / square, least), most) if square else least
