"""The test of the starts for passive safety against objects."""

from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.orbit.coasting import CoastingObjects
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.curves import basis, clearance_outside_ball
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.model.vehicle import VehicleModel

CHORDS = 4096  # of a free flight, for the distance that a refusal reports


def not_passively_safe(
    terms: TightenedProblem, starts: Array, bodies: Sequence[VehicleModel]
) -> Iterator[tuple[int, str]]:
    """Yield each agent whose free flight from its start fails the first step's test against an object, and why."""
    objects = terms.objects
    if not (isinstance(objects, CoastingObjects) and (passive := objects.passive_safety)):
        return
    states = np.array([thing.start for thing in bodies])
    sightings = [Observation(0, state) for state in states]
    span = np.array([[0.0, passive.orbits.sample_phase + passive.duration_phase]])
    for agent, start in enumerate(starts):
        needed = (
            objects.forecast(agent, 0, sightings, stages=1).radii[:, 0]
            + objects.drift_margins
            + objects.usual_uncertainty
        )
        offsets = passive.orbits.free_flight_curves(start - states)[:, None]
        spare = clearance_outside_ball(needed[:, None], offsets, span, terms.tolerance)[:, 0]
        worst = int(spare.argmin())
        if spare[worst] < -terms.tolerance:
            limit = objects.distances[agent, worst]
            closest = norm(nearest_on_chords(basis(np.linspace(0.0, span[0, 1], CHORDS + 1)) @ offsets[worst, 0])).min()
            yield (
                agent,
                f"breaks passive_safety: without thrust it would pass about {closest:.3g} m from "
                f"{objects.names[worst]}, and must keep {limit:.4g} m and a margin of {needed[worst] - limit:.3g}; "
                "change one of their starts, or the limit under coupling",
            )
