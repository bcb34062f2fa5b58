"""A simulated plant's sensors: they measure at `plant.sensor_rate`, as late as the delays make it, and with faults.

The plant steps on the plan's own time, so a delay of the commands is played as the same delay of the measurements.
No agent can tell the two apart.
"""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import (
    ATTITUDE,
    INPUT_SIZE,
    POSITION,
    RATE,
    TRANSLATION,
    VELOCITY,
    at_rest,
    displace,
    error,
)
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.timetable import MAX_READINGS, Timetable
from budget_dmpc_ros.pilot.estimation.frames import transform_state
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.schema import Scenario, SensorFaultSection
from budget_dmpc_ros.simulation.plants.base import Plant
from budget_dmpc_ros.simulation.plants.physics import substep_count

WARM_UP_TIME = 0.8  # s of measurements before step 0, from which an agent learns its velocity
WARM_UP_BUNCHES = 16  # more, since the agent has to notice the bunches first
MIN_WARM_UP_READINGS = 4
SENDING_INTERVAL = 1e-6  # s between two measurements of a bunch
ROUNDING = 1e-9  # s, or samples

_Y_UP_POSE = np.array([0.0, 0.0, 0.0, *so3.exp(np.array([-math.pi / 2, 0.0, 0.0]))])  # of the world, where y is up
_POSE_AND_RATE_PARTS = ((slice(0, 3), VELOCITY), (slice(6, 9), RATE))  # of a state error, and of a state


class SimulatedSensors:
    """A model of the fleet's pose sensors, which adds the scenario's rate, noise, delays and faults to the true states.

    Call `read` once in each step of the plant.

    Args:
        plant: Has the true states, and draws the noise.
        scenario: Gives the sensors' settings and faults.
        timetable: Gives the sample time.
        index: The number of each agent, by name.
    """

    def __init__(self, plant: Plant, scenario: Scenario, timetable: Timetable, index: Mapping[str, int]) -> None:
        self._plant = plant
        self._settings = scenario.plant
        self._index = index
        self._faults = scenario.faults.sensor
        self._sample_time = timetable.sample_time
        sensor_rate = scenario.plant.sensor_rate or 0.0
        self._readings_per_sample = max(round(sensor_rate * self._sample_time), 1)

        # The history has the true states at the start and at the end of each recent sample.
        longest_delay = scenario.plant.command_delay + sum(fault.delay for fault in self._faults)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=math.ceil(longest_delay / self._sample_time) + 2)
        self._present_states = plant.states.copy()
        self._last_reported: dict[int, Array] = {}  # by each agent's sensor

    def read(self) -> list[list[Reading]]:
        """Return each agent's readings since the last step. The last of them has the stamp of the present step."""
        plant = self._plant
        settings = self._settings
        now = plant.step * self._sample_time
        if not (self._faults or settings.sensor_rate or settings.command_delay):
            return [[Reading(now, state, settings.frame_id)] for state in plant.measurements()]

        if plant.step:
            self._history.append((self._present_states, plant.states_before_pushes.copy()))
            self._present_states = plant.states.copy()

        interval = self._sample_time / self._readings_per_sample
        count = self._readings_per_sample
        if not plant.step and settings.sensor_rate:
            count = self._warm_up_count(interval)

        readings: list[list[Reading]] = [[] for _ in self._index]
        latest_number = plant.step * self._readings_per_sample
        for age in reversed(range(count)):
            for agent, reading in enumerate(self._measure_fleet(latest_number - age, now - age * interval)):
                readings[agent].append(reading)
        return [self._apply_bunching(name, readings[agent]) for name, agent in self._index.items()]

    def _warm_up_count(self, interval: float) -> int:
        """Return the number of readings up to step 0, if they come every `interval` seconds."""
        longest_bunch = max((fault.bunch for fault in self._faults), default=0.0)
        duration = WARM_UP_TIME + WARM_UP_BUNCHES * longest_bunch
        return min(max(math.ceil(duration / interval), MIN_WARM_UP_READINGS), MAX_READINGS)

    def _active_faults(self, time: float) -> Iterator[SensorFaultSection]:
        """Yield the faults that act at `time`. One that begins at time 0 acts during the warm-up too."""
        for fault in self._faults:
            start = fault.time or -math.inf
            end = fault.time + (fault.duration or math.inf)
            if start - ROUNDING <= time < end - ROUNDING:
                yield fault

    def _affected_agents(self, fault: SensorFaultSection) -> list[int]:
        return [self._index[fault.agent]] if fault.agent else list(self._index.values())

    def _measure_fleet(self, number: int, stamp: float) -> list[Reading]:
        """Return one reading of each vehicle. The measurements are numbered from 0 at step 0."""
        faults = [fault for fault in self._active_faults(stamp) if (number + 1) % fault.every == 0]
        states = self._plant.with_noise(self._delayed_states(stamp, faults))
        frames = [self._settings.frame_id] * len(states)

        for fault in faults:
            if fault.agent and fault.exchanged_with:
                pair = [self._index[fault.agent], self._index[fault.exchanged_with]]
                states[pair] = states[pair[::-1]]
            for agent in self._affected_agents(fault):
                if fault.frozen:
                    states[agent] = self._last_reported.get(agent, states[agent])
                else:
                    states[agent] = _corrupt(states[agent], fault)
                frames[agent] = fault.frame or frames[agent]

        self._last_reported = dict(enumerate(states))
        return [Reading(stamp, state, frame) for state, frame in zip(states, frames, strict=True)]

    def _delayed_states(self, stamp: float, faults: Sequence[SensorFaultSection]) -> Array:
        """Return the true states, (agents, 13), that a measurement with this stamp shows after each agent's delay."""
        delays = np.full(len(self._index), self._settings.command_delay)
        for fault in faults:
            delays[self._affected_agents(fault)] += fault.delay

        states = np.empty(self._present_states.shape)
        for delay in np.unique(delays).tolist():
            has_this_delay = delays == delay
            states[has_this_delay] = self._true_states(stamp - delay)[has_this_delay]
        return states

    def _true_states(self, time: float) -> Array:
        """Return the true states at a time not long past. Before the start, vehicles are taken to have coasted."""
        age = self._plant.step - time / self._sample_time  # in samples
        if age < ROUNDING:
            return self._present_states

        samples_ago = math.ceil(age - ROUNDING)
        if samples_ago <= len(self._history):
            start, end = self._history[-samples_ago]
            return _hermite_interpolate(start, end, samples_ago - age, self._sample_time)

        first_states = self._history[0][0] if self._history else self._present_states
        pairs = zip(first_states, self._plant.vehicles, strict=True)
        return np.array([_free_flight(state, vehicle.dynamics, time) for state, vehicle in pairs])

    def _apply_bunching(self, name: str, readings: list[Reading]) -> list[Reading]:
        """Hold an agent's readings back until their bunch is due, or the sample is over, and stamp them then."""
        sent = []
        waiting = []
        for reading, following in itertools.zip_longest(readings, readings[1:]):
            waiting.append(reading)
            periods = [fault.bunch for fault in self._active_faults(reading.stamp) if fault.agent in (None, name)]
            period = max(periods, default=0.0)

            ends_bunch = True
            if period and following:
                ends_bunch = (reading.stamp - ROUNDING) // period < (following.stamp - ROUNDING) // period
            if ends_bunch:
                for place, held in enumerate(waiting, 1):
                    sent.append(held._replace(stamp=reading.stamp - SENDING_INTERVAL * (len(waiting) - place)))
                waiting = []
        return sent


def _free_flight(state: Array, dynamics: Dynamics, seconds: float) -> Array:
    """Return the state after so many `seconds` of free flight, or before them if they are negative."""
    substeps = substep_count(abs(seconds), math.hypot(*state[RATE]), 0.0)
    flight = dataclasses.replace(dynamics, sample_time=seconds, exact=True, substeps=substeps)
    return flight.step(state, np.zeros(INPUT_SIZE))


def _hermite_interpolate(start: Array, end: Array, share: float, sample_time: float) -> Array:
    """Return the states, (agents, 13), a `share` of the way through a sample, on the cubic that meets both its ends."""
    change = error(end, start)
    offsets = []
    for pose, rate in _POSE_AND_RATE_PARTS:
        start_slope = sample_time * start[:, rate]
        end_slope = sample_time * end[:, rate]
        quadratic = 3 * change[:, pose] - 2 * start_slope - end_slope
        cubic = start_slope + end_slope - 2 * change[:, pose]

        pose_offset = share * (start_slope + share * (quadratic + share * cubic))
        rate_offset = share * (2 * quadratic + 3 * share * cubic) / sample_time
        offsets += [pose_offset, rate_offset]
    return displace(start, np.hstack(offsets))


def _corrupt(state: Array, fault: SensorFaultSection) -> Array:
    """Return what a sensor with this `fault` reports of a state, (13,)."""
    if fault.lost:
        return at_rest(np.array([0.0, 0.0, 0.0, *so3.IDENTITY]))

    state = state.copy()
    if fault.yaw or fault.world_twist:
        # A twist is read as being in the body frame, so it turns with the reported attitude.
        twist = state[VELOCITY]
        if not fault.world_twist:
            twist = so3.rotate(so3.inverse(state[ATTITUDE]), twist)
        yaw = so3.exp(np.array([0.0, 0.0, fault.yaw]))
        state[ATTITUDE] = so3.multiply(state[ATTITUDE], yaw)
        state[RATE] = so3.rotate(so3.inverse(yaw), state[RATE])
        state[VELOCITY] = so3.rotate(state[ATTITUDE], twist)

    state[POSITION] += fault.offset
    state[TRANSLATION] *= fault.scale
    return transform_state(_Y_UP_POSE, state) if fault.y_up else state
