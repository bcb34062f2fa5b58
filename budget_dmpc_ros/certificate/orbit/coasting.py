"""The checks of plans that end on ellipses: along their exact paths, and then for ever."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import Limits, keep_worst
from budget_dmpc_ros.certificate.objects import Forecast, Objects
from budget_dmpc_ros.geometry.curves import beyond, within
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.passive import TOLERANCE, PassiveSafety
from budget_dmpc_ros.model.orbits import Orbits


@dataclass(frozen=True, eq=False)
class CoastingCoupling(Coupling):
    """Reserves have one more column, for the ellipses. Each is a proved lower bound, and tight near zero."""

    orbits: Orbits
    within_horizon = False  # a small move of a plan can be a large one of its ellipse

    def reserves(
        self, agent: int, neighbours: Indices, own: Array, others: Array, separation: Array | None = None
    ) -> Array:
        if not len(neighbours):
            return np.empty((*own.shape[:-2], len(self.edges), 0, own.shape[-2]))
        paths = self.orbits.paths(own[..., None, :, :]), self.orbits.paths(others)
        return np.stack([edge.coasting(*paths, agent, neighbours, self.tolerance) for edge in self.edges], axis=-3)


class Fixture(NamedTuple):
    """An object that stays on the ellipse of its `state` at time 0, and the `distance` to keep from it."""

    name: str
    state: Array
    distance: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CoastingLimits(Limits):
    """Plans keep within the `reach` of the chart, about the y axis. The `fixtures` bind only goals."""

    orbits: Orbits
    reach: float
    fixtures: tuple[Fixture, ...]

    @functools.cached_property
    def escapable(self) -> frozenset[str]:
        """A burn can also take a plan off an ellipse that is too fast or too wide."""
        return super().escapable | {"speed", "reach"}

    def placement(self, states: Array) -> dict[str, Array]:
        excess: dict[str, Array] = {}
        if not (self.on_translation or self.reach < math.inf):
            return excess
        paths = self.orbits.paths(states)
        for constraint in self.on_translation:
            keep_worst(excess, constraint.name, constraint.excess_on_orbits(paths, self.orbits, self.tolerance))
        if self.reach < math.inf:
            off_axis = paths.flown * [1.0, 0.0, 1.0]
            keep_worst(excess, "reach", -within(self.reach, off_axis, paths.spans, self.tolerance).min(axis=-1))
        return excess


@dataclass(frozen=True, eq=False)
class CoastingObjects(Objects):
    """With `passive` safety, free flight after any part of the sample's burn keeps from them too.

    That takes the `strays` more, and the doubt of each sighting, which is taken as no less than the `usual` one.
    """

    orbits: Orbits
    passive: PassiveSafety | None
    strays: Array
    usual: Array

    def kept(self) -> Array:
        return super().kept() + self.strays + self.usual

    def shortfall(self, plan: Array, forecast: Forecast) -> Array:
        paths, theirs = self.orbits.paths(plan[:2]), self.orbits.free(forecast.states[:, 0])[:, None]
        radii = forecast.radii[:, :1]
        short = -beyond(radii, paths.flown[:1] - theirs, paths.spans[:1], TOLERANCE)[:, 0]
        if self.passive:
            doubts = self.strays + np.maximum(self.usual, forecast.doubts)
            drifting = self.orbits.coasting(forecast.states[:, 0], samples=1)
            adrift = self.passive.both_adrift(paths, drifting, radii + doubts[:, None], TOLERANCE)
            short = np.maximum(short, -adrift.min(axis=1))
        return short
