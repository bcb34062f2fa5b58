"""The model with which a scenario's objects drift and tumble."""

import math

from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.scenario.schema import ObjectSection, Scenario

TURN_PER_SUBSTEP = 0.1  # rad in one Runge-Kutta substep; nothing corrects an object, so its errors add up
MAX_SUBSTEPS = 32


def object_dynamics(scenario: Scenario, body: ObjectSection) -> Dynamics:
    """Return the equations of an object's motion. Without an `inertia`, it spins steadily as a sphere does."""
    sample_time = scenario.controller.sample_time
    spin = math.hypot(*body.start.angular_velocity) if body.start else 0.0
    substeps = math.ceil(sample_time * spin / TURN_PER_SUBSTEP)
    inertia_x, inertia_y, inertia_z = body.inertia or (1.0, 1.0, 1.0)
    return Dynamics(
        mean_motion=scenario.world.mean_motion,
        sample_time=sample_time,
        inertia=(inertia_x, inertia_y, inertia_z),
        exact=scenario.controller.integrator == "exact" or body.inertia is not None,  # Euler's step gains energy
        substeps=min(max(1, substeps), MAX_SUBSTEPS),
    )
