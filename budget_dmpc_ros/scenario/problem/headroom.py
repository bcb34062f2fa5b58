"""Gathers from a scenario the numbers from which the certificate works out the headroom of plans.

Headroom is the extra margin that plans keep, so that the test of the true paths between samples can pass.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.headroom import AttitudeLoop, Headroom, rate_margins
from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.certificate.true_path.path import PathModel
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.motion import fastest_turn
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.problem.true_constraints import agent_path_model
from budget_dmpc_ros.scenario.schema import Scenario


def make_headroom(
    scenario: Scenario,
    vehicles: Sequence[VehicleModel],
    margins: Margins,
    goal_changes: Sequence[Mapping[int, Array]],
) -> Headroom:
    """Return the headroom of a fleet. `goal_changes` holds the states of each set of later goals, by agent."""
    starts = np.array([vehicle.start for vehicle in vehicles])
    goals = np.array([vehicle.goal for vehicle in vehicles])
    formations = [starts, goals]
    for changes in goal_changes:
        goals = goals.copy()
        goals[list(changes)] = list(changes.values())
        formations.append(goals)

    return Headroom(
        vehicles=vehicles,
        margins=margins,
        path_model=_planned_path_model(scenario),
        formations=formations,
        is_point=np.array([agent.vehicle.radius == 0 for agent in scenario.agents]),
        enabled=rules_of(scenario).keeps_headroom,
        max_distance=scenario.coupling.max_distance,
        fastest_turn=fastest_turn(scenario),
        rate_margins=_rate_margins(scenario, vehicles),
    )


def rate_warning(scenario: Scenario, vehicles: Sequence[VehicleModel], max_rates: Sequence[float]) -> list[str]:
    """Warn if plans that turn at up to `max_rates`, in rad/s, cannot keep their whole margin below the user's limit."""
    limit = scenario.vehicle.max_angular_rate
    margins = _rate_margins(scenario, vehicles)
    may_exceed = np.array(max_rates) + margins > limit + scenario.controller.tolerance
    if not may_exceed.any():
        return []
    return [
        f"warning: the plant can add {margins[may_exceed].max():.3g} rad/s to a plan's rate, and "
        f"vehicle.max_angular_rate, {limit:.3g}, leaves too little for that; "
        "steps in which a vehicle may turn faster are uncertified."
    ]


def _planned_path_model(scenario: Scenario) -> PathModel:
    """Return the model of true paths for which plans allow. A simulated lab plans as the real lab will."""
    return agent_path_model(scenario, estimated=scenario.plant.is_lab)


def _rate_margins(scenario: Scenario, vehicles: Sequence[VehicleModel]) -> Array:
    """Return how much faster than its plan each vehicle may turn, in rad/s, (N,)."""
    noise = expected_noise(scenario)
    loop = AttitudeLoop(
        bandwidth=mode_of(scenario).turning_bandwidth(scenario),
        delay=scenario.plant.command_delay + scenario.plant.latency,
        semi_implicit=scenario.controller.integrator == "semi_implicit",
        attitude_noise=noise.attitude,
        rate_noise=noise.angular_velocity,
        torque_noise=noise.torque,
    )
    return rate_margins(vehicles, _planned_path_model(scenario), loop, scenario.vehicle.max_angular_rate)
