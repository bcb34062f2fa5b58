"""Builds the tightened problem of a scenario: the constraints that plans must keep, with their margins.

This module only gathers the numbers. The margins themselves are worked out in the certificate.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.agent_margins import AgentMargins, tighten_constraints
from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.baselines import TrajectoryOnly, UncappedBall
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.headroom import Headroom
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.margins import Margins, assumed_speed_bound, largest_acceleration
from budget_dmpc_ros.certificate.objects import ObjectConstraints, object_distances, observed_speed_error
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.certificate.true_path.true_constraints import TrueConstraints
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.orbit.chart import Chart
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.environment import (
    ROUND_THE_ELLIPSE,
    OrbitEnvironment,
    holding_effort,
    perturbation_of,
)
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors, observation_age_limit
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.problem.edges import make_further_edges, make_separation
from budget_dmpc_ros.scenario.problem.goals import changed_goal_states
from budget_dmpc_ros.scenario.problem.headroom import make_headroom
from budget_dmpc_ros.scenario.problem.timetable import make_timetable
from budget_dmpc_ros.scenario.problem.true_constraints import make_true_constraints
from budget_dmpc_ros.scenario.schema import Scenario

# The budget scheme of each rule. All other rules have the paper's ball.
_SCHEMES: dict[str, type[BallBudget]] = {
    "directional": SeparatingHyperplanes,
    "fixed": UncappedBall,
    "trajectory_only": TrajectoryOnly,
}


def make_problem(
    scenario: Scenario, vehicles: Sequence[VehicleModel], *, neighbours: Sequence[Indices], pattern: FormationPattern
) -> TightenedProblem:
    """Build the problem that the certificate checks plans against.

    Args:
        scenario: A resolved scenario.
        vehicles: The model of each agent's vehicle.
        neighbours: The numbers of each agent's neighbours.
        pattern: The relative poses of the first goals.
    """
    index = {vehicle.name: agent for agent, vehicle in enumerate(vehicles)}
    margins = _margins(scenario, vehicles)
    timetable = make_timetable(scenario, index)
    headroom = make_headroom(scenario, vehicles, margins, changed_goal_states(scenario))

    coupling = _coupling(scenario, margins, index, neighbours=neighbours, pattern=pattern)
    objects = _object_constraints(scenario, vehicles[0].dynamics, margins, coupling.separation)
    true_constraints = make_true_constraints(scenario, coupling, objects, timetable)

    # Only plans keep headroom, so it is added after the true constraints have been made.
    tightened_edges = tuple(headroom.tightened_edge(edge, coupling) for edge in coupling.further_edges)
    coupling = dataclasses.replace(coupling, further_edges=tightened_edges)
    limits = _agent_limits(scenario, vehicles, true_constraints, headroom)
    tracking = _tracking_bounds(scenario, margins)

    over_horizon = TightenedProblem(
        horizon=resolved_value(scenario.controller.horizon),
        tolerance=scenario.controller.tolerance,
        limits=limits,
        coupling=coupling,
        scheme=_budget_scheme(scenario, coupling),
        tracking=tracking,
        true_constraints=true_constraints,
        objects=objects,
        chart=margins.chart,
    )
    return mode_of(scenario).extend_problem(scenario, over_horizon)


def _margins(scenario: Scenario, vehicles: Sequence[VehicleModel]) -> Margins:
    """Gather the errors and the limits from which every margin follows."""
    controller = scenario.controller
    mode = mode_of(scenario)
    mass_error, _ = model_errors(scenario.plant)
    disturbance = expected_noise(scenario).acceleration
    about_chords = Margins(
        offset=resolved_value(scenario.coupling.offset),
        position=resolved_value(controller.tracking_bound),
        attitude=resolved_value(controller.attitude_tracking_bound),
        between_samples=bool(scenario.coupling.between_samples),
        sample_time=controller.sample_time,
        mean_motion=scenario.world.mean_motion,
        acceleration=largest_acceleration(vehicles, mass_error, disturbance),
        max_speed=assumed_speed_bound(vehicles, resolved_value(controller.horizon)),
        chart=mode.environment(scenario).chart,
    )
    return mode.margins(scenario, vehicles, about_chords)


def _coupling(
    scenario: Scenario,
    margins: Margins,
    index: Mapping[str, int],
    *,
    neighbours: Sequence[Indices],
    pattern: FormationPattern,
) -> Coupling:
    """Build the edges between agents, with their margins but without headroom."""
    settings = scenario.coupling
    return Coupling(
        names=tuple(index),
        neighbours=neighbours,
        separation=make_separation(settings, margins, _vehicle_radii(scenario)),
        further_edges=tuple(make_further_edges(settings, margins, pattern=pattern, index=index)),
        attitude_length=resolved_value(settings.attitude_length),
        tolerance=scenario.controller.tolerance,
        skips_distant=settings.graph == "proximity",
    )


def _vehicle_radii(scenario: Scenario) -> list[float]:
    return [resolved_value(agent.vehicle.radius) for agent in scenario.agents]


def _object_constraints(
    scenario: Scenario, dynamics: Dynamics, margins: Margins, separation: Separation
) -> ObjectConstraints:
    """Build the constraints that keep agents clear of objects."""
    sample_time = scenario.controller.sample_time
    object_radii = [body.radius for body in scenario.objects]
    distances = object_distances(scenario.coupling.min_distance, _vehicle_radii(scenario), object_radii)

    noise = expected_noise(scenario)
    velocity_noise = noise.position / sample_time if scenario.plant.is_pose_only else noise.velocity
    max_age = observation_age_limit(scenario)
    perturbing_acceleration = _largest_object_perturbation(scenario, margins.chart)
    return ObjectConstraints(
        names=tuple(body.name for body in scenario.objects),
        distances=distances,
        accelerations=np.array([body.max_acceleration for body in scenario.objects]),
        dynamics=dynamics,
        margin=margins.object_margin(separation.margin, distances),
        speed_error=observed_speed_error(velocity_noise, perturbing_acceleration, max_age, sample_time),
        max_age=max_age,
    )


def _largest_object_perturbation(scenario: Scenario, chart: Chart) -> float:
    """Return the largest acceleration by which the true orbit moves an object off the model's free flight, in m/s².

    An object without a start is taken to be at any agent's goal.
    """
    perturbation = perturbation_of(chart)
    if not perturbation:
        return 0.0
    environment = mode_of(scenario).environment(scenario)
    accelerations = []
    for body in scenario.objects:
        poses = [body.start] if body.start else [agent.goal for agent in scenario.agents]
        for pose in poses:
            acceleration, _ = holding_effort(perturbation, environment.charted_state(pose), ROUND_THE_ELLIPSE)
            accelerations.append(acceleration)
    return max(accelerations, default=0.0)


def _agent_limits(
    scenario: Scenario, vehicles: Sequence[VehicleModel], true_constraints: TrueConstraints, headroom: Headroom
) -> tuple[AgentLimits, ...]:
    """Build each agent's own limits, by tightening the user's constraints on it."""
    margins = headroom.margins
    environment = mode_of(scenario).environment(scenario)
    agent_margins = [_agent_margins(environment, headroom, agent) for agent in range(len(vehicles))]
    constraints = tighten_constraints(true_constraints.constraints, agent_margins)
    spaces = _route_spaces(constraints, margins.between_samples)
    return tuple(
        AgentLimits(
            horizon=resolved_value(scenario.controller.horizon),
            dynamics=vehicle.dynamics,
            actuator=vehicle.plan_actuator,
            terminal=vehicle.terminal,
            constraints=own_constraints,
            space=space,
            tolerance=scenario.controller.tolerance,
            assumed_speed=margins.max_speed if margins.between_samples else math.inf,
            beyond_model=environment.goal_test(agent),
        )
        for agent, vehicle, own_constraints, space in zip(scenario.agents, vehicles, constraints, spaces, strict=True)
    )


def _agent_margins(environment: OrbitEnvironment, headroom: Headroom, number: int) -> AgentMargins:
    """Gather the numbers for one agent's margins."""
    scenario = environment.scenario
    agent = scenario.agents[number]
    furthest = 0.0  # m from the origin, among its starts and goals; only a curvilinear chart needs it
    if headroom.margins.chart.stretch:
        furthest = max(float(norm(state[POSITION])) for _, state in environment.starts_and_goals(agent))
    return AgentMargins(
        margins=headroom.margins,
        headroom=headroom,
        agent=number,
        radius=resolved_value(agent.vehicle.radius),
        bandwidth=resolved_value(scenario.controller.tracking_bandwidth),
        mean_motion=scenario.world.mean_motion,
        furthest=furthest,
    )


def _route_spaces(constraints: Sequence[Sequence[AgentConstraint]], between_samples: bool) -> list[FreeSpace]:
    """Return the space that each agent's constraints leave. Equal ones are one object, and so share a roadmap."""
    distinct: dict[object, FreeSpace] = {}
    spaces = []
    for own_constraints in constraints:
        space = FreeSpace(None, (), between_samples)
        for constraint in own_constraints:
            space = constraint.restrict(space)
        spaces.append(distinct.setdefault((space.box, space.keep_outs), space))
    return spaces


def _tracking_bounds(scenario: Scenario, margins: Margins) -> TrackingBounds:
    """Gather the tracking bounds, and the errors of measurement for which their test must allow."""
    noise = expected_noise(scenario)
    loops = mode_of(scenario).tracking_loops(scenario)
    return TrackingBounds(
        position=margins.position,
        attitude=margins.attitude,
        position_noise=noise.position,
        attitude_noise=noise.attitude,
        prediction_error=rules_of(scenario).prediction_errors(loops),
        offset=margins.offset,
        tolerance=scenario.controller.tolerance,
    )


def _budget_scheme(scenario: Scenario, coupling: Coupling) -> BallBudget:
    """Build the budget scheme that goes with `controller.budget.rule`."""
    budget = scenario.controller.budget
    scheme = _SCHEMES.get(resolved_value(budget.rule), BallBudget)
    regrows = budget.rule in ("directional", "regrowing")
    cap_share = rules_of(scenario).regrowing_cap_share if regrows else 1.0  # other rules may take the whole cap
    return scheme(coupling, resolved_value(budget.maximum), cap_share)
