"""Where other things are, by their state topics: objects, and the vehicles of agents that have fallen silent."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry.state import POSITION, ROTATION, VELOCITY, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.orbit.perturbation import Perturbation
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.estimation.plausibility import normalised_state
from budget_dmpc_ros.pilot.navigator import Reading, SourceSettings

SPAN = 0.125  # s to either side of an instant, or one sample if that is less, whose readings make one sighting
MOST_READINGS = 1000


class ObservationRefiner(NamedTuple):
    """Filters the sightings of one object between orbits, and gives each its doubt if passive safety needs that."""

    orbit_filter: OrbitKalmanFilter | None
    perturbation: Perturbation | None
    drifting: DriftBound | None
    sample_time: float

    def sighting(self, step: int, state: Array) -> Observation:
        """From the `state` that was read for that `step`."""
        own, drifting, time = self.orbit_filter, self.drifting, step * self.sample_time
        if own:
            own.observe(time, state, [(time - own.time, [0.0] * 3)], twist=True, rate_variance=0.0)
            state = np.concatenate([own.state, state[ROTATION]])
        if not drifting:
            return Observation(step, state)
        doubt = drifting.free_flight_error(self.perturbation, step, state, state)
        return Observation(step, state, doubt + (own.uncertainty_bound(drifting.flight) if own else 0.0))


class ObjectTracker:
    """A stream is read by its medians, so that outliers do not count. A planar fleet sees all at its own `height`.

    Step 0 begins at `origin` on the clock of the stamps, when the things in `starts` are known to be there.
    Sightings are in the `chart`, and those of some things are `refined`.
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
        self._chart, self._refined = chart or Chart(), refiners or {}
        self._source, self._frames, self._sample_time, self._height = source, frames, sample_time, height
        self._readings: dict[str, deque[tuple[float, Array]]] = {}
        self._sightings = {name: self._sighting(name, 0, state) for name, state in starts.items()}
        self.origin = 0.0

    def observe(self, name: str, reading: Reading) -> None:
        """Take in a message, if it is well formed, new, and can be placed in the world."""
        state, source = normalised_state(reading.state, self._source.has_twist), self._source
        if state is not None and not self._frames.is_world(reading.frame):
            place = self._frames.locate(reading.frame, reading.stamp)
            state = None if place is None else transform_state(place, state)
        readings = self._readings.setdefault(name, deque(maxlen=MOST_READINGS))
        time = reading.stamp - source.latency - source.command_delay
        if state is not None and (readings[-1][0] if readings else -math.inf) < time < math.inf:
            state = self._chart.from_hill(state, time)
            readings.append((time, state if self._height is None else project_to_plane(state, self._height)))

    def observation(self, name: str, step: int) -> Observation | None:
        """The state at the start of the last sample before `step` that the readings reach. It is never a forecast."""
        if readings := self._readings.get(name):
            seen = min(math.floor((readings[-1][0] - self.origin) / self._sample_time + 1e-6), step - 1)
            known = self._sightings.get(name)
            if not (known and known.step >= seen) and (state := self._state(readings, seen)) is not None:
                self._sightings[name] = self._sighting(name, seen, state)
        return self._sightings.get(name)

    def _sighting(self, name: str, step: int, state: Array) -> Observation:
        return self._refined[name].sighting(step, state) if name in self._refined else Observation(step, state)

    def _state(self, readings: deque[tuple[float, Array]], step: int) -> Array | None:
        """The nearest reading, moved to the start of `step`, and mended by those round it."""
        sample, twist = self._sample_time, self._source.has_twist
        instant = self.origin + step * sample
        while len(readings) > 2 and readings[1][0] < instant - 2 * max(sample, SPAN):
            readings.popleft()
        times, states = np.array([time - instant for time, _ in readings]), np.array([state for _, state in readings])
        nearest = int(np.abs(times).argmin())
        used = np.abs(times - times[nearest]) < (0.99 * min(SPAN, sample) if twist else 1.01 * max(2 * SPAN, sample))
        state, times, states, half = states[nearest].copy(), times[used], states[used], int(used.sum()) // 2
        if np.abs(times).min() > sample or not (twist or half):
            return None
        if twist:
            state[VELOCITY] = np.median(states[:, VELOCITY], axis=0)
        else:
            moved = states[-half:, POSITION] - states[:half, POSITION]
            state[VELOCITY] = np.median(moved / (times[-half:] - times[:half])[:, None], axis=0)
        state[POSITION] = np.median(states[:, POSITION] - times[:, None] * state[VELOCITY], axis=0)
        return state
