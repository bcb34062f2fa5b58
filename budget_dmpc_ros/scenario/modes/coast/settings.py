"""The defaults of the controller under `terminal: coast`, and the refusal of keys that cannot work with it.

A plan must be able to stop any secular drift of its route, which sets the horizon. The budget is so large that it
limits only the turning.
"""

import math
from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.model.terminals.coast import OFF_TRACK_REFUSAL
from budget_dmpc_ros.planning.transfers.linear_programme import (
    TransferCost,
)
from budget_dmpc_ros.planning.transfers.transfer_planner import (
    SPARE_STAGES,
)
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.motion import MAX_TURN_PER_SAMPLE
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.settings import fill_omitted, fill_scaled_budget, resolved_value
from budget_dmpc_ros.scenario.derived.turning import (
    best_angular_acceleration,
    despin_time,
    fill_attitude_length,
    fill_attitude_weights,
    turn_per_sample,
)
from budget_dmpc_ros.scenario.modes.coast.line_of_sight import LineOfSightMotion, line_of_sight_motion
from budget_dmpc_ros.scenario.modes.coast.transfers import (
    MAX_DERIVED_HORIZON,
    RequestedTransfer,
    fill_transfer_time,
    orbits_of,
    requested_transfers,
)
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import Scenario, WeightsSection

SAMPLES_PER_ORBIT = 200  # about, by default
MAX_SAMPLE_TIME = 1e4  # s, as in the schema
MIN_HORIZON = 16  # samples
STOPPING_FACTOR = 1.1  # times the time to stop a secular drift or a spin, that the horizon spans
BUDGET_FACTOR = 8  # times thrust × horizon time², which no change of plan can reach

SETTLING_SAMPLES = 0.5  # the time constant of a plan's attitude
LOOK_AT_SETTLING_SAMPLES = 0.15  # the same under `look_at`, whose error grows with the square of this and never ends
MIN_SETTLING_SHARE = 0.3  # of √(turn / angular acceleration); the torque cannot settle an attitude faster
CATCH_UP_SAMPLES = 3  # of a line of sight's turn that one change of plan can make up, for when packets are late
MAX_CATCH_UP_TURN = 1.0  # rad

MAX_TRANSFER_AGENTS = 24  # whose routes one linear programme finds
MAX_PASSIVE_ORBITS = 20  # the longest time of passive safety
MAX_THRUST_LENGTH = 1e9  # m, thrust over the square of the mean motion; beyond it, paths lose their precision


def prepare_transfers(scenario: Scenario) -> None:
    """Refuse what cannot work under `terminal: coast`, and set the default sample time."""
    for key, requirement in _broken_requirements(scenario):
        raise ScenarioError(f"under controller.terminal: coast, this {requirement}", key)
    for key, goal in goals_of(scenario):
        if goal.position and (goal.position[0] or goal.position[2]):
            raise ScenarioError(f"under controller.terminal: coast, {OFF_TRACK_REFUSAL}", (*key, "position"))

    controller = scenario.controller
    mean_motion = scenario.world.mean_motion
    if "sample_time" not in controller.model_fields_set:
        sample_time = math.tau / mean_motion / SAMPLES_PER_ORBIT
        controller.sample_time = min(float(f"{sample_time:.1g}"), MAX_SAMPLE_TIME)
    if mean_motion * controller.sample_time > 1:
        message = f"must be at most a radian of the orbit, {1 / mean_motion:.4g} s"
        raise ScenarioError(message, ("controller", "sample_time"))


def _broken_requirements(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """Yield each key whose value this mode cannot work with, and what the value must be."""
    controller = scenario.controller
    coupling = scenario.coupling
    mean_motion = scenario.world.mean_motion
    thrust = max(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents)

    if thrust > MAX_THRUST_LENGTH * mean_motion * mean_motion:
        yield ("world", "mean_motion"), "must be that of an orbit; a low one has about 0.0011"
    if scenario.vehicle.planar:
        yield ("vehicle", "planar"), "must be false, since an orbit needs all three axes"
    if controller.integrator != "exact":
        yield ("controller", "integrator"), "must be exact, or an ellipse would drift"
    if controller.budget.rule not in (None, "directional"):
        yield ("controller", "budget", "rule"), "must be directional"
    if coupling.between_samples is False:
        yield ("coupling", "between_samples"), "must be true"
    if coupling.graph not in ("proximity", "complete"):
        yield ("coupling", "graph"), "must protect all pairs; give proximity or complete"
    if len(scenario.agents) > MAX_TRANSFER_AGENTS:
        yield ("agents",), f"must be at most {MAX_TRANSFER_AGENTS} agents"
    if (coupling.passive_safety or 0.0) * mean_motion > MAX_PASSIVE_ORBITS * math.tau:
        yield ("coupling", "passive_safety"), f"must be at most {MAX_PASSIVE_ORBITS} orbits"


def fill_transfers(scenario: Scenario) -> None:
    """Set the omitted transfer time, horizon, budget, attitude length, arrival angle and weights."""
    controller = scenario.controller
    transfers = list(requested_transfers(scenario))
    costs = fill_transfer_time(scenario, transfers)

    stopping_samples = math.ceil(STOPPING_FACTOR * _stopping_time(scenario, transfers, costs) / controller.sample_time)
    horizon = max(stopping_samples + SPARE_STAGES + 1, MIN_HORIZON)
    fill_omitted(controller, horizon=min(horizon, MAX_DERIVED_HORIZON))
    horizon_time = resolved_value(controller.horizon) * controller.sample_time

    budget = BUDGET_FACTOR * max(transfer.thrust for transfer in transfers) * horizon_time**2
    fill_scaled_budget(scenario, budget)
    _fill_attitude_settings(scenario, budget, horizon_time)

    # The routes decide the translation, so its weights do not matter. All other terms are off.
    fill_omitted(controller.weights, position=1.0, velocity=1.0, acceleration=1.0)
    fill_omitted(controller.weights, **dict.fromkeys(WeightsSection.model_fields, 0.0))


def turn_budget(scenario: Scenario) -> float:
    """Return the angle by which one change of plan may turn it, in rad: the usual, or enough to follow a `look_at`."""
    catch_up_turn = float(f"{CATCH_UP_SAMPLES * _line_of_sight(scenario).turn:.2g}")
    return max(2 * MAX_TURN_PER_SAMPLE, min(catch_up_turn, MAX_CATCH_UP_TURN))


def _stopping_time(scenario: Scenario, transfers: list[RequestedTransfer], costs: list[TransferCost]) -> float:
    """Return the longest time that a plan needs to stop a secular drift, or the spin of a start, in s."""
    orbits = orbits_of(scenario)
    longest = 0.0
    for transfer, cost in zip(transfers, costs, strict=True):
        drift_at_start = float(abs(orbits.secular_drift(np.array(transfer.start))))
        longest = max(longest, max(cost.secular_drift, drift_at_start) / transfer.thrust)
    for agent in scenario.agents:
        longest = max(longest, despin_time(scenario, agent))
    return longest


def _fill_attitude_settings(scenario: Scenario, budget: float, horizon_time: float) -> None:
    """Set the omitted arrival angle, attitude length and weights of attitude, for a `budget` in m."""
    controller = scenario.controller
    arrival = controller.arrival
    line_of_sight = _line_of_sight(scenario)
    if not arrival.model_fields_set & {"attitude", "attitude_deg"}:
        # A torque is held for a whole sample, so a vehicle cannot follow a line of sight that turns unevenly in one.
        arrival.attitude = max(arrival.attitude, float(f"{line_of_sight.change / 2:.2g}"))

    turn = turn_per_sample(scenario, turn_budget(scenario), horizon_time)
    fill_attitude_length(scenario, budget, turn)

    settling_samples = LOOK_AT_SETTLING_SAMPLES if line_of_sight.turn else SETTLING_SAMPLES
    fastest_settling = MIN_SETTLING_SHARE * math.sqrt(turn / best_angular_acceleration(scenario))
    fill_attitude_weights(scenario, turn, max(settling_samples * controller.sample_time, fastest_settling))


def _line_of_sight(scenario: Scenario) -> LineOfSightMotion:
    """Return how the lines of sight of all the file's goals turn."""
    goals = [goal for _, goal in goals_of(scenario)]
    return line_of_sight_motion(scenario, orbits_of(scenario), goals)
