"""Gathers from a scenario the numbers from which the certificate works out the headroom of plans."""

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
    scenario: Scenario, vehicles: Sequence[VehicleModel], margins: Margins, wishes: Mapping[int, Mapping[int, Array]]
) -> Headroom:
    """Return the headroom of a fleet whose goals change by `wishes`, which are indexed by step and agent."""
    goals = np.array([vehicle.goal for vehicle in vehicles])
    formations = [np.array([vehicle.start for vehicle in vehicles]), goals]
    for changes in wishes.values():
        goals = goals.copy()
        goals[list(changes)] = list(changes.values())
        formations.append(goals)
    return Headroom(
        vehicles=vehicles,
        margins=margins,
        path_model=_planned_model(scenario),
        formations=formations,
        is_point=np.array([agent.vehicle.radius == 0 for agent in scenario.agents]),
        enabled=rules_of(scenario).keeps_headroom,
        max_distance=scenario.coupling.max_distance,
        fastest_turn=fastest_turn(scenario),
        rate_margins=_rate_margins(scenario, vehicles),
    )


def _planned_model(scenario: Scenario) -> PathModel:
    """Return the path model that plans allow for. A rehearsal plans as its lab will."""
    return agent_path_model(scenario, estimated=scenario.plant.is_lab)


def _rate_margins(scenario: Scenario, vehicles: Sequence[VehicleModel]) -> Array:
    noise = expected_noise(scenario)
    loop = AttitudeLoop(
        bandwidth=mode_of(scenario).turning_bandwidth(scenario),
        delay=scenario.plant.command_delay + scenario.plant.latency,
        semi_implicit=scenario.controller.integrator == "semi_implicit",
        attitude_noise=noise.attitude,
        rate_noise=noise.angular_velocity,
        torque_noise=noise.torque,
    )
    return rate_margins(vehicles, _planned_model(scenario), loop, scenario.vehicle.max_angular_rate)


def rate_warning(scenario: Scenario, vehicles: Sequence[VehicleModel], max_rates: Sequence[float]) -> list[str]:
    """A line of advice, if plans that turn at up to `max_rates` cannot keep the whole of their margin."""
    limit = scenario.vehicle.max_angular_rate
    margins = _rate_margins(scenario, vehicles)
    short = np.array(max_rates) + margins > limit + scenario.controller.tolerance
    if not short.any():
        return []
    return [
        f"warning: the plant can add {margins[short].max():.3g} rad/s to a plan's rate, and vehicle.max_angular_rate, "
        f"{limit:.3g}, leaves too little for that; steps in which a vehicle may turn faster are uncertified."
    ]
