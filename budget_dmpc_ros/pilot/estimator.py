"""The present state of an external plant, from late measurements and the commands given since.

Measurements come at 100 Hz or more, so states are kept as lists: on 13 numbers, NumPy's overhead exceeds the work.
"""

import math
from collections import deque

import numpy as np

from budget_dmpc_ros.geometry.so3 import turn_between
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, RATE, ROTATION, TORQUE, TRANSLATION, VELOCITY, flatten
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived import given

MAX_COMMANDS = 256
MAX_SUBSTEPS = 64
LONGEST_WARM_UP = 0.5  # s of poses after which the velocity counts as known, however slow the source
MODEL_ERROR_MEMORY = 0.3  # s for which the error in a commanded acceleration is taken to persist
SURPRISE = 5.5  # standard deviations; three Gaussian axes pass it once in a million draws
SHOVE = 50.0  # a shove is first taken to change the velocity by this many pose deviations a second
UNKNOWN = 1e4  # variance of a velocity of which nothing is known


class _PoseFilter:
    """The Kalman gains of three double integrators that share one covariance: translation, or rotation.

    A run of residuals that noise cannot explain means a shove or a jump. The filter then takes the measured pose as it
    is and learns the velocity afresh, so that a jump is not mistaken for speed.
    """

    def __init__(self, noise: float, disturbance: float, model_error: float, sample_time: float) -> None:
        self._noise = noise**2
        self._steady_density = disturbance**2 * sample_time
        self._command_density = model_error**2 * MODEL_ERROR_MEMORY
        self._scatter = 1.0  # mean square of the scaled residuals; above 1 if the source is noisier than declared
        self.restart(UNKNOWN)

    def restart(self, rate_variance: float) -> None:
        """Take the pose from one measurement."""
        self._pose, self._cross, self._rate = self._noise, 0.0, rate_variance
        self._drift = 0.0, 0.0, 0.0

    def predict(self, span: float, acceleration: float) -> None:
        """Let `span` seconds pass under a command of the size `acceleration`."""
        added = (self._steady_density + self._command_density * acceleration**2) * span
        self._pose += span * (2 * self._cross + span * (self._rate + added / 3))
        self._cross += span * (self._rate + added / 2)
        self._rate += added

    def correct(self, residual: list[float]) -> tuple[float, float]:
        """The gains from `residual` to the pose and to the rate."""
        variance = self._pose + self._noise
        (x, y, z), (a, b, c), weight = residual, self._drift, 0.8 / math.sqrt(variance)
        self._drift = 0.6 * a + weight * x, 0.6 * b + weight * y, 0.6 * c + weight * z  # of unit variance
        level = max(self._scatter, 1.0)
        self._scatter += 0.01 * (min((x * x + y * y + z * z) / (2 * variance), 9 * level) - self._scatter)
        if math.hypot(*self._drift) > SURPRISE * math.sqrt(level):
            self.restart(min(max(25 * self._rate, SHOVE**2 * self._noise), UNKNOWN))
            return 1.0, 0.0
        pose_gain, rate_gain = self._pose / variance, self._cross / variance
        self._rate = max(self._rate - rate_gain * self._cross, 0.0)
        self._pose, self._cross = pose_gain * self._noise, rate_gain * self._noise
        return pose_gain, rate_gain


class Estimator:
    """One agent's state. Times are seconds on any one clock."""

    def __init__(self, vehicle: Vehicle, plant: schema.Plant, noise: schema.Noise) -> None:
        step = vehicle.dynamics.sample_time
        self._mean_motion, self._inertia = vehicle.dynamics.mean_motion, vehicle.dynamics.inertia
        self._height = float(vehicle.goal[2]) if vehicle.planar else None
        self._longest_gap = given(plant.stale_after)
        position, attitude = max(noise.position, 1e-6), max(noise.attitude, 1e-6)
        self._moving = _PoseFilter(position, noise.acceleration, max(abs(plant.mass_error), 0.1), step)
        self._turning = _PoseFilter(
            attitude, noise.torque / min(self._inertia), max(abs(plant.inertia_error), 0.1), step
        )
        self._wanted = min(noise.velocity / position, noise.angular_velocity / attitude)  # pose deviations a second
        self._commands: deque[tuple[float, list[float]]] = deque([(-math.inf, [0.0] * INPUT_SIZE)], MAX_COMMANDS)
        self._state: list[float] = []
        self._stamp = self._first_stamp = -math.inf
        self._interval = math.inf
        self._poses = 0
        self._known = False

    def commanded(self, time: float, command: Array) -> None:
        """Note that `command`, Hill acceleration and body torque, holds from `time` until the next one."""
        while self._commands and self._commands[-1][0] >= time:
            self._commands.pop()
        self._commands.append((time, command.tolist()))

    def observe(self, time: float, state: Array, has_velocity: bool) -> bool:
        """Take in a state captured at `time`. Without `has_velocity`, only its pose is read.

        Returns False, and changes nothing, if the state is not usable or is no newer than the last.
        """
        measured = state.tolist()
        if not has_velocity:
            measured[VELOCITY] = measured[RATE] = [0.0, 0.0, 0.0]
        quaternion = measured[ATTITUDE]
        length = math.hypot(*quaternion)
        if not (self._stamp < time < math.inf and math.hypot(*measured) < 1e9 and abs(length - 1.0) <= 0.05):
            return False
        length = math.copysign(length, max(quaternion, key=abs))
        measured[ATTITUDE] = [component / length for component in quaternion]
        if self._height is not None:
            measured[2] = self._height  # the markers may sit at any height; `estimate` removes any tilt

        interval = time - self._stamp
        if has_velocity or interval >= max(self._longest_gap, 3 * self._interval):
            self._restart(time, measured, has_velocity)
        else:
            self._filter(time, measured)
        self._stamp, self._interval = time, interval
        while len(self._commands) > 1 and self._commands[1][0] <= time:
            self._commands.popleft()
        return True

    def estimate(self, time: float) -> Array | None:
        """The state at `time`; None until the velocity is known, at first and after a gap in the poses."""
        if not self._known:
            return None
        state = self._state.copy()
        for span, command in self._held_until(time):
            self._fly(state, command, span)
        return np.array(state) if self._height is None else flatten(np.array(state), self._height)

    def age(self, time: float) -> float:
        """Seconds from the capture of the last usable measurement to `time`; infinite before the first."""
        return time - self._stamp

    def _restart(self, time: float, measured: list[float], has_velocity: bool) -> None:
        self._state, self._first_stamp, self._poses, self._known = measured, time, 1, has_velocity
        self._moving.restart(UNKNOWN)
        self._turning.restart(UNKNOWN)

    def _filter(self, time: float, measured: list[float]) -> None:
        state = self._state
        for span, command in self._held_until(time):
            self._fly(state, command, span)
            (x, y, z, roll, pitch, yaw), (a, b, c) = command, self._inertia
            self._moving.predict(span, math.hypot(x, y, z))
            self._turning.predict(span, math.hypot(roll / a, pitch / b, yaw / c))

        offset = [measured[axis] - state[axis] for axis in range(3)]
        turn = turn_between(state[ATTITUDE], measured[ATTITUDE])
        position_gain, velocity_gain = self._moving.correct(offset)
        attitude_gain, rate_gain = self._turning.correct(turn)
        for axis in range(3):
            state[axis] += position_gain * offset[axis]
            state[VELOCITY.start + axis] += velocity_gain * offset[axis]
            state[RATE.start + axis] += rate_gain * turn[axis]
        # Blending two quaternions is a step along their geodesic.
        pairs = list(zip(state[ATTITUDE], measured[ATTITUDE], strict=True))
        side = math.copysign(attitude_gain, sum(old * new for old, new in pairs))
        blend = [(1 - attitude_gain) * old + side * new for old, new in pairs]
        length = math.hypot(*blend)
        state[ATTITUDE] = [component / length for component in blend]

        # The slope of a line through N poses has a variance of about 12 σ² / (N span²).
        self._poses += 1
        span = time - self._first_stamp
        self._known = self._known or span >= LONGEST_WARM_UP or self._poses * (span * self._wanted) ** 2 >= 12

    def _held_until(self, time: float) -> list[tuple[float, list[float]]]:
        """The commands in force from the last measurement to `time`, oldest first, each with its duration.

        A node that was held up has measurements later than the instant it asks about. The duration is then negative.
        """
        if time < self._stamp:
            return [(time - self._stamp, self._commands[0][1])]
        held = []
        for start, command in reversed(self._commands):
            start = max(start, self._stamp)
            if start < time:
                held.append((time - start, command))
                time = start
        return held[::-1]

    def _fly(self, state: list[float], command: list[float], span: float) -> None:
        """Advance `state` in place. The translation's series is cut after the cube, which is exact in free space."""
        n = self._mean_motion
        substeps = min(int(abs(span) * max(math.hypot(*state[RATE]), 10 * n) / 0.2) + 1, MAX_SUBSTEPS)
        h = span / substeps
        x, y, z, u, v, w = state[TRANSLATION]
        for _ in range(substeps):
            ax, ay, az = command[0] + 3 * n * n * x + 2 * n * v, command[1] - 2 * n * u, command[2] - n * n * z
            jx, jy, jz = 3 * n * n * u + 2 * n * ay, -2 * n * ax, -n * n * w
            x, u = x + h * (u + h / 2 * (ax + h / 3 * jx)), u + h * (ax + h / 2 * (jx - h / 3 * n * n * ax))
            y, v = y + h * (v + h / 2 * (ay + h / 3 * jy)), v + h * (ay + h / 2 * (jy - h / 3 * 2 * n * jx))
            z, w = z + h * (w + h / 2 * (az + h / 3 * jz)), w + h * (az + h / 2 * (jz - h / 3 * n * n * az))
        state[TRANSLATION] = x, y, z, u, v, w
        model = Dynamics(mean_motion=n, sample_time=span, inertia=self._inertia, exact=True, substeps=substeps)
        state[ROTATION] = model.turn(state[ROTATION], command[TORQUE])
