"""Dead reckoning: the commands that were given, and what they do to a state."""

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
MOST_TURN = 0.2  # rad in one substep


class StatePropagator:
    """The vehicle is taken to make `gains` times its thrust and torque, and to feel a `steady` input beside them.

    A plant that integrates semi-implicitly moves by its velocity at the end of a sample. Its pose then has a `lead` of
    half a sample, in seconds, on every change of velocity.
    """

    def __init__(self, dynamics: Dynamics, perturbation: Perturbation | None = None, lead: float = 0.0) -> None:
        self._lead = lead
        self._mean_motion, self._inertia, self._perturbation = dynamics.mean_motion, dynamics.inertia, perturbation
        self._commands: deque[tuple[float, list[float]]] = deque([(-math.inf, [0.0] * INPUT_SIZE)], MAX_COMMANDS)
        self.gains, self.steady = [1.0] * INPUT_SIZE, [0.0] * INPUT_SIZE

    def commanded(self, time: float, command: Array) -> None:
        """Note that `command`, Hill acceleration and body torque, holds from `time` until the next one."""
        while self._commands and self._commands[-1][0] >= time:
            self._commands.pop()
        self._commands.append((time, command.tolist()))

    def held(self, start: float, end: float) -> list[tuple[float, list[float]]]:
        """The commands in force from `start` to `end`, in that order, each with its duration.

        A node that was held up has measurements later than the instant it asks about. The durations are then negative.
        """
        if end < start:
            return [(-span, command) for span, command in reversed(self.held(end, start))]
        held = []
        for since, command in reversed(self._commands):
            if max(since, start) < end:
                held.append((end - max(since, start), command))
                end = since
            if since <= start:
                break
        return held[::-1]

    def mean(self, start: float, end: float) -> list[float]:
        """The mean command over a stretch of time."""
        total = [0.0] * INPUT_SIZE
        for span, command in self.held(start, end):
            share = span / (end - start)
            total = [sum_ + share * part for sum_, part in zip(total, command, strict=True)]
        return total

    def added(self, command: list[float]) -> list[float]:
        """The input that the vehicle is taken to feel beyond a `command`."""
        return [(gain - 1) * part + steady for gain, part, steady in zip(self.gains, command, self.steady, strict=True)]

    def fly(self, state: list[float], command: list[float], start: float, span: float) -> None:
        """Advance `state` in place. The translation's series is cut after the cube, which is exact in free space."""
        n = self._mean_motion
        before = state.copy() if self._lead else state
        felt = list(map(operator.add, command, self.added(command)))
        if self._perturbation:
            thrust = np.array(felt[ACCELERATION])
            felt[ACCELERATION] = (
                self._perturbation.mean_input_map(np.array(state), thrust, start, span).effective_input(thrust).tolist()
            )
        substeps = min(int(abs(span) * max(math.hypot(*state[RATE]), 10 * n) / MOST_TURN) + 1, MAX_SUBSTEPS)
        h = span / substeps
        x, y, z, u, v, w = state[TRANSLATION]
        for _ in range(substeps):
            ax, ay, az = felt[0] + 3 * n * n * x + 2 * n * v, felt[1] - 2 * n * u, felt[2] - n * n * z
            jx, jy, jz = 3 * n * n * u + 2 * n * ay, -2 * n * ax, -n * n * w
            x, u = x + h * (u + h / 2 * (ax + h / 3 * jx)), u + h * (ax + h / 2 * (jx - h / 3 * n * n * ax))
            y, v = y + h * (v + h / 2 * (ay + h / 3 * jy)), v + h * (ay + h / 2 * (jy - h / 3 * 2 * n * jx))
            z, w = z + h * (w + h / 2 * (az + h / 3 * jz)), w + h * (az + h / 2 * (jz - h / 3 * n * n * az))
        state[TRANSLATION] = x, y, z, u, v, w
        if any(state[RATE]) or any(felt[TORQUE]):
            model = Dynamics(mean_motion=n, sample_time=span, inertia=self._inertia, exact=True, substeps=substeps)
            state[ROTATION] = model.step_rotation(state[ROTATION], felt[TORQUE])
        if self._lead and state != before:
            change = self._lead * (np.array(state) - before)
            offset = np.concatenate([change[VELOCITY], np.zeros(3), change[RATE], np.zeros(3)])
            state[:] = displace(np.array(state), offset).tolist()

    def flown(self, state: list[float], start: float, end: float) -> list[float]:
        """What a `state` at `start` comes to by `end`."""
        state = state.copy()
        for span, command in self.held(start, end):
            self.fly(state, command, start, span)
            start += span
        return state
