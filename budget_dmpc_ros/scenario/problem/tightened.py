"""The terms of the certificate that a scenario describes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.ball import BallBudget
from budget_dmpc_ros.certificate.baselines import TrajectoryOnly, UncappedBall
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.headroom import Headroom
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.margins import Margins, assumed_speed_bound, largest_acceleration
from budget_dmpc_ros.certificate.objects import ObjectConstraints, object_distances, observed_speed_error
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.tightening import AgentMargins, tighten_constraints
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.free_space import FreeSpace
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

# By rule; all others have the ball.
_GEOMETRIES: dict[str, type[BallBudget]] = {
    "directional": SeparatingHyperplanes,
    "fixed": UncappedBall,
    "trajectory_only": TrajectoryOnly,
}


def make_problem(
    scenario: Scenario, vehicles: Sequence[VehicleModel], *, neighbours: Sequence[Indices], pattern: FormationPattern
) -> TightenedProblem:
    """This only gathers the numbers. The margins themselves are worked out in the certificate."""
    controller, settings, noise = scenario.controller, scenario.coupling, expected_noise(scenario)
    mode = mode_of(scenario)
    environment = mode.environment(scenario)
    horizon, tolerance = int(resolved_value(controller.horizon)), controller.tolerance
    margins, index = _margins(scenario, vehicles), {vehicle.name: agent for agent, vehicle in enumerate(vehicles)}
    radii = [resolved_value(agent.vehicle.radius) for agent in scenario.agents]
    timetable = make_timetable(scenario, index)
    headroom = make_headroom(scenario, vehicles, margins, changed_goal_states(scenario, index))
    coupling = Coupling(
        names=tuple(index),
        neighbours=neighbours,
        separation=make_separation(settings, margins, radii),
        further_edges=tuple(make_further_edges(settings, margins, pattern=pattern, index=index)),
        attitude_length=resolved_value(settings.attitude_length),
        tolerance=tolerance,
        skips_distant=settings.graph == "proximity",
    )
    objects = _objects(scenario, vehicles[0].dynamics, margins, coupling.separation)
    reality = make_true_constraints(scenario, coupling, objects, timetable)
    coupling = dataclasses.replace(
        coupling, further_edges=tuple(headroom.tightened_edge(edge, coupling) for edge in coupling.further_edges)
    )
    agent_margins = [_agent_margins(environment, headroom, agent) for agent in range(len(vehicles))]
    constraints = tighten_constraints(reality.constraints, agent_margins)
    spaces = _route_spaces(constraints, margins.between_samples)
    limits = tuple(
        AgentLimits(
            horizon=horizon,
            dynamics=vehicle.dynamics,
            actuator=vehicle.plan_actuator,
            terminal=vehicle.terminal,
            constraints=own,
            space=space,
            tolerance=tolerance,
            assumed_speed=margins.max_speed if margins.between_samples else math.inf,
            beyond_model=environment.goal_test(agent),
        )
        for agent, vehicle, own, space in zip(scenario.agents, vehicles, constraints, spaces, strict=True)
    )
    tracking = TrackingBounds(
        position=margins.position,
        attitude=margins.attitude,
        position_noise=noise.position,
        attitude_noise=noise.attitude,
        prediction_error=rules_of(scenario).prediction_errors(mode.tracking_loops(scenario)),
        offset=margins.offset,
        tolerance=tolerance,
    )
    budget = controller.budget
    over_horizon = TightenedProblem(
        horizon=horizon,
        tolerance=tolerance,
        limits=limits,
        coupling=coupling,
        scheme=_GEOMETRIES.get(resolved_value(budget.rule), BallBudget)(
            coupling, resolved_value(budget.maximum), _cap_share(scenario)
        ),
        tracking=tracking,
        true_constraints=reality,
        objects=objects,
        chart=margins.chart,
    )
    return mode.extend_problem(scenario, over_horizon)


def _agent_margins(environment: OrbitEnvironment, headroom: Headroom, number: int) -> AgentMargins:
    """Gather the numbers for one agent's margins. Only a curved chart needs its starts and goals."""
    scenario = environment.scenario
    agent = scenario.agents[number]
    states = [state for _, state in environment.starts_and_goals(agent)] if headroom.margins.chart.stretch else []
    return AgentMargins(
        margins=headroom.margins,
        headroom=headroom,
        agent=number,
        radius=resolved_value(agent.vehicle.radius),
        bandwidth=resolved_value(scenario.controller.tracking_bandwidth),
        mean_motion=scenario.world.mean_motion,
        furthest=max((float(norm(state[POSITION])) for state in states), default=0.0),
    )


def _route_spaces(constraints: Sequence[Sequence[AgentConstraint]], between_samples: bool) -> list[FreeSpace]:
    """Return the space that each agent's constraints leave. Equal ones are one object, and so share a roadmap."""
    distinct: dict[object, FreeSpace] = {}
    spaces = []
    for own in constraints:
        space = FreeSpace(None, (), between_samples)
        for constraint in own:
            space = constraint.restrict(space)
        spaces.append(distinct.setdefault((space.box, space.keep_outs), space))
    return spaces


def _cap_share(scenario: Scenario) -> float:
    """The share of its cap that a budget may take. The paper's rules and a user's have it whole."""
    regrows = scenario.controller.budget.rule in ("directional", "regrowing")
    return rules_of(scenario).regrowing_cap_share if regrows else 1.0


def _objects(scenario: Scenario, dynamics: Dynamics, margins: Margins, separation: Separation) -> ObjectConstraints:
    plant, noise, step = scenario.plant, expected_noise(scenario), scenario.controller.sample_time
    radii = [resolved_value(agent.vehicle.radius) for agent in scenario.agents]
    distances = object_distances(scenario.coupling.min_distance, radii, [thing.radius for thing in scenario.objects])
    age, perturbation = observation_age_limit(scenario), perturbation_of(margins.chart)
    poses = (
        [thing.start or agent.goal for thing in scenario.objects for agent in scenario.agents] if perturbation else []
    )
    environment = mode_of(scenario).environment(scenario)
    pulls = [holding_effort(perturbation, environment.charted_state(pose), ROUND_THE_ELLIPSE)[0] for pose in poses]
    pull = max(pulls, default=0.0)
    velocity_noise = noise.position / step if plant.is_pose_only else noise.velocity
    return ObjectConstraints(
        names=tuple(thing.name for thing in scenario.objects),
        distances=distances,
        accelerations=np.array([thing.max_acceleration for thing in scenario.objects]),
        dynamics=dynamics,
        margin=margins.object_margin(separation.margin, distances),
        speed_error=observed_speed_error(velocity_noise, pull, age, step),
        max_age=age,
    )


def _margins(scenario: Scenario, vehicles: Sequence[VehicleModel]) -> Margins:
    controller, mass_error = scenario.controller, model_errors(scenario.plant)[0]
    disturbance = expected_noise(scenario).acceleration
    mode = mode_of(scenario)
    about_chords = Margins(
        offset=resolved_value(scenario.coupling.offset),
        position=resolved_value(controller.tracking_bound),
        attitude=resolved_value(controller.attitude_tracking_bound),
        between_samples=bool(scenario.coupling.between_samples),
        sample_time=controller.sample_time,
        mean_motion=scenario.world.mean_motion,
        acceleration=largest_acceleration(vehicles, mass_error, disturbance),
        max_speed=assumed_speed_bound(vehicles, int(resolved_value(controller.horizon))),
        chart=mode.environment(scenario).chart,
    )
    return mode.margins(scenario, vehicles, about_chords)
