"""What a real orbit does to one body beyond the HCW model: within a sample, and over a long free flight."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.chart import RectilinearChart
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

UNMODELLED_ACCELERATION = 1e-8  # m/s², of sunlight and higher harmonics between two small craft
PERIGEE_DIP = 20e3  # m by which J2 can take an orbit below its osculating perigee
POINTS_PER_ORBIT = 64  # at which a free flight is evaluated
MIN_ORBITS = 0.25  # a shorter free flight still gets the points of this share of an orbit
QUADRATURE_ERROR = 0.03  # the share of a departure by which so few points may misjudge it
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # of the two-point rule on [0, 1]


class InputMap(NamedTuple):
    """The affine map from a real thrust to the input that has the same effect in the HCW model.

    A thrust a along Hill's axes acts as the *effective input* `offset` + `gain` @ a.

    Attributes:
        offset: The perturbing acceleration, (3,), in m/s².
        gain: (3, 3). It is the identity unless the chart is curvilinear.
    """

    offset: Array
    gain: Array

    def effective_input(self, thrust: Array) -> Array:
        """Return the model's input, (3,), that a `thrust` amounts to. Both are in m/s²."""
        return self.offset + self.gain @ thrust

    def required_thrust(self, effective_input: Array) -> Array:
        """Return the thrust, (3,), that amounts to an `effective_input`. Both are in m/s²."""
        return np.linalg.solve(self.gain, effective_input - self.offset).astype(float)


@dataclass(frozen=True)
class Perturbation:
    """The forces of a real orbit on one body that the HCW model lacks: nonlinear gravity, eccentricity, J2 and drag.

    Attributes:
        chart: The coordinates in which the body's states are given.
        area_per_mass: The body's drag area over its mass, in m²/kg.
    """

    chart: RectilinearChart
    area_per_mass: float

    @functools.cached_property
    def unmodelled_acceleration(self) -> float:
        """A bound, in m/s², on what even this model lacks. It lets the air be anything up to twice as dense."""
        orbit = self.chart.reference
        lowest_point = np.array([orbit.semi_major_axis * (1 - orbit.eccentricity) - PERIGEE_DIP, 0.0, 0.0])
        drag = orbit.earth.drag(lowest_point, orbit.speed * np.eye(3)[1], self.area_per_mass)
        return UNMODELLED_ACCELERATION + float(norm(drag))

    def mean_input_map(self, state: Array, thrust: Array, start: float, span: float) -> InputMap:
        """Return the map from thrust to effective input, averaged over an interval by Gauss's two-point rule.

        Args:
            state: The body's state when the interval begins.
            thrust: Roughly its acceleration in the interval, (3,), which serves only to predict its path.
            start: When the interval begins, in seconds of the run.
            span: The interval's length, in seconds.
        """
        responses = _responses_at_nodes(self.chart.reference.mean_motion, span)
        states = responses @ np.concatenate([state[TRANSLATION], thrust])
        offsets, gains = self.chart.perturbation(states, start + span * _GAUSS_NODES, self.area_per_mass)
        return InputMap((offsets[0] + offsets[1]) / 2, (gains[0] + gains[1]) / 2)

    def departure(self, states: Array, starts: Array | float, seconds: float) -> tuple[Array, Array]:
        """Predict how true free flights depart from those of the HCW model.

        The perturbation is integrated along the model's path, and then again along the corrected path. The change
        between these two Picard iterations is taken for the error.

        Args:
            states: Where the flights begin, (..., 6 or more).
            starts: When they begin, in seconds of the run.
            seconds: How long they last.

        Returns:
            The departures, (..., K, 3), at the K times of `free_flight_sensitivity`, and how wrong each flight's
            may be, (...,). Both are in metres.
        """
        flight = free_flight_sensitivity(self.chart.reference.mean_motion, seconds)
        times = np.asarray(starts)[..., None] + flight.times
        interval = flight.times[1]
        modelled = (flight.transitions @ states[..., None, TRANSLATION, None])[..., 0]

        def iterate(departures: Array) -> Array:
            accelerations, _ = self.chart.perturbation(modelled + departures, times, self.area_per_mass)
            impulses = (flight.impulse_to_start @ accelerations[..., None]) * interval
            integrals = impulses.cumsum(axis=-3) - (impulses + impulses[..., :1, :, :]) / 2  # the trapezoidal rule
            return (flight.transitions @ integrals)[..., 0]

        first = iterate(np.zeros(modelled.shape))
        departures = iterate(first)[..., POSITION]

        iteration_error = norm(departures - first[..., POSITION]).max(axis=-1)
        error = iteration_error + QUADRATURE_ERROR * norm(departures).max(axis=-1)
        return departures, error + flight.acceleration_gain * self.unmodelled_acceleration

    def max_departure(self, states: Array, starts: Array | float, seconds: float) -> Array:
        """Return the largest `departure` of each free flight, with its error added, (...,), in metres."""
        departures, error = self.departure(states, starts, seconds)
        return norm(departures).max(axis=-1) + error


class FreeFlightSensitivity(NamedTuple):
    """How far errors of the initial state, and disturbances, can move a free flight of a given duration.

    Attributes:
        times: K evenly spaced times from 0, in seconds.
        transitions: The HCW model's state transition matrices from time 0 to those times, (K, 6, 6).
        impulse_to_start: (K, 6, 3), the change of the state at time 0 that equals an impulse at each time.
        position_gain: The most metres that the flight moves for each metre of initial position.
        velocity_gain: The most for each m/s of initial velocity.
        acceleration_gain: The most for each m/s² of a lasting acceleration.
        noise_gain: The standard deviation that a white acceleration of unit density gives the position.
    """

    times: Array
    transitions: Array
    impulse_to_start: Array
    position_gain: float
    velocity_gain: float
    acceleration_gain: float
    noise_gain: float

    def max_deviation(self, covariance: Array) -> float:
        """Return the position's largest standard deviation, at any time, from an initial `covariance`, (6, 6)."""
        to_position = self.transitions[:, POSITION]
        variances = np.linalg.eigvalsh(to_position @ covariance @ to_position.swapaxes(1, 2))
        return math.sqrt(max(variances.max(), 0.0))


@functools.lru_cache(maxsize=16)
def free_flight_sensitivity(mean_motion: float, seconds: float) -> FreeFlightSensitivity:
    """Return the sensitivity of a free flight that lasts so many `seconds`."""
    orbit_count = max(mean_motion * seconds / math.tau, MIN_ORBITS)
    times = np.linspace(0.0, seconds, math.ceil(POINTS_PER_ORBIT * orbit_count) + 1)
    interval = times[1]
    forwards, backwards = HcwSolution(mean_motion, 1.0).transition(np.array([times, -times]))

    position_gains = np.linalg.norm(forwards[:, POSITION, POSITION], 2, axis=(1, 2))
    velocity_gains = np.linalg.norm(forwards[:, POSITION, VELOCITY], 2, axis=(1, 2))
    return FreeFlightSensitivity(
        times=times,
        transitions=forwards,
        impulse_to_start=backwards[..., VELOCITY],
        position_gain=float(position_gains.max()),
        velocity_gain=float(velocity_gains.max()),
        acceleration_gain=float(velocity_gains.sum() * interval),
        noise_gain=float(norm(velocity_gains) * interval**0.5),
    )


@functools.lru_cache(maxsize=64)
def _responses_at_nodes(mean_motion: float, span: float) -> Array:
    """Return the HCW model's [A B], (2, 6, 9), from the start of an interval to its two Gauss nodes."""
    return HcwSolution(mean_motion, span).response(_GAUSS_NODES)
