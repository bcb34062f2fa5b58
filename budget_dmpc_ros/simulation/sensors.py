"""What a simulated plant's sensors say: at `plant.sensor_rate`, as late as the delays make it, and with their faults.

The plant steps on the plan's own time, so a delay of the commands is played as the same delay of the measurements.
No agent can tell the two apart.
"""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping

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

WARM_UP = 0.8  # s of measurements before step 0, from which an agent learns its velocity
WARM_BUNCHES = 16  # more, since it has to notice those first
SENDING = 1e-6  # s between two frames of a bunch
_Y_UP = np.array([0.0, 0.0, 0.0, *so3.exp(np.array([-math.pi / 2, 0.0, 0.0]))])


class SimulatedSensors:
    """Call `read` once in each step of the `plant`."""

    def __init__(self, plant: Plant, scenario: Scenario, timetable: Timetable, index: Mapping[str, int]) -> None:
        self._plant, self._settings, self._index = plant, scenario.plant, index
        self._faults, self._step = scenario.faults.sensor, timetable.sample_time
        self._count = max(round((scenario.plant.sensor_rate or 0.0) * self._step), 1)  # frames a sample
        longest = scenario.plant.command_delay + sum(fault.delay for fault in self._faults)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=math.ceil(longest / self._step) + 2)
        self._began = plant.states.copy()
        self._said: dict[int, Array] = {}  # by each sensor, last

    def read(self) -> list[list[Reading]]:
        """For each agent, what has come since the last step. The last reading has the stamp of the step."""
        plant, count, now = self._plant, self._count, self._plant.step * self._step
        if not (self._faults or self._settings.sensor_rate or self._settings.command_delay):
            return [[Reading(now, state, self._settings.frame_id)] for state in plant.measurements()]
        if plant.step:
            self._history.append((self._began, plant.states_before_pushes.copy()))
            self._began = plant.states.copy()
        interval, frames = self._step / count, count
        if not plant.step and self._settings.sensor_rate:
            warm_up = WARM_UP + WARM_BUNCHES * max((fault.bunch for fault in self._faults), default=0.0)
            frames = min(max(math.ceil(warm_up / interval), 4), MAX_READINGS)
        readings: list[list[Reading]] = [[] for _ in self._index]
        for back in reversed(range(frames)):
            for agent, reading in enumerate(self._frame(plant.step * count - back, now - back * interval)):
                readings[agent].append(reading)
        return [self._bunched(name, readings[agent]) for name, agent in self._index.items()]

    def _active(self, time: float) -> Iterator[SensorFaultSection]:
        for fault in self._faults:
            if (fault.time or -math.inf) - 1e-9 <= time < fault.time + (fault.duration or math.inf) - 1e-9:
                yield fault

    def _frame(self, number: int, stamp: float) -> list[Reading]:
        """One measurement of the whole fleet."""
        faults = [fault for fault in self._active(stamp) if (number + 1) % fault.every == 0]
        delays = np.full(len(self._index), self._settings.command_delay)
        for fault in faults:
            delays[self._agents(fault)] += fault.delay
        states = np.empty(self._began.shape)
        for delay in np.unique(delays).tolist():
            states[delays == delay] = self._truth(stamp - delay)[delays == delay]
        states, frames = self._plant.with_noise(states), [self._settings.frame_id] * len(states)
        for fault in faults:
            if fault.agent and fault.exchanged_with:
                pair = [self._index[fault.agent], self._index[fault.exchanged_with]]
                states[pair] = states[pair[::-1]]
            for agent in self._agents(fault):
                states[agent] = self._said.get(agent, states[agent]) if fault.frozen else _lie(fault, states[agent])
                frames[agent] = fault.frame or frames[agent]
        self._said = dict(enumerate(states))
        return [Reading(stamp, state, frame) for state, frame in zip(states, frames, strict=True)]

    def _agents(self, fault: SensorFaultSection) -> list[int]:
        return [self._index[fault.agent]] if fault.agent else list(self._index.values())

    def _truth(self, time: float) -> Array:
        """The true states at a time not long past. Before the start, vehicles are taken to have coasted."""
        samples = self._plant.step - time / self._step  # ago
        if samples < 1e-9:
            return self._began
        ago = math.ceil(samples - 1e-9)
        if ago <= len(self._history):
            return _between(*self._history[-ago], ago - samples, self._step)
        first = self._history[0][0] if self._history else self._began
        vehicles = self._plant.vehicles
        return np.array([_coasted(state, own.dynamics, time) for state, own in zip(first, vehicles, strict=True)])

    def _bunched(self, name: str, readings: list[Reading]) -> list[Reading]:
        """Hold frames back until their bunch is due, or the sample is over, and stamp them then."""
        sent, waiting = [], []
        for reading, following in itertools.zip_longest(readings, readings[1:]):
            waiting.append(reading)
            period = max((f.bunch for f in self._active(reading.stamp) if f.agent in (None, name)), default=0.0)
            if not (period and following) or (reading.stamp - 1e-9) // period < (following.stamp - 1e-9) // period:
                sent += [
                    held._replace(stamp=reading.stamp - SENDING * (len(waiting) - place))
                    for place, held in enumerate(waiting, 1)
                ]
                waiting = []
        return sent


def _coasted(state: Array, dynamics: Dynamics, seconds: float) -> Array:
    """The state after so many `seconds` of free flight, or before them if they are negative."""
    count = substep_count(abs(seconds), math.hypot(*state[RATE]), 0.0)
    flight = dataclasses.replace(dynamics, sample_time=seconds, exact=True, substeps=count)
    return flight.step(state, np.zeros(INPUT_SIZE))


def _between(first: Array, last: Array, share: float, span: float) -> Array:
    """The states a `share` of the way through a sample, on the cubic that meets both of its ends."""
    change, parts = error(last, first), []
    for pose, rate in ((slice(0, 3), VELOCITY), (slice(6, 9), RATE)):
        start, end = span * first[:, rate], span * last[:, rate]
        square, cube = 3 * change[:, pose] - 2 * start - end, start + end - 2 * change[:, pose]
        parts += [share * (start + share * (square + share * cube)), share * (2 * square + 3 * share * cube) / span]
    return displace(first, np.hstack(parts))


def _lie(fault: SensorFaultSection, state: Array) -> Array:
    """What a sensor with this `fault` makes of a state. A twist is in the body frame, and turns with the attitude."""
    if fault.lost:
        return at_rest(np.array([0.0, 0.0, 0.0, *so3.IDENTITY]))
    state = state.copy()
    if fault.yaw or fault.world_twist:
        twist = state[VELOCITY] if fault.world_twist else so3.rotate(so3.inverse(state[ATTITUDE]), state[VELOCITY])
        turn = so3.exp(np.array([0.0, 0.0, fault.yaw]))
        state[ATTITUDE], state[RATE] = so3.multiply(state[ATTITUDE], turn), so3.rotate(so3.inverse(turn), state[RATE])
        state[VELOCITY] = so3.rotate(state[ATTITUDE], twist)
    state[POSITION] += fault.offset
    state[TRANSLATION] *= fault.scale
    return transform_state(_Y_UP, state) if fault.y_up else state
