"""Puts an agent together from a formation."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.tube import TUBE_DEVIATIONS
from budget_dmpc_ros.planning.evasion.hazards import HazardForecaster
from budget_dmpc_ros.planning.evasion.manoeuvres import EvasionPlanner, sidestep_time
from budget_dmpc_ros.planning.evasion.monitor import EvasionMonitor
from budget_dmpc_ros.planning.evasion.silent import ObservationErrors
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.avoidance import MAX_FORECAST_STAGES, forecast_stages
from budget_dmpc_ros.planning.proposers.context import ArrivalTolerances, GuidanceContext
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.scenario.building.planners.choice import planner_builder
from budget_dmpc_ros.scenario.derived.manoeuvre import agent_cruise_speed
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.derived.tracking import speed_margin
from budget_dmpc_ros.scenario.formation import Formation


def make_agent(
    formation: Formation,
    index: int,
    run_id: int,
    first_plans: Sequence[Plan] | None = None,
    observe: ObservationLookup = lambda name, step: None,
) -> Agent:
    """With the fleet's `first_plans` it is certified from step 0; without, it must `join` from a measurement."""
    terms, scenario = formation.problem, formation.scenario
    goals = GoalTable(
        terms, index, formation.goal_schedule, sample_time=formation.sample_time, planar=scenario.vehicle.planar
    )
    briefing = _briefing(formation, index)
    surroundings = ObstaclePredictor(
        terms, index, observe, stages=forecast_stages(briefing), decelerations=_brakes(formation)
    )
    plans_to_route = first_plans if index == 0 else None  # agent 0 coordinates at first
    proposer, coordinator = planner_builder(formation).build(briefing, goals, surroundings, plans_to_route)
    negotiator = Negotiator(Rounds(terms, index), proposer, PacketBuffer(), surroundings)
    agent = Agent(
        receiver=PacketReceiver(
            formation.screen(run_id),
            negotiator.packet_buffer,
            negotiator.membership,
            negotiator.detector,
            goals,
            coordinator,
        ),
        negotiator=negotiator,
        goals=goals,
        evader=_evader(formation, index, negotiator, observe),
    )
    agent.scripted_write_offs = formation.timetable.write_offs
    if first_plans:
        agent.negotiator.start(first_plans)
    return agent


def _evader(formation: Formation, index: int, negotiator: Negotiator, sight: ObservationLookup) -> EvasionMonitor:
    terms = formation.problem
    vehicle = formation.vehicles[index]
    limits = terms.limits[index]
    plan_thrust = limits.actuator.inner_box[ACCELERATION]
    full_input = vehicle.actuator.inner_box
    # A forecast covers a plan, and then a sidestep from the largest thing, with the braking after it.
    largest = float(terms.objects.distances[index].max(initial=terms.coupling.separation.largest_limit))
    sidestep = math.ceil(2 * sidestep_time(largest, plan_thrust[0]) / formation.sample_time)
    stages = terms.horizon + min(sidestep, MAX_FORECAST_STAGES)
    planner = EvasionPlanner(
        dynamics=limits.dynamics,
        space=limits.space,
        speed_limit=limits.speed_limit,
        margin=terms.coupling.separation.margin,
        stages=stages,
        brakes=vehicle.terminal.brakes_to_safety,
    )
    hazards = HazardForecaster(
        terms,
        index,
        formation.vehicles,
        latest=negotiator.packet_buffer.latest,
        detector=negotiator.detector,
        observe=sight,
        errors=_sighting_errors(formation),
        stages=stages,
    )
    return EvasionMonitor(
        planner,
        hazards,
        plan_thrust=plan_thrust,
        full_thrust=full_input[ACCELERATION],
        largest_budget=terms.scheme.max_budget,
    )


@functools.lru_cache(maxsize=1)
def _sighting_errors(formation: Formation) -> ObservationErrors:
    terms = formation.problem
    disturbance = TUBE_DEVIATIONS * expected_noise(formation.scenario).acceleration * formation.sample_time
    return ObservationErrors(
        position=terms.coupling.separation.margin,
        velocity=terms.objects.speed_error + 2 * speed_margin(formation.scenario) + terms.tolerance,
        velocity_change=terms.objects.speed_error,
        disturbance=disturbance,
    )


@functools.lru_cache(maxsize=1)
def atlas_of(formation: Formation) -> RoadmapCache:
    """Agents in one process share it. A weaker one has a shorter stride than the budget allows."""
    terms, scenario = formation.problem, formation.scenario
    span = terms.horizon * formation.sample_time
    speeds = np.array([agent_cruise_speed(scenario, agent, span) for agent in scenario.agents])
    places = [
        np.array([start, *(goal.initial_state for goal in formation.goal_schedule.of_agent(agent))])[:, POSITION]
        for agent, start in enumerate(formation.starts)
    ]
    spaces, strides = [limits.space for limits in terms.limits], terms.scheme.max_budget * (speeds / speeds.max())
    return RoadmapCache(spaces, strides, places, terms.coupling.separation, scenario.vehicle.planar)


@functools.lru_cache(maxsize=1)
def _brakes(formation: Formation) -> list[float]:
    coasts = formation.external or formation.scenario.plant.on_silence == "coast"
    return [0.0 if coasts else vehicle.actuator.guaranteed_acceleration for vehicle in formation.vehicles]


@functools.lru_cache(maxsize=1)
def _landmarks(formation: Formation) -> Array:
    return (formation.goals if formation.external else np.vstack([formation.starts, formation.goals]))[:, POSITION]


def _briefing(formation: Formation, index: int) -> GuidanceContext:
    terms, scenario = formation.problem, formation.scenario
    arrival = scenario.controller.arrival
    return GuidanceContext(
        agent=index,
        coupling=terms.coupling,
        space=terms.limits[index].space,
        atlas=(atlas := atlas_of(formation)),
        step_length=float(atlas.step_lengths[index]),
        step_angle=terms.scheme.max_budget / terms.coupling.attitude_length,
        speed_limit=terms.limits[index].speed_limit,
        thrust=terms.limits[index].actuator.guaranteed_acceleration,
        sample_time=formation.sample_time,
        horizon=terms.horizon,
        goal=formation.goal_schedule.first[index],
        goals=formation.goals,
        landmarks=_landmarks(formation),
        planar=scenario.vehicle.planar,
        seed=scenario.seed,
        arrival=ArrivalTolerances(arrival.position, arrival.attitude, arrival.stuck_after),
    )
