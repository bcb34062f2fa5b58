"""The terms of the certificate that a scenario describes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.ball import Ball
from budget_dmpc_ros.certificate.baselines import Unbounded, UncappedBall
from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.headroom import Headroom
from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.limits import Limits
from budget_dmpc_ros.certificate.margins import Margins, largest_acceleration, speed_limit
from budget_dmpc_ros.certificate.objects import Objects, object_distances, sighting_speed_error
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.certificate.tightening import AgentMargins, tighten
from budget_dmpc_ros.certificate.tracking import TrackingBounds
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.pattern import Pattern
from budget_dmpc_ros.model.space import Space
from budget_dmpc_ros.model.vehicle import Vehicle
from budget_dmpc_ros.scenario.derived.environment import ROUND_THE_ELLIPSE, Environment, perturbation_of, pull_on
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors, sighting_age
from budget_dmpc_ros.scenario.derived.settings import given
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.problem.edges import make_further_edges, make_separation
from budget_dmpc_ros.scenario.problem.goals import changed_goal_states
from budget_dmpc_ros.scenario.problem.headroom import make_headroom
from budget_dmpc_ros.scenario.problem.timetable import make_timetable
from budget_dmpc_ros.scenario.problem.truth import make_reality
from budget_dmpc_ros.scenario.schema import Scenario

# By rule; all others have the ball.
_GEOMETRIES: dict[str, type[Ball]] = {
    "directional": SeparatingHyperplanes,
    "fixed": UncappedBall,
    "trajectory_only": Unbounded,
}


def make_terms(
    scenario: Scenario, vehicles: Sequence[Vehicle], *, neighbours: Sequence[Indices], pattern: Pattern
) -> Terms:
    """This only gathers the numbers. The margins themselves are worked out in the certificate."""
    controller, settings, noise = scenario.controller, scenario.coupling, expected_noise(scenario)
    mode = mode_of(scenario)
    environment = mode.environment(scenario)
    horizon, tolerance = int(given(controller.horizon)), controller.tolerance
    margins, index = _margins(scenario, vehicles), {vehicle.name: agent for agent, vehicle in enumerate(vehicles)}
    radii = [given(agent.vehicle.radius) for agent in scenario.agents]
    timetable = make_timetable(scenario, index)
    headroom = make_headroom(scenario, vehicles, margins, changed_goal_states(scenario, index))
    coupling = Coupling(
        names=tuple(index),
        neighbours=neighbours,
        separation=make_separation(settings, margins, radii),
        further=tuple(make_further_edges(settings, margins, pattern=pattern, index=index)),
        attitude_length=given(settings.attitude_length),
        tolerance=tolerance,
        skips_distant=settings.graph == "proximity",
    )
    objects = _objects(scenario, vehicles[0].dynamics, margins, coupling.separation)
    reality = make_reality(scenario, coupling, objects, timetable)
    coupling = dataclasses.replace(coupling, further=tuple(headroom.edge(edge, coupling) for edge in coupling.further))
    agent_margins = [_agent_margins(environment, headroom, agent) for agent in range(len(vehicles))]
    constraints = tighten(reality.constraints, agent_margins)
    spaces = _route_spaces(constraints, margins.between_samples)
    limits = tuple(
        Limits(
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
        unforeseen=rules_of(scenario).unforeseen_errors(mode.tracking_loops(scenario)),
        offset=margins.offset,
        tolerance=tolerance,
    )
    budget = controller.budget
    over_horizon = Terms(
        horizon=horizon,
        tolerance=tolerance,
        limits=limits,
        coupling=coupling,
        budgets=_GEOMETRIES.get(given(budget.rule), Ball)(coupling, given(budget.maximum), _cap_share(scenario)),
        tracking=tracking,
        reality=reality,
        objects=objects,
        chart=margins.chart,
    )
    return mode.terms(scenario, over_horizon)


def _agent_margins(environment: Environment, headroom: Headroom, number: int) -> AgentMargins:
    """Gather the numbers for one agent's margins. Only a curved chart needs its starts and goals."""
    scenario = environment.scenario
    agent = scenario.agents[number]
    states = [state for _, state in environment.stations(agent)] if headroom.margins.chart.stretch else []
    return AgentMargins(
        margins=headroom.margins,
        headroom=headroom,
        agent=number,
        radius=given(agent.vehicle.radius),
        bandwidth=given(scenario.controller.tracking_bandwidth),
        mean_motion=scenario.world.mean_motion,
        furthest=max((float(norm(state[POSITION])) for state in states), default=0.0),
    )


def _route_spaces(constraints: Sequence[Sequence[AgentConstraint]], between_samples: bool) -> list[Space]:
    """Return the space that each agent's constraints leave. Equal ones are one object, and so share a roadmap."""
    distinct: dict[object, Space] = {}
    spaces = []
    for own in constraints:
        space = Space(None, (), between_samples)
        for constraint in own:
            space = constraint.restrict(space)
        spaces.append(distinct.setdefault((space.box, space.keep_outs), space))
    return spaces


def _cap_share(scenario: Scenario) -> float:
    """The share of its cap that a budget may take. The paper's rules and a user's have it whole."""
    regrows = scenario.controller.budget.rule in ("directional", "regrowing")
    return rules_of(scenario).regrowing_cap_share if regrows else 1.0


def _objects(scenario: Scenario, dynamics: Dynamics, margins: Margins, separation: Separation) -> Objects:
    plant, noise, step = scenario.plant, expected_noise(scenario), scenario.controller.sample_time
    radii = [given(agent.vehicle.radius) for agent in scenario.agents]
    distances = object_distances(scenario.coupling.min_distance, radii, [thing.radius for thing in scenario.objects])
    age, perturbation = sighting_age(scenario), perturbation_of(margins.chart)
    poses = (
        [thing.start or agent.goal for thing in scenario.objects for agent in scenario.agents] if perturbation else []
    )
    environment = mode_of(scenario).environment(scenario)
    pulls = [pull_on(perturbation, environment.charted_state(pose), ROUND_THE_ELLIPSE)[0] for pose in poses]
    pull = max(pulls, default=0.0)
    velocity_noise = noise.position / step if plant.twistless else noise.velocity
    return Objects(
        names=tuple(thing.name for thing in scenario.objects),
        distances=distances,
        accelerations=np.array([thing.max_acceleration for thing in scenario.objects]),
        dynamics=dynamics,
        margin=margins.objects(separation.margin, distances),
        speed_error=sighting_speed_error(velocity_noise, pull, age, step),
        most_age=age,
    )


def _margins(scenario: Scenario, vehicles: Sequence[Vehicle]) -> Margins:
    controller, mass_error = scenario.controller, model_errors(scenario.plant)[0]
    disturbance = expected_noise(scenario).acceleration
    mode = mode_of(scenario)
    about_chords = Margins(
        offset=given(scenario.coupling.offset),
        position=given(controller.tracking_bound),
        attitude=given(controller.attitude_tracking_bound),
        between_samples=bool(scenario.coupling.between_samples),
        sample_time=controller.sample_time,
        mean_motion=scenario.world.mean_motion,
        acceleration=largest_acceleration(vehicles, mass_error, disturbance),
        max_speed=speed_limit(vehicles, int(given(controller.horizon))),
        chart=mode.environment(scenario).chart,
    )
    return mode.margins(scenario, vehicles, about_chords)
