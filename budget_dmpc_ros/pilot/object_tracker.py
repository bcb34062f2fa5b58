"""Tracks other bodies by their state topics: objects, and the vehicles of agents that have fallen silent."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, ROTATION, VELOCITY, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.perturbation import Perturbation
from budget_dmpc_ros.pilot.estimation.bunch_filter import StampedState
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.estimation.plausibility import normalised_state
from budget_dmpc_ros.pilot.navigator import Reading, SourceSettings

HALF_WINDOW = 0.125  # s to either side of an instant, or one sample if that is less, whose readings are combined
MAX_READINGS = 1000  # that are kept of each body
STEP_ROUNDING = 1e-6  # samples


class ObservationRefiner(NamedTuple):
    """A filter for the observations of one object in orbit, which also bounds their error if passive safety needs it.

    Attributes:
        orbit_filter: Smooths the object's position and velocity, if the mission is between orbits.
        perturbation: What a true orbit adds to the object's model, if there is one.
        drift_bound: That of passive safety, if the scenario asks for it.
        sample_time: The controller's period, in s.
    """

    orbit_filter: OrbitKalmanFilter | None
    perturbation: Perturbation | None
    drift_bound: DriftBound | None
    sample_time: float

    def refine(self, step: int, state: Array) -> Observation:
        """Return the observation that follows from the state, (13,), which was measured at the start of `step`."""
        orbit_filter = self.orbit_filter
        if orbit_filter:
            time = step * self.sample_time
            no_thrust = [(time - orbit_filter.time, [0.0] * 3)]
            orbit_filter.observe(time, state, no_thrust, twist=True, rate_variance=0.0)
            state = np.concatenate([orbit_filter.state, state[ROTATION]])

        if not self.drift_bound:
            return Observation(step, state)

        model_error = self.drift_bound.free_flight_error(self.perturbation, step, state, state)
        estimation_error = orbit_filter.uncertainty_bound(self.drift_bound.flight) if orbit_filter else 0.0
        return Observation(step, state, model_error + estimation_error)


class ObjectTracker:
    """An estimator of where other bodies are, which turns their state messages into one observation for each sample.

    It takes medians over a short window, so that outliers do not count.

    Args:
        source: What the state topics hold, and how late they are.
        frames: Places the messages' frames in the world.
        sample_time: The controller's period, in s.
        height: The height of a planar fleet in m, at which it sees every body. None for any other fleet.
        starts: The states that bodies are known to have at step 0, by name.
        chart: The coordinates of the observations.
        refiners: The filters of those bodies that have one, by name.

    Attributes:
        origin: The time of step 0, on the clock of the stamps.
    """

    def __init__(
        self,
        source: SourceSettings,
        frames: FrameResolver,
        *,
        sample_time: float,
        height: float | None,
        starts: Mapping[str, Array],
        chart: Chart | None = None,
        refiners: Mapping[str, ObservationRefiner] | None = None,
    ) -> None:
        self._source = source
        self._frames = frames
        self._sample_time = sample_time
        self._height = height
        self._chart = chart or Chart()
        self._refiners = refiners or {}
        self._readings: dict[str, deque[StampedState]] = {}
        self._observations = {name: self._make_observation(name, 0, state) for name, state in starts.items()}
        self.origin = 0.0

    def observe(self, name: str, reading: Reading) -> None:
        """Take in a message about the body `name`, if it is well formed, new, and can be placed in the world."""
        state = normalised_state(reading.state, self._source.has_twist)
        if state is None:
            return
        if not self._frames.is_world(reading.frame):
            frame_pose = self._frames.locate(reading.frame, reading.stamp)
            if frame_pose is None:
                return
            state = transform_state(frame_pose, state)

        readings = self._readings.setdefault(name, deque(maxlen=MAX_READINGS))
        latest_time = readings[-1].stamp if readings else -math.inf
        time = reading.stamp - self._source.latency - self._source.command_delay
        if not latest_time < time < math.inf:
            return

        state = self._chart.from_hill(state, time)
        if self._height is not None:
            state = project_to_plane(state, self._height)
        readings.append(StampedState(time, state))

    def observation(self, name: str, step: int) -> Observation | None:
        """Return the body's state at the start of the last sample before `step` that the readings reach.

        The state is never a forecast. The result is None if the body has not been seen.
        """
        readings = self._readings.get(name)
        if readings:
            last_step_reached = math.floor((readings[-1].stamp - self.origin) / self._sample_time + STEP_ROUNDING)
            observed_step = min(last_step_reached, step - 1)
            known = self._observations.get(name)
            if not (known and known.step >= observed_step):
                state = self._estimate_state(readings, observed_step)
                if state is not None:
                    self._observations[name] = self._make_observation(name, observed_step, state)
        return self._observations.get(name)

    def _make_observation(self, name: str, step: int, state: Array) -> Observation:
        if name in self._refiners:
            return self._refiners[name].refine(step, state)
        return Observation(step, state)

    def _estimate_state(self, readings: deque[StampedState], step: int) -> Array | None:
        """Return the state at the start of `step`, from the readings round it, or None if those are too few.

        Readings that are long past are dropped.
        """
        sample_time = self._sample_time
        has_twist = self._source.has_twist
        instant = self.origin + step * sample_time
        while len(readings) > 2 and readings[1].stamp < instant - 2 * max(sample_time, HALF_WINDOW):
            readings.popleft()

        times = np.array([reading.stamp - instant for reading in readings])
        states = np.array([reading.state for reading in readings])
        nearest = int(np.abs(times).argmin())
        state = states[nearest].copy()

        # Without a twist the window must reach the neighbouring samples, and with one it must fall short of them.
        reach = 0.99 * min(HALF_WINDOW, sample_time) if has_twist else 1.01 * max(2 * HALF_WINDOW, sample_time)
        in_window = np.abs(times - times[nearest]) < reach
        times = times[in_window]
        states = states[in_window]
        if np.abs(times).min() > sample_time or not (has_twist or len(times) > 1):
            return None

        velocities = states[:, VELOCITY] if has_twist else _slopes(times, states[:, POSITION])
        state[VELOCITY] = np.median(velocities, axis=0)
        state[POSITION] = np.median(states[:, POSITION] - times[:, None] * state[VELOCITY], axis=0)
        is_one_reading_on_time = len(times) == 1 and abs(times[0]) < STEP_ROUNDING * sample_time
        if not is_one_reading_on_time:
            state[ROTATION] = _estimate_rotation(times, states, has_twist)
        return state


def _estimate_rotation(times: Array, states: Array, has_twist: bool) -> Array:
    """Return the attitude and the body rate, (7,), at time 0, from `states`, (K, 13), that were read at `times`."""
    # The turns are measured from the most central attitude, which is no outlier.
    attitudes = states[:, ATTITUDE]
    central = attitudes[np.abs(attitudes @ attitudes.T).sum(axis=1).argmax()]
    turns = so3.log(so3.between(central, attitudes))

    rate = np.median(states[:, RATE] if has_twist else _slopes(times, turns), axis=0)
    turn = np.median(turns - times[:, None] * rate, axis=0)
    return np.concatenate([so3.multiply(central, so3.exp(turn)), rate])


def _slopes(times: Array, values: Array) -> Array:
    """Return rates of change, (K // 2, 3). Each of the later half of the `values` is paired with one of the earlier."""
    half_count = len(times) // 2
    intervals = times[-half_count:] - times[:half_count]
    return (values[-half_count:] - values[:half_count]) / intervals[:, None]
