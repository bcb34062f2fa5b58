"""Unpowered motion by the Hill-Clohessy-Wiltshire equations, and the passive safety that follows from it.

States begin with a position and a velocity in the Hill frame. Units are metres, seconds and radians.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from budget_dmpc_ros import Run
from budget_dmpc_ros.geometry.vectors import Array
from trials.references.distances import distance_to_segment, length

RelativeOrbit = dict[str, float]
"""The `orbit` of a start or a goal in a scenario file."""

POINTS_PER_SAMPLE = 4  # at which a free flight is checked


def free_flight(states: Array, times: ArrayLike, mean_motion: float) -> Array:
    """Return the positions, (len(times), ..., 3), to which `states` drift, by the matrix exponential."""
    n = mean_motion
    system = np.array(
        [
            [0, 0, 0, 1, 0, 0],
            [0, 0, 0, 0, 1, 0],
            [0, 0, 0, 0, 0, 1],
            [3 * n * n, 0, 0, 0, 2 * n, 0],
            [0, 0, 0, -2 * n, 0, 0],
            [0, 0, -n * n, 0, 0, 0],
        ]
    )
    transitions = expm(np.multiply.outer(times, system))
    return np.einsum("tij,...j->t...i", transitions[:, :3], states[..., :6])


def on_relative_orbit(orbit: RelativeOrbit, times: Array | float, mean_motion: float) -> Array:
    """Return the positions, (..., 3), on a relative orbit at those `times`, by the manual's formula."""
    in_plane_phase = mean_motion * times + np.radians(orbit.get("in_plane_phase_deg", 0))
    cross_track_phase = mean_motion * times + np.radians(orbit.get("cross_track_phase_deg", 0))
    radial = orbit.get("in_plane", 0) * np.sin(in_plane_phase)
    along_track = orbit.get("along_track", 0) + 2 * orbit.get("in_plane", 0) * np.cos(in_plane_phase)
    cross_track = orbit.get("cross_track", 0) * np.sin(cross_track_phase)
    return np.stack([radial, along_track, cross_track], axis=-1)


class ThrustLoss:
    """How close a fleet's vehicles would come if they lost their thrust at the worst moment of a flight.

    Args:
        states: The flown states, (samples, bodies, 13).
        duration: For how long a vehicle drifts.
        sample_time: The time between two of the `states`.
        mean_motion: That of the reference orbit.
    """

    def __init__(self, states: Array, duration: float, sample_time: float, mean_motion: float) -> None:
        self._states = states
        self._sample_time = sample_time
        self._mean_motion = mean_motion
        self._times = np.arange(0, duration, sample_time / POINTS_PER_SAMPLE)
        self._pairs = list(itertools.permutations(range(states.shape[1]), 2))
        self._drifts = free_flight(states, self._times, mean_motion)  # (times, samples, bodies, 3)

    @classmethod
    def in_run(cls, run: Run) -> "ThrustLoss":
        """Return that of a `run` with `coupling.passive_safety`. Its objects must rest at the origin."""
        scenario = run.scenario
        assert scenario.coupling.passive_safety is not None
        objects = np.zeros((len(run.states), len(scenario.objects), 13))
        states = np.concatenate([run.states, objects], axis=1)
        return cls(
            states, scenario.coupling.passive_safety, scenario.controller.sample_time, scenario.world.mean_motion
        )

    def closest_if_both_drift(self) -> float:
        """Return the least distance between two vehicles that drift from the same sample on."""
        drifts = self._drifts
        return float(min(length(drifts[:, :, first] - drifts[:, :, second]).min() for first, second in self._pairs))

    def closest_if_one_drifts(self) -> float:
        """Return the least distance between a vehicle that drifts and one that flies on as it did."""
        samples = len(self._states)
        closest = math.inf
        for elapsed, drifted in enumerate(self._drifts[::POINTS_PER_SAMPLE][:samples]):
            for drifting, flying in self._pairs:
                offsets = drifted[: samples - elapsed, drifting] - self._states[elapsed:, flying, :3]
                closest = min(closest, length(offsets).min())
        return float(closest)

    def closest_after_partial_burn(self) -> float:
        """Return the least distance if one vehicle makes any share of one sample's burn, and all then drift."""
        without_burn = free_flight(self._states[:-1], self._sample_time + self._times, self._mean_motion)
        with_burn = self._drifts[:, 1:]
        closest = math.inf
        for failing, other in self._pairs:
            distances = distance_to_segment(
                with_burn[:, :, other], without_burn[:, :, failing], with_burn[:, :, failing]
            )
            closest = min(closest, distances.min())
        return float(closest)
