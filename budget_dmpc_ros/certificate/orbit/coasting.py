"""The checks of plans that end on ellipses: along their exact paths, and then for ever."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.limits import AgentLimits, keep_worst
from budget_dmpc_ros.certificate.objects import ObjectConstraints, ObjectForecast
from budget_dmpc_ros.geometry.curves import clearance_inside_ball, clearance_outside_ball
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.constraints.pairwise.passive import TOLERANCE, PassiveSafety
from budget_dmpc_ros.model.orbit.hcw import HcwSolution


@dataclass(frozen=True, eq=False)
class CoastingCoupling(Coupling):
    """Reserves have one more column, for the ellipses. Each is a proved lower bound, and tight near zero."""

    orbits: HcwSolution
    is_within_horizon = False  # a small move of a plan can be a large one of its ellipse

    def reserves(
        self, agent: int, neighbours: Indices, own: Array, others: Array, separation: Array | None = None
    ) -> Array:
        if not len(neighbours):
            return np.empty((*own.shape[:-2], len(self.edges), 0, own.shape[-2]))
        paths = self.orbits.paths(own[..., None, :, :]), self.orbits.paths(others)
        return np.stack(
            [edge.reserves_on_orbits(*paths, agent, neighbours, self.tolerance) for edge in self.edges], axis=-3
        )


class PassiveObject(NamedTuple):
    """An object that stays on the ellipse of its `state` at time 0, and the `distance` to keep from it."""

    name: str
    state: Array
    distance: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CoastingLimits(AgentLimits):
    """Plans keep within the `reach` of the chart, about the y axis. The `fixtures` bind only goals."""

    orbits: HcwSolution
    reach: float
    fixtures: tuple[PassiveObject, ...]

    @functools.cached_property
    def escapable_checks(self) -> frozenset[str]:
        """A burn can also take a plan off an ellipse that is too fast or too wide."""
        return super().escapable_checks | {"speed", "reach"}

    def translation_excess(self, states: Array) -> dict[str, Array]:
        excess: dict[str, Array] = {}
        if not (self.translation_constraints or self.reach < math.inf):
            return excess
        paths = self.orbits.paths(states)
        for constraint in self.translation_constraints:
            keep_worst(excess, constraint.name, constraint.excess_on_orbits(paths, self.orbits, self.tolerance))
        if self.reach < math.inf:
            off_axis = paths.flown * [1.0, 0.0, 1.0]
            keep_worst(
                excess, "reach", -clearance_inside_ball(self.reach, off_axis, paths.spans, self.tolerance).min(axis=-1)
            )
        return excess


@dataclass(frozen=True, eq=False)
class CoastingObjects(ObjectConstraints):
    """With `passive` safety, free flight after any part of the sample's burn keeps from them too.

    That takes the `strays` more, and the doubt of each sighting, which is taken as no less than the `usual` one.
    """

    orbits: HcwSolution
    passive_safety: PassiveSafety | None
    drift_margins: Array
    usual_uncertainty: Array

    def planned_distances(self) -> Array:
        return super().planned_distances() + self.drift_margins + self.usual_uncertainty

    def shortfall(self, plan: Array, forecast: ObjectForecast) -> Array:
        paths, theirs = self.orbits.paths(plan[:2]), self.orbits.free_flight_curves(forecast.states[:, 0])[:, None]
        radii = forecast.radii[:, :1]
        short = -clearance_outside_ball(radii, paths.flown[:1] - theirs, paths.spans[:1], TOLERANCE)[:, 0]
        if self.passive_safety:
            doubts = self.drift_margins + np.maximum(self.usual_uncertainty, forecast.uncertainty_bounds)
            drifting = self.orbits.free_flight_paths(forecast.states[:, 0], samples=1)
            adrift = self.passive_safety.both_adrift_clearance(paths, drifting, radii + doubts[:, None], TOLERANCE)
            short = np.maximum(short, -adrift.min(axis=1))
        return short
