"""Puts an agent together from a formation."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.objects import Sight
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.tube import TUBE_DEVIATIONS
from budget_dmpc_ros.planning.evasion.evader import Evader
from budget_dmpc_ros.planning.evasion.hazards import Hazards
from budget_dmpc_ros.planning.evasion.manoeuvres import EvasionPlanner, sidestep_time
from budget_dmpc_ros.planning.evasion.silent import SightingErrors
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.briefing import ArrivalTolerances, Briefing
from budget_dmpc_ros.planning.proposers.dodging import MOST_STAGES, foresight
from budget_dmpc_ros.planning.routes.atlas import Atlas
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.reception import Reception
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.building.planners.choice import planner_builder
from budget_dmpc_ros.scenario.derived.manoeuvre import cruise_of
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.derived.tracking import speed_margin
from budget_dmpc_ros.scenario.formation import Formation


def make_agent(
    formation: Formation,
    index: int,
    run_id: int,
    first_plans: Sequence[Plan] | None = None,
    sight: Sight = lambda name, step: None,
) -> Agent:
    """With the fleet's `first_plans` it is certified from step 0; without, it must `join` from a measurement."""
    terms, scenario = formation.terms, formation.scenario
    goals = GoalBook(
        terms, index, formation.goal_schedule, sample_time=formation.sample_time, planar=scenario.vehicle.planar
    )
    briefing = _briefing(formation, index)
    surroundings = Surroundings(terms, index, sight, stages=foresight(briefing), brakes=_brakes(formation))
    plans_to_route = first_plans if index == 0 else None  # agent 0 coordinates at first
    proposer, coordinator = planner_builder(formation).build(briefing, goals, surroundings, plans_to_route)
    negotiator = Negotiator(Rounds(terms, index), proposer, Inbox(), surroundings)
    agent = Agent(
        reception=Reception(
            formation.screen(run_id), negotiator.inbox, negotiator.membership, negotiator.detector, goals, coordinator
        ),
        negotiator=negotiator,
        goals=goals,
        evader=_evader(formation, index, negotiator, sight),
    )
    agent.scripted_write_offs = formation.timetable.write_offs
    if first_plans:
        agent.negotiator.start(first_plans)
    return agent


def _evader(formation: Formation, index: int, negotiator: Negotiator, sight: Sight) -> Evader:
    terms = formation.terms
    vehicle = formation.vehicles[index]
    limits = terms.limits[index]
    plan_thrust = limits.actuator.inner_box[ACCELERATION]
    full_input = vehicle.actuator.inner_box
    # A forecast covers a plan, and then a sidestep from the largest thing, with the braking after it.
    largest = float(terms.objects.distances[index].max(initial=terms.coupling.separation.largest))
    sidestep = math.ceil(2 * sidestep_time(largest, plan_thrust[0]) / formation.sample_time)
    stages = terms.horizon + min(sidestep, MOST_STAGES)
    planner = EvasionPlanner(
        dynamics=limits.dynamics,
        space=limits.space,
        top_speed=limits.top_speed,
        margin=terms.coupling.separation.margin,
        stages=stages,
        brakes=vehicle.terminal.brakes_to_safety,
    )
    hazards = Hazards(
        terms,
        index,
        formation.vehicles,
        latest=negotiator.inbox.latest,
        detector=negotiator.detector,
        sight=sight,
        errors=_sighting_errors(formation),
        stages=stages,
    )
    return Evader(
        planner,
        hazards,
        plan_thrust=plan_thrust,
        full_thrust=full_input[ACCELERATION],
        largest_budget=terms.budgets.maximum,
    )


@functools.lru_cache(maxsize=1)
def _sighting_errors(formation: Formation) -> SightingErrors:
    terms = formation.terms
    disturbance = TUBE_DEVIATIONS * expected_noise(formation.scenario).acceleration * formation.sample_time
    return SightingErrors(
        position=terms.coupling.separation.margin,
        velocity=terms.objects.speed_error + 2 * speed_margin(formation.scenario) + terms.tolerance,
        velocity_change=terms.objects.speed_error,
        disturbance=disturbance,
    )


@functools.lru_cache(maxsize=1)
def atlas_of(formation: Formation) -> Atlas:
    """Agents in one process share it. A weaker one has a shorter stride than the budget allows."""
    terms, scenario = formation.terms, formation.scenario
    span = terms.horizon * formation.sample_time
    speeds = np.array([cruise_of(scenario, agent, span) for agent in scenario.agents])
    places = [
        np.array([start, *(goal.initial_state for goal in formation.goal_schedule.of_agent(agent))])[:, POSITION]
        for agent, start in enumerate(formation.starts)
    ]
    spaces, strides = [limits.space for limits in terms.limits], terms.budgets.maximum * (speeds / speeds.max())
    return Atlas(spaces, strides, places, terms.coupling.separation, scenario.vehicle.planar)


@functools.lru_cache(maxsize=1)
def _brakes(formation: Formation) -> list[float]:
    coasts = formation.external or formation.scenario.plant.on_silence == "coast"
    return [0.0 if coasts else vehicle.actuator.acceleration for vehicle in formation.vehicles]


@functools.lru_cache(maxsize=1)
def _landmarks(formation: Formation) -> Array:
    return (formation.goals if formation.external else np.vstack([formation.starts, formation.goals]))[:, POSITION]


def _briefing(formation: Formation, index: int) -> Briefing:
    terms, scenario = formation.terms, formation.scenario
    arrival = scenario.controller.arrival
    return Briefing(
        agent=index,
        coupling=terms.coupling,
        space=terms.limits[index].space,
        atlas=(atlas := atlas_of(formation)),
        stride=float(atlas.strides[index]),
        turn=terms.budgets.maximum / terms.coupling.attitude_length,
        speed=terms.limits[index].top_speed,
        thrust=terms.limits[index].actuator.acceleration,
        sample_time=formation.sample_time,
        horizon=terms.horizon,
        goal=formation.goal_schedule.first[index],
        goals=formation.goals,
        landmarks=_landmarks(formation),
        planar=scenario.vehicle.planar,
        seed=scenario.seed,
        arrival=ArrivalTolerances(arrival.position, arrival.attitude, arrival.stuck_after),
    )
