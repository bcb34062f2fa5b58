"""Active fault detection: tells actuators that do not follow their commands from noise and from an outside force.

Noise stays within the threshold of `significance`. An outside force does not depend on the command, and a fault does.
Feedback makes the command follow a force, so watching alone cannot tell those two apart. A suspicious input error is
therefore tested with a *probe*, which reverses the command for a moment. A force stays as it was, and a fault's error
reverses.

The axes count as *proven* once the vehicle has been seen to follow a sizeable command.
"""

import math
from collections import deque

import numpy as np

from budget_dmpc_ros.geometry.state import TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.delay_estimator import CommandDelayEstimator, harmless_delay
from budget_dmpc_ros.pilot.fault_detection.fault import (
    ActuatorFault,
    ActuatorResponse,
    diagnose,
    follows_command,
    is_misdirected,
)
from budget_dmpc_ros.pilot.fault_detection.history import TIME_ROUNDING, ResidualHistory
from budget_dmpc_ros.pilot.fault_detection.probe import PROBE_DEVIATIONS, ActuatorProbe
from budget_dmpc_ros.pilot.fault_detection.window import COMMAND_TOLERANCE, ResponseWindow

# The intervals of flight that are tested in each sample.
MIN_INTERVAL = 0.3  # s; real thrusters take a good part of that to act
MAX_INTERVAL_SAMPLES = 32  # unless those are less than four of the shortest intervals
INTERVAL_GROWTH = 1.25  # from one to the next while the axes are unproven; later they double
MAX_INTERVAL_COUNT = 12  # as follows from the last two

# What is taken for an outside force without a probe.
MAX_GUST = 0.6  # of the full input; a smaller error needs no verdict, since the vehicle has the thrust to overcome it
MAX_FAULT_GAIN = 1.5  # a vehicle that makes more than this times its command is being pushed
PUSH_DEVIATIONS = 4.0  # by which a push, or an error beyond any gust, must show; neither is an alarm
GUSTY_PUSHES = 3  # windows with a push that make the flight gusty
GUSTY_INTERVALS = 10.0  # shortest intervals for which those pushes explain a small error

MAX_PROVING_ERROR = 0.45  # share of a command that its error must stay within to prove the axes; 30° makes 0.52
MAX_PROBE_SCALE = 2.0  # of a probe, over the command that it tests

# A probe that shows neither a force nor a plain fault is inconclusive, as one of a one-way thruster is.
MAX_INCONCLUSIVE = 2  # such probes in a row that make a fault
INCONCLUSIVE_MEMORY = 6.0  # lengths of a probe without a suspicion, after which they are forgotten


def longest_interval(channel: MotionChannel) -> float:
    """Return the most seconds of flight that are tested at once."""
    return max(MAX_INTERVAL_SAMPLES * channel.sample_time, 4 * MIN_INTERVAL)


class ActuatorFaultDetector:
    """A detector of dead, reversed or misdirected actuators, for a vehicle's translation or for its rotation.

    Before it gives a verdict it *probes*: it reverses or pauses the command for a moment, to tell a fault from an
    outside force.

    Args:
        channel: Translation or rotation.
        history: The channel's recent open-loop residuals.
        propagator: Holds the commands that were given.
        delay_estimator: Gives the undeclared delay of those commands.
        limit: The largest input error that is never suspicious, in the units of the input.
        reverses: Whether a probe reverses the command. If not, it is only a pause, which never adds speed.
    """

    def __init__(
        self,
        channel: MotionChannel,
        history: ResidualHistory,
        propagator: StatePropagator,
        delay_estimator: CommandDelayEstimator,
        *,
        limit: float,
        reverses: bool,
    ) -> None:
        self._channel = channel
        self._history = history
        self._propagator = propagator
        self._delay_estimator = delay_estimator
        self._limit = limit
        self._only_pauses = not reverses

        self._probe: ActuatorProbe | None = None
        self._last_probe_end = -math.inf
        self._outside_force: Array = np.zeros(3)  # as the last probe found it
        self._inconclusive_count = 0
        self._inconclusive_until = -math.inf  # when that count is forgotten
        self._max_inconclusive = MAX_INCONCLUSIVE

        self._axes_proven = False
        self._is_quiet = False  # the last window had hardly any error
        self._push_times = deque([-math.inf] * GUSTY_PUSHES, maxlen=GUSTY_PUSHES)  # ends of windows with a push

    @property
    def is_probing(self) -> bool:
        """Whether a probe awaits its verdict."""
        return self._probe is not None

    def assume_faulty(self) -> None:
        """Be strict with a vehicle that has a fault: a probe is now a pause, and an error that ends with it a fault."""
        self._only_pauses = True
        self._max_inconclusive = 1

    def interrupt(self) -> None:
        """Forget what the poses so far showed, since those to come do not follow from them."""
        self._probe = None
        self._axes_proven = False
        self._is_quiet = False

    def screen(self, window: ResponseWindow) -> None:
        """Take in a short window. These are too noisy to prove a fault, but they spare most samples the full test."""
        error = math.dist(window.achieved, window.commanded)
        command = math.hypot(*window.commanded)
        deviation = math.hypot(window.noise, window.disturbance)

        self._is_quiet = error < self._limit / 2
        if self._is_quiet:
            self._outside_force = np.zeros(3)
        self._update_proven(command, error, deviation)

        # A wrong yaw turns the thrust and leaves its size as it is, so a wrong size means a push.
        size_error = abs(math.hypot(*window.achieved) - command)
        if size_error > max(self._limit / 2, 2 * COMMAND_TOLERANCE * command, PUSH_DEVIATIONS * deviation):
            self._push_times.append(window.end)

    def probe_input(self, now: float) -> Array | None:
        """Return the input, (3,), that must replace the command of the sample which begins `now`, if any."""
        if self._probe and self._probe.scale and self._only_pauses:
            self._probe = None
        if self._probe is None and not self._is_quiet:
            self._probe = self._probe_if_suspicious(now)
        return None if self._probe is None else self._probe.command

    def verdict(self, attitude: Vector3) -> ActuatorFault | None:
        """End the probe if the poses so far suffice. Return the fault that it shows, in a body at `attitude`.

        Only the probe's own poses are fitted, so that no earlier push can pass for its response.
        """
        probe = self._probe
        if probe is None:
            return None

        start = probe.start + self._delay_estimator.delay
        end = self._history.latest
        duration = end - start
        if duration < MIN_INTERVAL - TIME_ROUNDING:
            return None
        fit = self._history.fit_input_error(start, end)
        if fit is None or probe.needs_more_poses(fit.deviation, duration):
            return None

        self._probe = None
        self._last_probe_end = end
        error = fit.input - probe.suspect.outside_force
        if probe.shows_outside_force(error):
            self._outside_force = fit.input
            self._inconclusive_count = 0
            return None

        self._outside_force = np.zeros(3)
        # A gust of a smaller size may well just have ended.
        if self._only_pauses or math.hypot(*probe.suspect.error) > MAX_GUST * self._channel.max_input:
            self._inconclusive_count = self._inconclusive_count + 1 if probe.start < self._inconclusive_until else 1
            self._inconclusive_until = end + INCONCLUSIVE_MEMORY * duration

        if probe.shows_linear_fault(error, fit.deviation) or self._inconclusive_count >= self._max_inconclusive:
            return diagnose(self._channel, probe.suspect, attitude)
        return None

    def _update_proven(self, command: float, error: float, deviation: float) -> None:
        """Mark the axes as proven if an error of that size and deviation shows that a command went the right way."""
        if command > self._limit / 2 and error + PROBE_DEVIATIONS * deviation < MAX_PROVING_ERROR * command:
            self._axes_proven = True

    def _probe_if_suspicious(self, now: float) -> ActuatorProbe | None:
        """Test ever longer intervals, until one is suspicious or is precise enough to show that nothing is wrong."""
        channel = self._channel
        sample_time = channel.sample_time
        samples = math.ceil(MIN_INTERVAL / sample_time - TIME_ROUNDING)
        shortest: ActuatorResponse | None = None

        while samples * sample_time <= longest_interval(channel):
            duration = samples * sample_time
            measurement_lag = math.floor((now - self._history.latest) / sample_time + 0.5) * sample_time
            start = now - measurement_lag - duration
            if start < self._last_probe_end - sample_time / 2 or not self._history.covers(start):
                return None

            commanded = self._mean_command(start, self._history.latest)
            if (2 + MAX_FAULT_GAIN) * math.hypot(*commanded) < self._limit:
                return None  # too small a command to cause an error that matters

            response = self._fit_response(commanded, start, duration)
            if response:
                self._update_proven(math.hypot(*commanded), math.hypot(*response.error), response.deviation)
                # The shortest interval has half of a sample's chance of a false alarm, and the rest share the other.
                share = 0.5 / MAX_INTERVAL_COUNT if shortest else 0.5
                noise_bound = channel.threshold(share * min(sample_time, 1.0)) * response.deviation
                if self._is_suspicious(response, start, noise_bound) and _persists(response, shortest):
                    return ActuatorProbe(response, now, self._probe_scale(response), duration)
                if noise_bound <= self._limit:
                    return None

            shortest = shortest or response
            samples = 2 * samples if self._axes_proven else math.ceil(INTERVAL_GROWTH * samples)
        return None

    def _fit_response(self, commanded: Array, start: float, duration: float) -> ActuatorResponse | None:
        """Return the response to the mean command since `start`, or None if there are too few poses."""
        # The first command after a rest is tested most sharply, so that a wrong yaw is found at once.
        was_calm = not self._axes_proven and self._was_calm(start - 2 * duration, start)
        lead_in = 2 * duration if was_calm else duration
        fit = self._history.fit_input_error(start, self._history.latest, lead_in=lead_in, calm=was_calm)
        if fit is None:
            return None

        force_explains_some = math.dist(fit.input, self._outside_force) < math.hypot(*fit.input)
        force = self._outside_force if force_explains_some else np.zeros(3)
        return ActuatorResponse(commanded, commanded + fit.input - force, force, fit.deviation)

    def _mean_command(self, start: float, end: float) -> Array:
        """Return the mean command, (3,), that acted from `start` to `end`."""
        delay = self._delay_estimator.delay
        return np.array(self._propagator.mean_command(start - delay, end - delay)[self._channel.inputs])

    def _was_calm(self, start: float, end: float) -> bool:
        """Return whether the vehicle was neither commanded nor seen to be pushed from `start` to `end`."""
        delay = self._delay_estimator.delay
        jitter = self._channel.sample_time / 4  # the next command may have been sent a little early
        commands = self._propagator.commands_between(start - delay, end - delay - jitter)
        if any(math.hypot(*command[self._channel.inputs]) > self._limit / 2 for _, command in commands):
            return False

        fit = self._history.fit_input_error(start, end)
        return fit is None or math.hypot(*fit.input) <= max(PUSH_DEVIATIONS * fit.deviation, self._limit / 4)

    def _is_suspicious(self, response: ActuatorResponse, start: float, noise_bound: float) -> bool:
        """Return whether a response since `start` calls for a probe. Noise explains an error up to `noise_bound`."""
        channel = self._channel
        command = math.hypot(*response.commanded)
        is_negligible = math.hypot(*response.error) <= max(noise_bound, self._limit)
        is_pushed = math.hypot(*response.achieved) > MAX_FAULT_GAIN * command + response.deviation
        if is_negligible or is_pushed or follows_command(response):
            return False

        unexplained = self._unexplained_error(response, start)
        if unexplained <= max(noise_bound, self._limit / 2):
            return False

        # Noise must not make a gust seem larger, since a probe interrupts the braking against it.
        if self._only_pauses or unexplained > MAX_GUST * channel.max_input + PUSH_DEVIATIONS * response.deviation:
            return True

        # A smaller error is probed only while the axes are unproven: if it may be a wrong yaw, which must be cut
        # soon, or if it is one of torque, whose probe takes the vehicle no nearer to anything.
        is_gusty = self._push_times[0] > start - GUSTY_INTERVALS * max(MIN_INTERVAL, channel.sample_time)
        worth_probing = (is_misdirected(response) and not is_gusty) or channel.inputs == TORQUE
        if self._axes_proven or not worth_probing or command <= self._limit:
            return False
        return not self._preceded_command(response, start)

    def _unexplained_error(self, response: ActuatorResponse, start: float) -> float:
        """Return the length of the error that neither the declared model error nor a harmless delay accounts for."""
        channel = self._channel
        likeliest_command = response.commanded
        if channel.stamp_tolerance:
            towards_earlier = self._mean_command(start - harmless_delay(channel), start) - response.commanded
            share = _clipped_projection(response.error, towards_earlier, 0.0, 1.0)
            likeliest_command = response.commanded + share * towards_earlier

        model_error = channel.model_error
        gain = _clipped_projection(response.achieved, likeliest_command, 1 / (1 + model_error), 1 / (1 - model_error))

        # The fit weighs the samples unequally, so the model's error need not lie along the mean command.
        commands = self._propagator.commands_between(start, self._history.latest)
        spread = max(math.dist(command[channel.inputs], response.commanded) for _, command in commands)
        return math.dist(response.achieved, gain * likeliest_command) - spread * model_error / (1 - model_error)

    def _preceded_command(self, response: ActuatorResponse, start: float) -> bool:
        """Return whether the error was there a sample earlier, when the command was too small to have caused it."""
        start -= self._channel.sample_time
        end = self._history.latest - self._channel.sample_time
        if not self._history.covers(start):
            return False
        earlier = self._history.fit_input_error(start, end)
        if earlier is None:
            return False

        size = math.hypot(*response.error)
        caused_by_command = size * math.hypot(*self._mean_command(start, end)) / math.hypot(*response.commanded)
        earlier_size = float(earlier.input @ response.error) / size
        return earlier_size > caused_by_command + COMMAND_TOLERANCE * size + 2 * earlier.deviation

    def _probe_scale(self, response: ActuatorResponse) -> float:
        """Return the scale of a probe. A reversal also takes back the speed that a faulty vehicle has gained."""
        if self._only_pauses:
            return 0.0

        latest = self._history.latest
        soonest_fit = self._history.fit_input_error(latest - MIN_INTERVAL, latest)  # as a verdict will be fitted
        deviation = soonest_fit.deviation if soonest_fit else response.deviation
        needed = 2 * PROBE_DEVIATIONS * deviation / math.hypot(*response.error)
        available = self._channel.max_input / math.hypot(*response.commanded)
        return -min(max(needed, 1.0), available, MAX_PROBE_SCALE)


def _persists(response: ActuatorResponse, latest: ActuatorResponse | None) -> bool:
    """Return whether the error of a response may still be there in its `latest` part, as that of a push is not."""
    if latest is None:
        return True
    size = math.hypot(*response.error)
    return float(latest.error @ response.error) / size > size / 2 - latest.deviation


def _clipped_projection(vector: Array, direction: Array, least: float, most: float) -> float:
    """Return the multiple of `direction`, between `least` and `most`, that is nearest to `vector`."""
    squared_length = float(direction @ direction)
    if not squared_length:
        return least
    return min(max(float(vector @ direction) / squared_length, least), most)
