"""Forecasts of a vehicle whose agent has fallen silent, from its last known plan and from its state topic.

Silence has two causes. If the agent is alive, its vehicle flies a plan that is clear of ours, though we may not know
which. Extrapolating its velocity would then foretell collisions that never come. If the agent is dead, its vehicle
brakes or coasts, whatever is in its way. So a vehicle is a threat only once it has left its last known plan, and is
seen to brake or to coast.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.vehicle import VehicleModel

LEAST_BRAKING = 0.25  # share of its full braking from which a vehicle is taken to brake
MOST_COASTING = 0.01  # share of its thrust up to which a vehicle is taken to coast


class ObservationErrors(NamedTuple):
    """What noise can make of a sighting.

    Attributes:
        position: The distance from its plan at which a vehicle that tracks it can be seen, in metres.
        velocity: Likewise for its velocity, in m/s.
        velocity_change: The error in the difference of two measured velocities, in m/s.
        disturbance: The most that the declared disturbance changes a velocity in one sample, in m/s.
    """

    position: float
    velocity: float
    velocity_change: float
    disturbance: float


class OffPlanForecast(NamedTuple):
    """What a vehicle that has left its last known plan may do. Paths are (K + 1, 3), from the coming sample on.

    Attributes:
        braking: Its path if it brakes as hard as it can.
        coasting: Its path if it has no thrust.
        brakes: Whether it is seen to brake.
        coasts: Whether it is seen to coast. Noisy sightings can fit both.
        within_promise: Whether a change of plan that was not heard can explain where it is.
        has_steered: Whether it has been seen to do anything but brake or coast since it fell silent.
    """

    braking: Array
    coasting: Array
    brakes: bool
    coasts: bool
    within_promise: bool
    has_steered: bool


class SilentVehicleTracker:
    """The recent sightings of one silent agent's `vehicle`, and what they show."""

    def __init__(self, vehicle: VehicleModel, errors: ObservationErrors) -> None:
        self._vehicle = vehicle
        self._errors = errors
        self._full_change = vehicle.actuator.guaranteed_acceleration * vehicle.dynamics.sample_time  # m/s in one sample
        # Enough samples for braking to stand out of the noise.
        span = math.ceil(errors.velocity_change / (LEAST_BRAKING * self._full_change))
        self._off_plan: deque[Observation] = deque(maxlen=min(max(span, 2), MEMORY) + 1)
        self._has_steered = False

    def outlook(self, sighting: Observation, promise: ReachableTube, step: int, stages: int) -> OffPlanForecast | None:
        """Return what the vehicle may do in so many `stages` from `step` on, or None if it is on its plan.

        Args:
            sighting: The newest.
            promise: Its last known plan, from the sample before the sighting or later.
        """
        row = sighting.step - promise.step
        if row < 0 or self._is_on_plan(sighting.state, promise.states[row]):
            self._off_plan.clear()
            return None
        if not self._off_plan or self._off_plan[-1].step < sighting.step:
            self._off_plan.append(sighting)
        earlier = self._off_plan[0]
        if earlier.step == sighting.step and row and not promise.radius:  # it has only now left the plan
            earlier = Observation(sighting.step - 1, promise.states[row - 1])
        brakes, coasts = self._behaviour(earlier, sighting)
        self._has_steered |= earlier.step < sighting.step and not (brakes or coasts)
        age = step - sighting.step
        braking = self._braking(sighting.state, age + stages)[:, POSITION]
        coasting = self._vehicle.dynamics.free_flight(sighting.state, age + stages)[:, POSITION]
        within = self._is_within(promise, row, braking)
        return OffPlanForecast(braking[age:], coasting[age:], brakes, coasts, within, self._has_steered)

    def _is_on_plan(self, state: Array, planned: Array) -> bool:
        offset = state[TRANSLATION] - planned[TRANSLATION]
        return bool(norm(offset[POSITION]) <= self._errors.position and norm(offset[VELOCITY]) <= self._errors.velocity)

    def _is_within(self, promise: ReachableTube, row: int, braking: Array) -> bool:
        """Whether the vehicle is within the promise's radius of its plan, and can stop within that too."""
        reach = promise.radius + self._errors.position
        planned = promise.states[:, POSITION]
        is_near = norm(braking[0] - planned[row]) <= reach
        can_stop = norm(nearest_on_chords(planned - braking[-1])).min() <= reach
        return bool(0 < promise.radius < math.inf and is_near and can_stop)

    def _behaviour(self, earlier: Observation, later: Observation) -> tuple[bool, bool]:
        """Whether the change of velocity between two sightings fits braking, and whether it fits coasting."""
        samples = later.step - earlier.step
        if not samples:
            return False, False
        free = self._vehicle.dynamics.free_flight(earlier.state, samples)[-1, VELOCITY]
        braked = self._braking(earlier.state, samples)[-1, VELOCITY] - free
        seen = later.state[VELOCITY] - free
        noise = self._errors.velocity_change + self._errors.disturbance * math.sqrt(samples)
        noise += MOST_COASTING * self._full_change * samples
        along = float(seen @ unit(braked))
        across = float(norm(seen - along * unit(braked)))
        brakes = along + noise >= max(LEAST_BRAKING * float(norm(braked)), across)
        return brakes, bool(norm(seen) <= noise)

    def _braking(self, state: Array, samples: int) -> Array:
        """Positions and velocities, (samples + 1, 6), as it brakes with all its thrust."""
        flow, forcing = self._vehicle.dynamics.matrices
        states = np.empty((samples + 1, 6))
        states[0] = state[TRANSLATION]
        command = np.zeros(INPUT_SIZE)
        for sample in range(samples):
            states[sample + 1] = flow @ states[sample]
            command[:3] = self._vehicle.dynamics.stopping_gain @ states[sample]
            states[sample + 1] += forcing @ self._vehicle.actuator.saturate(command, state[ATTITUDE])[:3]
        return states
