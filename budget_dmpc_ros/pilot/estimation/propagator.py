"""Dead reckoning: keeps the commands that were given, and propagates a state through them."""

import math
import operator
from collections import deque

import numpy as np

from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    INPUT_SIZE,
    RATE,
    ROTATION,
    TORQUE,
    TRANSLATION,
    VELOCITY,
    displace,
)
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.orbit.perturbation import Perturbation

MAX_COMMANDS = 256
MAX_SUBSTEPS = 64
MAX_TURN = 0.2  # rad that the body turns in one substep
ORBIT_TURN_FACTOR = 10  # the orbit may turn only this many times less


class StatePropagator:
    """A dead-reckoning model of one vehicle, which predicts its state at any time from the commands that it was given.

    Args:
        dynamics: The vehicle's model.
        perturbation: What a true orbit adds to that model, if there is one.
        lead: Half a sample, in s, for a plant that integrates semi-implicitly. Such a plant moves by its velocity at
            the end of a sample, so its pose leads every change of velocity by that time.

    Attributes:
        gains: For each of the six inputs, the share of a command that the vehicle is taken to make.
        disturbance: The steady input that is taken to act beside the commands, six numbers.
    """

    def __init__(self, dynamics: Dynamics, perturbation: Perturbation | None = None, lead: float = 0.0) -> None:
        self._mean_motion = dynamics.mean_motion
        self._inertia = dynamics.inertia
        self._perturbation = perturbation
        self._lead = lead
        self._commands: deque[tuple[float, list[float]]] = deque(maxlen=MAX_COMMANDS)  # each after its start time
        self._commands.append((-math.inf, [0.0] * INPUT_SIZE))
        self.gains = [1.0] * INPUT_SIZE
        self.disturbance = [0.0] * INPUT_SIZE

    def record_command(self, time: float, command: Array) -> None:
        """Record that a command, Hill acceleration and body torque, holds from `time` until the next one."""
        while self._commands and self._commands[-1][0] >= time:
            self._commands.pop()
        self._commands.append((time, command.tolist()))

    def commands_between(self, start: float, end: float) -> list[tuple[float, list[float]]]:
        """Return the duration and the value of each command in force from `start` to `end`, in that order.

        A node that was held up has measurements later than the instant it asks about. The durations are then negative.
        """
        if end < start:
            return [(-duration, command) for duration, command in reversed(self.commands_between(end, start))]

        latest_first = []
        for since, command in reversed(self._commands):
            begin = max(since, start)
            if begin < end:
                latest_first.append((end - begin, command))
                end = since
            if since <= start:
                break
        return latest_first[::-1]

    def mean_command(self, start: float, end: float) -> list[float]:
        """Return the mean of the commands from `start` to `end`."""
        mean = [0.0] * INPUT_SIZE
        for duration, command in self.commands_between(start, end):
            share = duration / (end - start)
            mean = [total + share * part for total, part in zip(mean, command, strict=True)]
        return mean

    def extra_input(self, command: list[float]) -> list[float]:
        """Return the input that is taken to act beyond a command: the error of its gain, and the disturbance."""
        axes = zip(self.gains, command, self.disturbance, strict=True)
        return [(gain - 1) * part + disturbance for gain, part, disturbance in axes]

    def advance(self, state: list[float], command: list[float], start: float, duration: float) -> None:
        """Advance `state` in place, from the time `start` and for `duration` seconds, under one command."""
        n = self._mean_motion
        before = state.copy() if self._lead else state

        effective_input = list(map(operator.add, command, self.extra_input(command)))
        if self._perturbation:
            thrust = np.array(effective_input[ACCELERATION])
            input_map = self._perturbation.mean_input_map(np.array(state), thrust, start, duration)
            effective_input[ACCELERATION] = input_map.effective_input(thrust).tolist()

        fastest_rate = max(math.hypot(*state[RATE]), ORBIT_TURN_FACTOR * n)
        substeps = min(int(abs(duration) * fastest_rate / MAX_TURN) + 1, MAX_SUBSTEPS)
        h = duration / substeps

        # The Taylor series of the HCW equations is cut after the cube, which is exact in free space.
        x, y, z, vx, vy, vz = state[TRANSLATION]
        for _ in range(substeps):
            ax = effective_input[0] + 3 * n * n * x + 2 * n * vy
            ay = effective_input[1] - 2 * n * vx
            az = effective_input[2] - n * n * z

            jerk_x = 3 * n * n * vx + 2 * n * ay
            jerk_y = -2 * n * ax
            jerk_z = -n * n * vz

            x += h * (vx + h / 2 * (ax + h / 3 * jerk_x))
            y += h * (vy + h / 2 * (ay + h / 3 * jerk_y))
            z += h * (vz + h / 2 * (az + h / 3 * jerk_z))

            vx += h * (ax + h / 2 * (jerk_x - h / 3 * n * n * ax))
            vy += h * (ay + h / 2 * (jerk_y - h / 3 * 2 * n * jerk_x))
            vz += h * (az + h / 2 * (jerk_z - h / 3 * n * n * az))
        state[TRANSLATION] = (x, y, z, vx, vy, vz)

        if any(state[RATE]) or any(effective_input[TORQUE]):
            model = Dynamics(mean_motion=n, sample_time=duration, inertia=self._inertia, exact=True, substeps=substeps)
            state[ROTATION] = model.step_rotation(state[ROTATION], effective_input[TORQUE])

        if self._lead and state != before:
            change = self._lead * (np.array(state) - before)
            offset = np.concatenate([change[VELOCITY], np.zeros(3), change[RATE], np.zeros(3)])
            state[:] = displace(np.array(state), offset).tolist()

    def propagate(self, state: list[float], start: float, end: float) -> list[float]:
        """Return the state at the time `end` of a vehicle that is in `state` at the time `start`."""
        state = state.copy()
        for duration, command in self.commands_between(start, end):
            self.advance(state, command, start, duration)
            start += duration
        return state
