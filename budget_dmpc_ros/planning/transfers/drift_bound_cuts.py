"""Cuts that keep routes where the true orbit moves a free flight by less than the drift bound.

That departure grows with a route's distance from the track, and passive safety sends routes far from it. So no bound
that is derived beforehand can be relied on to cover them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.transfers.linear_programme import CutTerm, CuttingPlane, TransferLeg
from budget_dmpc_ros.planning.transfers.window import STOP, TransferWindow

ON_ROUTE = 32, 160  # states that are tested in an orbit of a route, and at most
STOPS = 8, 24  # likewise, places at which it may be stopped
STATES_PER_ELLIPSE = 7  # states that are tested in the orbit after a stop
ROOM = 0.08  # the share of a limit that a cut keeps in hand; it is made when half of that is gone
MOST_CUTS = 8  # of one leg at a time
NUDGE = 0.1  # m, of an element, by which slopes are found


class DriftLimit(NamedTuple):
    """The `departure` in metres that routes may have, from `step` on. With `stops`, so may their ellipses."""

    drifting: DriftBound
    step: int
    departure: float
    stops: bool


def drift_limits(drifting: DriftBound, step: int) -> list[DriftLimit]:
    """Return those to try in turn for routes that begin in `step`."""
    departure = drifting.bound - drifting.reserve
    return [DriftLimit(drifting, step, departure, stops=True), DriftLimit(drifting, step, departure, stops=False)]


class DriftBoundCuts:
    """The cuts of one `limit`. They are dear to find and hold for any routes, so those `known` are kept."""

    def __init__(self, window: TransferWindow, legs: Sequence[TransferLeg], limit: DriftLimit) -> None:
        self._window = window
        self._legs = legs
        self._limit = limit
        self._samples, self._times, self._maps = _tested_states(window, limit.stops)
        self._allowed: dict[int, float] = {}
        self.known: list[CuttingPlane] = []

    def broken_cuts(self, elements: Sequence[Array]) -> list[CuttingPlane]:
        """Return the known cuts that legs with these `elements`, each (samples + 1, 6), break the most."""
        short = np.zeros(len(self.known))
        for number, cut in enumerate(self.known):
            leg, sample, slopes = cut.terms[0]
            short[number] = cut.least - slopes @ elements[leg][sample] - ROOM / 2 * self._allowed[leg]
        return [self.known[number] for number in np.argsort(-short)[:MOST_CUTS] if short[number] > 0]

    def new_cuts(self, elements: Sequence[Array]) -> list[CuttingPlane]:
        """Test those legs on the true orbit, and return a cut for each of the worst places."""
        cuts = []
        for leg, own in enumerate(elements):
            if (own != own[0]).any():  # one without burns has no choice
                cuts += self._cuts(leg, own[self._samples])
        self.known += cuts
        return cuts

    def _cuts(self, leg: int, elements: Array) -> list[CuttingPlane]:
        """The departure is nearly convex in the elements, so each cut is its tangent plane."""
        departures = self._departures(leg, elements, np.arange(len(elements)))
        if departures.max() <= (1 - ROOM / 2) * self._limit.departure:
            return []
        allowed = self._allowed_for(leg)
        beyond = np.flatnonzero(departures > (1 - ROOM / 2) * allowed)
        if not len(beyond):
            return []
        rows = np.array([run[departures[run].argmax()] for run in np.array_split(beyond, min(MOST_CUTS, len(beyond)))])
        nudged = self._departures(leg, elements[rows] + NUDGE * np.eye(6)[:, None], rows)
        slopes = (departures[rows] - nudged).T / NUDGE
        least = departures[rows] + (slopes * elements[rows]).sum(axis=1) - (1 - ROOM) * allowed
        return [CuttingPlane((CutTerm(leg, self._samples[row], slopes[n]),), least[n]) for n, row in enumerate(rows)]

    def _allowed_for(self, leg: int) -> float:
        """Return the limit, or what the leg's start or goal has, if that is more."""
        if leg not in self._allowed:
            ends = np.array([self._legs[leg].start, self._legs[leg].goal]) / self._window.units
            at_ends = self._departures(leg, ends[:, None], np.arange(len(self._samples))).max()
            self._allowed[leg] = max(self._limit.departure, float(at_ends) / (1 - ROOM))
        return self._allowed[leg]

    def _departures(self, leg: int, elements: Array, rows: Indices) -> Array:
        """Return those of some `rows` of the tested states, in metres, from their `elements`, (..., rows, 6)."""
        states = (self._maps[rows] @ elements[..., None])[..., 0] * self._window.units
        return self._limit.drifting.departures(leg, self._limit.step + self._times[rows], states)


def _tested_states(window: TransferWindow, stops: bool) -> tuple[Indices, Array, Array]:
    """Return for each the sample whose elements decide it, its time in samples, and its map from those, (K, 6, 6)."""
    samples = _spread(window, *ON_ROUTE)
    times = samples.astype(float)
    maps = window.flow(times)
    if not stops:
        return samples, times, maps
    stopped = _spread(window, *STOPS)
    later = window.orbits.samples_per_orbit * np.arange(STATES_PER_ELLIPSE) / STATES_PER_ELLIPSE
    stopped_maps = window.flow(later) @ (STOP @ window.flow(stopped))[:, None]
    return (
        np.append(samples, stopped.repeat(STATES_PER_ELLIPSE)),
        np.append(times, stopped[:, None] + later),
        np.vstack([maps, *stopped_maps]),
    )


def _spread(window: TransferWindow, per_orbit: int, most: int) -> Indices:
    """Return about so many samples in each orbit of the `window`, and at `most` so many."""
    count = min(math.ceil(per_orbit * window.samples / window.orbits.samples_per_orbit), most)
    return np.unique(np.rint(np.linspace(0, window.samples, count + 1)).astype(np.intp))
