"""The settings that suit transfers between orbits, what cannot work with them, and the least that they cost."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.coast import OFF_TRACK_REFUSAL
from budget_dmpc_ros.planning.transfers.linear_programme import (
    MAX_TRANSFER_SAMPLES,
    TransferCost,
    TransferLeg,
    least_sufficient_samples,
    least_transfer_cost,
)
from budget_dmpc_ros.planning.transfers.transfer_planner import (
    LEAD_SAMPLES,
    SPARE_STAGES,
    first_lead,
    max_secular_drift,
)
from budget_dmpc_ros.scenario.derived.actuators import actuator_of, plan_actuator_of
from budget_dmpc_ros.scenario.derived.motion import MAX_TURN_PER_SAMPLE
from budget_dmpc_ros.scenario.derived.poses import goals_of
from budget_dmpc_ros.scenario.derived.settings import fill_budget, fill_omitted, resolved_value
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.modes.coast.line_of_sight import LineOfSightMotion, line_of_sight_motion
from budget_dmpc_ros.scenario.reading.keys import Key
from budget_dmpc_ros.scenario.schema import MAX_HORIZON, Scenario

SAMPLES_IN_AN_ORBIT = 200
ORBITS, LEISURE = 2, 1.5  # that a transfer takes, unless that is less than so many times the least
HORIZON = 16  # samples, unless a drift takes longer to stop
SETTLING = 0.5  # samples, the time constant of a plan's attitude
LOOKING = 0.15  # likewise under `look_at`, where the error grows with its square and the target never rests
CATCHING_UP = 3  # samples of a line of sight's turn that one change of plan can make up, for when packets are late
MOST_TURN = 1.0  # rad, the most that it ever makes up
MOST_AGENTS = 24  # whose routes one programme finds
MOST_ADRIFT = 20  # orbits of passive safety
MOST_REACH = 1e9  # m of thrust over the square of the mean motion, beyond which paths lose their precision
_TIME = "controller", "transfer_time"


def prepare_transfers(scenario: Scenario) -> None:
    """Refuse what cannot work under `terminal: coast`, and set the defaults that differ."""
    controller, coupling, n = scenario.controller, scenario.coupling, scenario.world.mean_motion
    thrust = max(actuator_of(scenario, agent).guaranteed_acceleration for agent in scenario.agents)
    refusals: list[tuple[object, Key, str]] = [
        (thrust > MOST_REACH * n * n, ("world", "mean_motion"), "must be that of an orbit; a low one has about 0.0011"),
        (scenario.vehicle.planar, ("vehicle", "planar"), "must be false, since an orbit needs all three axes"),
        (controller.integrator != "exact", ("controller", "integrator"), "must be exact, or an ellipse would drift"),
        (controller.budget.rule not in (None, "directional"), ("controller", "budget", "rule"), "must be directional"),
        (coupling.between_samples is False, ("coupling", "between_samples"), "must be true"),
        (coupling.graph not in ("proximity", "complete"), ("coupling", "graph"), "must protect all pairs"),
        (len(scenario.agents) > MOST_AGENTS, ("agents",), f"must be at most {MOST_AGENTS}"),
        (
            (coupling.passive_safety or 0.0) * n > MOST_ADRIFT * math.tau,
            ("coupling", "passive_safety"),
            f"must be at most {MOST_ADRIFT} orbits",
        ),
    ]
    for impossible, key, message in refusals:
        if impossible:
            raise ScenarioError(f"under controller.terminal: coast, this {message}", key)
    for key, goal in goals_of(scenario):
        if goal.position and any(goal.position[::2]):
            raise ScenarioError(f"under controller.terminal: coast, {OFF_TRACK_REFUSAL}", (*key, "position"))
    if "sample_time" not in controller.model_fields_set:
        controller.sample_time = min(float(f"{math.tau / n / SAMPLES_IN_AN_ORBIT:.1g}"), 1e4)
    if n * controller.sample_time > 1:
        raise ScenarioError(f"must be at most a radian of the orbit, {1 / n:.4g} s", ("controller", "sample_time"))


def orbits_of(scenario: Scenario) -> HcwSolution:
    """Their closed form."""
    return HcwSolution(scenario.world.mean_motion, scenario.controller.sample_time)


def transfer_samples(scenario: Scenario) -> int:
    """Those that end within `transfer_time`."""
    return math.floor(resolved_value(scenario.controller.transfer_time) / scenario.controller.sample_time + 1e-9)


class RequestedTransfer(NamedTuple):
    """An `agent`'s way from one orbit to the next, as states when it may begin, which is after a `lead` of samples."""

    agent: int
    start: tuple[float, ...]
    goal: tuple[float, ...]
    thrust: float
    lead: int


def _trips(scenario: Scenario) -> Iterator[RequestedTransfer]:
    """Those that the file asks for, each from the goal before."""
    orbits, changes = orbits_of(scenario), sorted(scenario.goal_changes, key=lambda change: change.time)
    environment = coasting_environment(scenario)
    for number, agent in enumerate(scenario.agents):
        goals = [(0, first_lead(len(scenario.agents)), agent.goal)]
        goals += [
            (math.ceil(c.time / orbits.sample_time - 1e-9), LEAD_SAMPLES, c.goal)
            for c in changes
            if c.agent == agent.name
        ]
        last, thrust = agent.start or agent.goal, plan_actuator_of(scenario, agent).guaranteed_acceleration
        for step, lead, goal in goals:
            ends = orbits.propagate(
                np.array([environment.charted_state(end)[TRANSLATION] for end in (last, goal)]), step + lead
            )
            last = goal
            yield RequestedTransfer(number, tuple(ends[0].tolist()), tuple(ends[1].tolist()), thrust, lead)


@functools.lru_cache(maxsize=256)
def _cheapest(orbits: HcwSolution, trip: RequestedTransfer, samples: int, horizon: int) -> TransferCost | None:
    drift = max_secular_drift(trip.thrust, horizon, orbits.sample_time)
    return least_transfer_cost(
        orbits, TransferLeg(np.array(trip.start), np.array(trip.goal), max(samples - trip.lead, 0), trip.thrust, drift)
    )


def cheapest_transfers(scenario: Scenario) -> list[tuple[int, TransferCost]]:
    """Each that the file asks for, with its agent, if nothing were in its way."""
    orbits, samples, horizon = (
        orbits_of(scenario),
        transfer_samples(scenario),
        resolved_value(scenario.controller.horizon),
    )
    return [(trip.agent, resolved_value(_cheapest(orbits, trip, samples, horizon))) for trip in _trips(scenario)]


def least_delta_v(scenario: Scenario) -> list[float]:
    """Of those, for each agent, summed over the axes."""
    totals = [0.0] * len(scenario.agents)
    for agent, trip in cheapest_transfers(scenario):
        totals[agent] += trip.delta_v
    return [float(f"{total:.5g}") for total in totals]


def _fill_time(scenario: Scenario, trips: list[RequestedTransfer]) -> list[TransferCost]:
    controller, orbits = scenario.controller, orbits_of(scenario)
    horizon, step, stated = controller.horizon or MAX_HORIZON, controller.sample_time, controller.transfer_time
    fill_omitted(controller, transfer_time=step * math.ceil(ORBITS * orbits.samples_per_orbit))
    if (samples := transfer_samples(scenario)) > MAX_TRANSFER_SAMPLES:
        raise ScenarioError(f"must be at most {MAX_TRANSFER_SAMPLES:,} samples; lengthen controller.sample_time", _TIME)
    tried = samples if stated else int(samples / LEISURE)
    if late := [trip for trip in trips if not _cheapest(orbits, trip, tried, horizon)]:
        least = least_sufficient_samples(
            lambda count: all(_cheapest(orbits, trip, count, horizon) for trip in late), tried
        )
        name = scenario.agents[late[0].agent].name
        if least is None:
            raise ScenarioError(
                f"{name} cannot reach its goal in {MAX_TRANSFER_SAMPLES:,} samples with its thrust", _TIME
            )
        if stated:
            raise ScenarioError(
                f"{name} cannot reach its goal in {stated:g} s with its thrust; the shortest that would do is "
                f"{least * step:.10g} s, and a longer one takes less fuel",
                _TIME,
            )
        controller.transfer_time = step * min(math.ceil(LEISURE * least), MAX_TRANSFER_SAMPLES)
    return [resolved_value(_cheapest(orbits, trip, transfer_samples(scenario), horizon)) for trip in trips]


def _sightline(scenario: Scenario) -> LineOfSightMotion:
    return line_of_sight_motion(scenario, orbits_of(scenario), (goal for _, goal in goals_of(scenario)))


def turn_budget(scenario: Scenario) -> float:
    """Return the radians by which one change of plan may turn it: the usual, or what keeps up with a `look_at`."""
    catching_up = float(f"{CATCHING_UP * _sightline(scenario).turn:.2g}")
    return max(2 * MAX_TURN_PER_SAMPLE, min(catching_up, MOST_TURN))


def fill_transfers(scenario: Scenario) -> None:
    """A plan must be able to stop any drift of its route. The budget is so large that it binds only the turning."""
    controller, step, orbits = scenario.controller, scenario.controller.sample_time, orbits_of(scenario)
    trips, stopping, turning, inertia = list(_trips(scenario)), 0.0, 0.0, 0.0
    for trip, least in zip(trips, _fill_time(scenario, trips), strict=True):
        stopping = max(
            stopping, max(least.secular_drift, float(abs(orbits.secular_drift(np.array(trip.start))))) / trip.thrust
        )
    for agent in scenario.agents:
        torque, moment = plan_actuator_of(scenario, agent).guaranteed_torque, max(resolved_value(agent.vehicle.inertia))
        turning, inertia = max(turning, torque / moment), max(inertia, moment)
        stopping = max(stopping, math.hypot(*agent.start.angular_velocity) * moment / torque if agent.start else 0.0)
    fill_omitted(
        controller, horizon=min(max(math.ceil(1.1 * stopping / step) + SPARE_STAGES + 1, HORIZON), MAX_HORIZON)
    )
    span = resolved_value(controller.horizon) * step
    size = 8 * max(trip.thrust for trip in trips) * span**2
    fill_budget(scenario, size, floor=size / 25, margin=size / 50)
    sight = _sightline(scenario)
    if not controller.arrival.model_fields_set & {"attitude", "attitude_deg"}:
        # A torque is held for a whole sample, so a vehicle cannot follow a line of sight that turns unevenly in one.
        controller.arrival.attitude = max(controller.arrival.attitude, float(f"{sight.change / 2:.2g}"))
    turn = min(turn_budget(scenario), step * min(scenario.vehicle.max_angular_rate, turning * span))
    turn = min(turn, (scenario.coupling.max_relative_angle or math.inf) / 3)
    fill_omitted(scenario.coupling, attitude_length=(resolved_value(controller.budget.maximum) or size) / turn)
    settling = max((LOOKING if sight.turn else SETTLING) * step, 0.3 * math.sqrt(turn / turning))
    fill_omitted(
        controller.weights,
        attitude=1 / turn**2,
        rate=(settling / turn) ** 2,
        torque=(settling**2 / turn / inertia) ** 2,
    )
    fill_omitted(controller.weights, position=1.0, velocity=1.0, acceleration=1.0)  # the routes decide these
    fill_omitted(controller.weights, **dict.fromkeys(type(controller.weights).model_fields, 0.0))
