"""Tests the agents' starts for passive safety against objects."""

from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.orbit.coasting import CoastingObjects
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.curves import basis, clearance_outside_ball
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.model.vehicle import VehicleModel

CHORDS = 4096  # into which a free flight is cut, to find the distance that a refusal reports


def not_passively_safe(
    problem: TightenedProblem, starts: Array, bodies: Sequence[VehicleModel]
) -> Iterator[tuple[int, str]]:
    """Yield each agent whose free flight from its start would fail step 0's test against an object, with the reason.

    Args:
        problem: Without passive safety, nothing is yielded.
        starts: The agents' first states, (N, 13).
        bodies: The objects.
    """
    objects = problem.objects
    if not isinstance(objects, CoastingObjects) or not objects.passive_safety:
        return
    passive = objects.passive_safety
    object_states = np.array([body.start for body in bodies])
    observations = [Observation(0, state) for state in object_states]
    last_phase = passive.orbits.sample_phase + passive.duration_phase
    phase_span = np.array([[0.0, last_phase]])

    for agent, start in enumerate(starts):
        radii = objects.forecast(agent, 0, observations, stages=1).radii[:, 0]
        required = radii + objects.drift_margins + objects.usual_uncertainty
        curves = passive.orbits.free_flight_curves(start - object_states)[:, None]
        clearances = clearance_outside_ball(required[:, None], curves, phase_span, problem.tolerance)[:, 0]

        worst = int(clearances.argmin())
        if clearances[worst] < -problem.tolerance:
            limit = objects.distances[agent, worst]
            offsets = basis(np.linspace(0.0, last_phase, CHORDS + 1)) @ curves[worst, 0]
            closest = norm(nearest_on_chords(offsets)).min()
            reason = (
                f"breaks passive_safety: without thrust it would pass about {closest:.3g} m from "
                f"{objects.names[worst]}, and must keep {limit:.4g} m and a margin of {required[worst] - limit:.3g} m; "
                "change one of their starts, or the limit under coupling"
            )
            yield agent, reason
