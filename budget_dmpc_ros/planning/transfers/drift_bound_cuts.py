"""Cuts that keep routes where the true orbit moves a free flight by less than the drift bound.

That departure grows with a route's distance from the track, and passive safety sends routes far from it. So no bound
that is derived beforehand can be relied on to cover them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane, TransferLeg
from budget_dmpc_ros.planning.transfers.window import STOP_DRIFT, Resolution, TransferWindow

ROUTE_STATES = Resolution(32, 160)  # that are tested on a route
STOP_PLACES = Resolution(8, 24)  # at which a route is taken to be stopped
STATES_PER_ELLIPSE = 7  # that are tested in the orbit after a stop
CLEARANCE_SHARE = 0.08  # of a limit, that a cut keeps in hand. A cut is made when half of that is gone
MAX_CUTS = 8  # of one leg at a time
DIFFERENCE_STEP = 0.1  # m of an element, for the finite differences that give the slopes


class DriftLimit(NamedTuple):
    """A limit on how far the true free flight from any state of a route may depart from the model's.

    Attributes:
        drift_bound: Computes those departures.
        step: The step in which the routes begin.
        departure: The limit, m.
        includes_stops: Whether it also holds on the ellipses on which the routes would stop.
    """

    drift_bound: DriftBound
    step: int
    departure: float
    includes_stops: bool


def planned_departures(drift_bound: DriftBound, agent: int, steps: Array, states: Array) -> Array:
    """Return how much of the drift bound an agent uses, in metres, if it is exactly on planned `states` at `steps`."""
    perturbation = drift_bound.perturbations[agent]
    if not perturbation:
        return np.zeros(states.shape[:-1])
    return perturbation.max_departure(states, steps * drift_bound.orbits.sample_time, drift_bound.seconds)


def drift_limits(drift_bound: DriftBound, step: int) -> list[DriftLimit]:
    """Return the limits to try in turn, the stricter first, for routes that begin in `step`."""
    departure = drift_bound.bound - drift_bound.reserve
    return [
        DriftLimit(drift_bound, step, departure, includes_stops=True),
        DriftLimit(drift_bound, step, departure, includes_stops=False),
    ]


class DriftBoundCuts:
    """A generator of linear constraints (cuts) that keep transfers where the model of unpowered flight is accurate.

    Passive safety rests on a bound on that model's error, the drift bound. The cuts are costly to find and hold for
    any routes, so they are kept for later attempts.

    Attributes:
        known: All the cuts that have been found.
    """

    def __init__(self, window: TransferWindow, legs: Sequence[TransferLeg], limit: DriftLimit) -> None:
        self.known: list[CuttingPlane] = []
        self._window = window
        self._legs = legs
        self._limit = limit
        self._samples, self._times, self._maps = _tested_states(window, limit.includes_stops)
        self._allowed: dict[int, float] = {}  # the departure that each leg may have

    def broken_cuts(self, elements: Sequence[Array]) -> list[CuttingPlane]:
        """Return the known cuts that legs with these `elements`, each (samples + 1, 6), break the most."""
        shortfalls = np.zeros(len(self.known))
        for number, cut in enumerate(self.known):
            leg, sample, slopes = cut.terms[0]
            tolerance = CLEARANCE_SHARE / 2 * self._allowed[leg]
            shortfalls[number] = cut.lower_bound - slopes @ elements[leg][sample] - tolerance
        worst = np.argsort(-shortfalls)[:MAX_CUTS]
        return [self.known[number] for number in worst if shortfalls[number] > 0]

    def new_cuts(self, elements: Sequence[Array]) -> list[CuttingPlane]:
        """Test legs with these `elements` on the true orbit, and return a cut for each of the worst places."""
        cuts = []
        for leg, leg_elements in enumerate(elements):
            has_burns = (leg_elements != leg_elements[0]).any()
            if has_burns:  # a leg without any has no choice
                cuts += self._tangent_cuts(leg, leg_elements[self._samples])
        self.known += cuts
        return cuts

    def _tangent_cuts(self, leg: int, elements: Array) -> list[CuttingPlane]:
        """Return one leg's cuts. The departure is nearly convex in the elements, so each cut is its tangent plane."""
        departures = self._departures(leg, elements, np.arange(len(elements)))
        if departures.max() <= (1 - CLEARANCE_SHARE / 2) * self._limit.departure:
            return []
        allowed = self._allowed_departure(leg)
        too_far = np.flatnonzero(departures > (1 - CLEARANCE_SHARE / 2) * allowed)
        if not len(too_far):
            return []

        runs = np.array_split(too_far, min(MAX_CUTS, len(too_far)))
        rows = np.array([run[departures[run].argmax()] for run in runs])
        perturbed = self._departures(leg, elements[rows] + DIFFERENCE_STEP * np.eye(6)[:, None], rows)
        slopes = (departures[rows] - perturbed).T / DIFFERENCE_STEP
        bounds = departures[rows] + (slopes * elements[rows]).sum(axis=1) - (1 - CLEARANCE_SHARE) * allowed
        return [
            CuttingPlane((CutTerm(leg, self._samples[row], row_slopes),), bound)
            for row, row_slopes, bound in zip(rows, slopes, bounds, strict=True)
        ]

    def _allowed_departure(self, leg: int) -> float:
        """Return the limit, or what the leg's start or goal has, if that is more."""
        if leg not in self._allowed:
            ends = np.array([self._legs[leg].start, self._legs[leg].goal]) / self._window.units
            at_ends = self._departures(leg, ends[:, None], np.arange(len(self._samples))).max()
            self._allowed[leg] = max(self._limit.departure, float(at_ends) / (1 - CLEARANCE_SHARE))
        return self._allowed[leg]

    def _departures(self, leg: int, elements: Array, rows: Indices) -> Array:
        """Return the departures, m, of some `rows` of the tested states, from their `elements`, (..., rows, 6)."""
        states = (self._maps[rows] @ elements[..., None])[..., 0] * self._window.units
        return planned_departures(self._limit.drift_bound, leg, self._limit.step + self._times[rows], states)


def _tested_states(window: TransferWindow, include_stops: bool) -> tuple[Indices, Array, Array]:
    """Return the K states that are tested.

    Returns:
        For each, the sample whose elements decide it; its time, in samples; and its map from those elements, (K, 6, 6).
    """
    samples = _even_samples(window, ROUTE_STATES)
    times = samples.astype(float)
    maps = window.transition(times)
    if not include_stops:
        return samples, times, maps

    stop_samples = _even_samples(window, STOP_PLACES)
    after_stop = window.orbits.samples_per_orbit * np.arange(STATES_PER_ELLIPSE) / STATES_PER_ELLIPSE
    stop_maps = window.transition(after_stop) @ (STOP_DRIFT @ window.transition(stop_samples))[:, None]
    return (
        np.append(samples, stop_samples.repeat(STATES_PER_ELLIPSE)),
        np.append(times, stop_samples[:, None] + after_stop),
        np.vstack([maps, *stop_maps]),
    )


def _even_samples(window: TransferWindow, resolution: Resolution) -> Indices:
    """Return samples that are evenly spread over the window, with both of its ends."""
    count = window.count_parts(window.samples, resolution)
    return np.unique(np.rint(np.linspace(0, window.samples, count + 1)).astype(np.intp))
