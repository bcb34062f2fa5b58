"""Builds an agent from a formation: its goals, its planner, its negotiator and its evasion.

The values that all agents share are cached, so that a large fleet in one process computes them once.
"""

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
from budget_dmpc_ros.planning.goals.resolver import GoalResolver
from budget_dmpc_ros.planning.proposers.avoidance import MAX_FORECAST_STAGES, forecast_stages
from budget_dmpc_ros.planning.proposers.context import ArrivalTolerances, GuidanceContext
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.protocol.packet_buffer import PacketBuffer
from budget_dmpc_ros.protocol.packet_receiver import PacketReceiver
from budget_dmpc_ros.scenario.building.goal_table import make_goal_table
from budget_dmpc_ros.scenario.building.planners.choice import planner_builder
from budget_dmpc_ros.scenario.building.resolver import make_resolver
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
    """Build one agent of a formation.

    Args:
        formation: The fleet to which the agent belongs.
        index: The agent's number.
        run_id: The number that marks this run's packets.
        first_plans: The first plan of every agent. With these, the agent is certified from step 0. Without them, it
            must start its chain from a measurement.
        observe: Gives the latest observation of an object or a vehicle, by its name and the step.
    """
    problem = formation.problem
    goals = make_goal_table(formation, index, observe)
    packet_buffer = PacketBuffer()
    resolver = make_resolver(
        formation, index, goals, packet_buffer=packet_buffer, first_plans=first_plans, observe=observe
    )
    context = _guidance_context(formation, index, resolver)
    obstacles = ObstaclePredictor(
        problem,
        index,
        observe,
        stages=forecast_stages(context),
        decelerations=_silent_decelerations(formation),
        object_dynamics=[body.dynamics for body in formation.objects],
    )

    plans_to_route = first_plans if index == 0 else None  # agent 0 coordinates the routes at first
    proposer, coordinator = planner_builder(formation).build(context, goals, obstacles, plans_to_route)
    negotiator = Negotiator(Rounds(problem, index), proposer, packet_buffer, obstacles)
    receiver = PacketReceiver(
        formation.screen(run_id),
        negotiator.packet_buffer,
        negotiator.membership,
        negotiator.detector,
        goals,
        coordinator,
    )
    agent = Agent(
        receiver=receiver,
        negotiator=negotiator,
        goals=goals,
        evader=_evasion_monitor(formation, index, negotiator, observe),
        resolver=resolver,
    )

    agent.scripted_write_offs = formation.timetable.write_offs
    if first_plans:
        agent.negotiator.start(first_plans)
    return agent


def _evasion_monitor(
    formation: Formation, index: int, negotiator: Negotiator, observe: ObservationLookup
) -> EvasionMonitor:
    """Build the part of an agent that leaves the plan when a collision can be seen coming."""
    problem = formation.problem
    separation = problem.coupling.separation
    vehicle = formation.vehicles[index]
    limits = problem.limits[index]
    plan_thrust = limits.actuator.inner_box[ACCELERATION]
    full_thrust = vehicle.actuator.inner_box[ACCELERATION]

    # A forecast covers a plan, and then a sidestep from the largest body, with the braking after it.
    largest_distance = float(problem.objects.distances[index].max(initial=separation.largest_limit))
    sidestep_stages = math.ceil(2 * sidestep_time(largest_distance, plan_thrust[0]) / formation.sample_time)
    stages = problem.horizon + min(sidestep_stages, MAX_FORECAST_STAGES)

    planner = EvasionPlanner(
        dynamics=limits.dynamics,
        space=limits.space,
        speed_limit=limits.speed_limit,
        margin=separation.margin,
        stages=stages,
        brakes=vehicle.terminal.brakes_to_safety,
    )
    hazards = HazardForecaster(
        problem,
        index,
        formation.vehicles,
        latest=negotiator.packet_buffer.latest,
        detector=negotiator.detector,
        observe=observe,
        errors=_observation_errors(formation),
        stages=stages,
    )
    return EvasionMonitor(
        planner, hazards, plan_thrust=plan_thrust, full_thrust=full_thrust, largest_budget=problem.scheme.max_budget
    )


@functools.lru_cache(maxsize=1)
def _observation_errors(formation: Formation) -> ObservationErrors:
    """Return the errors for which evasion allows, when it observes a silent agent's vehicle."""
    problem = formation.problem
    disturbance = TUBE_DEVIATIONS * expected_noise(formation.scenario).acceleration * formation.sample_time
    return ObservationErrors(
        position=problem.coupling.separation.margin,
        velocity=problem.objects.speed_error + 2 * speed_margin(formation.scenario) + problem.tolerance,
        velocity_change=problem.objects.speed_error,
        disturbance=disturbance,
    )


@functools.lru_cache(maxsize=1)
def roadmaps_of(formation: Formation) -> RoadmapCache:
    """Return the roadmaps of the agents' free spaces, which all agents in one process share.

    The quickest agent's step length is the largest budget. A slower agent's is shorter in proportion.
    """
    problem = formation.problem
    scenario = formation.scenario
    horizon_time = problem.horizon * formation.sample_time
    speeds = np.array([agent_cruise_speed(scenario, agent, horizon_time) for agent in scenario.agents])
    step_lengths = problem.scheme.max_budget * (speeds / speeds.max())

    positions = []
    for agent, start in enumerate(formation.starts):
        goal_states = [goal.initial_state for goal in formation.goal_schedule.of_agent(agent)]
        positions.append(np.array([start, *goal_states])[:, POSITION])

    spaces = [limits.space for limits in problem.limits]
    return RoadmapCache(spaces, step_lengths, positions, problem.coupling.separation, scenario.vehicle.planar)


@functools.lru_cache(maxsize=1)
def _silent_decelerations(formation: Formation) -> list[float]:
    """Return how hard each vehicle is known to brake when its commands stop, in m/s²."""
    if formation.external or formation.scenario.plant.on_silence == "coast":
        return [0.0] * formation.size
    return [vehicle.actuator.guaranteed_acceleration for vehicle in formation.vehicles]


@functools.lru_cache(maxsize=1)
def _landmarks(formation: Formation) -> Array:
    """Return the positions, (n, 3), of the first goals, and of the starts if those are known."""
    if formation.external:
        return formation.goals[:, POSITION]
    return np.vstack([formation.starts, formation.goals])[:, POSITION]


@functools.lru_cache(maxsize=1)
def _agility_ratio(formation: Formation) -> float:
    """Return the greatest angular acceleration that any vehicle's plans can have, over the least."""
    accelerations = [own.actuator.guaranteed_torque / max(own.dynamics.inertia) for own in formation.problem.limits]
    return max(accelerations) / min(accelerations)


def _guidance_context(formation: Formation, index: int, resolver: GoalResolver) -> GuidanceContext:
    """Gather the constants that one agent's guidance needs."""
    problem = formation.problem
    scenario = formation.scenario
    limits = problem.limits[index]
    arrival = scenario.controller.arrival
    roadmaps = roadmaps_of(formation)
    return GuidanceContext(
        agent=index,
        coupling=problem.coupling,
        space=limits.space,
        atlas=roadmaps,
        step_length=float(roadmaps.step_lengths[index]),
        step_angle=problem.scheme.max_budget / problem.coupling.attitude_length,
        speed_limit=limits.speed_limit,
        rate_limit=limits.rate_limit,
        thrust=limits.actuator.guaranteed_acceleration,
        angular_acceleration=limits.actuator.guaranteed_torque / max(limits.dynamics.inertia),
        agility_ratio=_agility_ratio(formation),
        input_limits=limits.actuator.inner_box,
        dynamics=limits.dynamics,
        sample_time=formation.sample_time,
        horizon=problem.horizon,
        goal=formation.goal_schedule.first[index],
        resolver=resolver,
        goals=formation.goals,
        landmarks=_landmarks(formation),
        planar=scenario.vehicle.planar,
        seed=scenario.seed,
        arrival=ArrivalTolerances(arrival.position, arrival.attitude, arrival.stuck_after),
    )
