"""The checks of plans that end on ellipses: along their exact paths, and then for ever.

With no input, the end of such a plan repeats every orbit. So one more stage, an orbit long, stands for all time. A
shift flies the same path as its plan, and so inherits all that was proved of it.
"""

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
    """The constraints between agents in orbit, checked along their exact paths and the ellipses on which plans end.

    It computes the slack in each constraint, called the reserve, for the H samples of a plan and then for its final
    ellipse, which is flown for ever. Each value is a proved lower bound, and is tight near zero.
    """

    orbits: HcwSolution
    is_within_horizon = False  # a small move of a plan can be a large one of its ellipse

    def reserves(
        self, agent: int, neighbours: Indices, own: Array, others: Array, separation: Array | None = None
    ) -> Array:
        """Return lower bounds on the reserves along the exact paths, (..., Q, n, H + 1). `separation` is not used."""
        if not len(neighbours):
            return np.empty((*own.shape[:-2], len(self.edges), 0, own.shape[-2]))
        own_paths = self.orbits.paths(own[..., None, :, :])
        other_paths = self.orbits.paths(others)
        reserves = [
            edge.reserves_on_orbits(own_paths, other_paths, agent, neighbours, self.tolerance) for edge in self.edges
        ]
        return np.stack(reserves, axis=-3)


class PassiveObject(NamedTuple):
    """An object that stays on one relative orbit for ever, so that no goal may come near that orbit.

    Attributes:
        state: At time 0, (13,).
        distance: To keep from it, m.
    """

    name: str
    state: Array
    distance: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CoastingLimits(AgentLimits):
    """The limits on one agent's plans in orbit, checked along their exact paths and the ellipses on which they end.

    Attributes:
        orbits: The closed-form motion.
        reach: How far from the y axis plans may go, so that the chart stays valid, m.
        fixtures: The objects that goals must keep clear of. No check uses them.
    """

    orbits: HcwSolution
    reach: float
    fixtures: tuple[PassiveObject, ...]

    @functools.cached_property
    def escapable_checks(self) -> frozenset[str]:
        """A burn can also take a plan off an ellipse that is too fast or too wide."""
        return super().escapable_checks | {"speed", "reach"}

    def translation_excess(self, states: Array) -> dict[str, Array]:
        """Return, by name, how far the exact paths of plans and their ellipses go beyond each limit."""
        excess: dict[str, Array] = {}
        has_reach = self.reach < math.inf
        if not self.translation_constraints and not has_reach:
            return excess

        paths = self.orbits.paths(states)
        for constraint in self.translation_constraints:
            keep_worst(excess, constraint.name, constraint.excess_on_orbits(paths, self.orbits, self.tolerance))
        if has_reach:
            off_axis = paths.flown * [1.0, 0.0, 1.0]
            clearance = clearance_inside_ball(self.reach, off_axis, paths.spans, self.tolerance)
            keep_worst(excess, "reach", -clearance.min(axis=-1))
        return excess


@dataclass(frozen=True, eq=False)
class CoastingObjects(ObjectConstraints):
    """The distances that agents keep from objects, when plans are checked along their exact paths.

    With passive safety, an agent's free flight after any part of the sample's burn keeps clear of the objects too.

    Attributes:
        orbits: The closed-form motion.
        passive_safety: Its edge, if the user asks for it.
        drift_margins: What that free flight keeps beyond the distance to each of the m objects, in metres, (m,).
        usual_uncertainty: The least that an observation's uncertainty bound is taken to be, in metres, (m,). It is kept
            too.
    """

    orbits: HcwSolution
    passive_safety: PassiveSafety | None
    drift_margins: Array
    usual_uncertainty: Array

    def planned_distances(self) -> Array:
        """Return what each agent's plan usually keeps from each object, (N, m), with the margins of passive safety."""
        return super().planned_distances() + self.drift_margins + self.usual_uncertainty

    def shortfall(self, plan: Array, forecast: ObjectForecast) -> Array:
        """Return by how much a plan's first sample, or a free flight from it, comes too near to each object, (m,)."""
        paths = self.orbits.paths(plan[:2])
        object_states = forecast.states[:, 0]
        radii = forecast.radii[:, :1]
        offsets = paths.flown[:1] - self.orbits.free_flight_curves(object_states)[:, None]
        shortfall = -clearance_outside_ball(radii, offsets, paths.spans[:1], TOLERANCE)[:, 0]
        if not self.passive_safety:
            return shortfall

        margins = self.drift_margins + np.maximum(self.usual_uncertainty, forecast.uncertainty_bounds)
        object_paths = self.orbits.free_flight_paths(object_states, samples=1)
        clearance = self.passive_safety.both_adrift_clearance(paths, object_paths, radii + margins[:, None], TOLERANCE)
        return np.maximum(shortfall, -clearance.min(axis=1))
