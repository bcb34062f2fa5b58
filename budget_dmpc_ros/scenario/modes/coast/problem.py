"""Extends the control problem for plans that end on ellipses, and adds passive safety to it."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.orbit.coasting import CoastingCoupling, CoastingLimits, CoastingObjects, PassiveObject
from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.certificate.orbit.margins import (
    object_drift_margins,
    passive_safety_edge,
    plan_reach,
    usual_observation_uncertainty,
)
from budget_dmpc_ros.certificate.orbit.prioritised import PrioritisedPlanning
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.custom import CustomEdge
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.coast import DRIFT_TOLERANCE
from budget_dmpc_ros.scenario.derived.environment import (
    perturbation_of,
)
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.coast.drift_bound import (
    declared_disturbance_drift,
    drift_reserve,
    noise_drift,
    passive_flight,
    perturbation_drift,
)
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.modes.coast.plant_errors import navigation_of
from budget_dmpc_ros.scenario.modes.coast.transfers import orbits_of
from budget_dmpc_ros.scenario.schema import ObjectSection, Scenario


def coasting_problem(scenario: Scenario, problem: TightenedProblem) -> TightenedProblem:
    """Return a problem whose constraints are checked along whole ellipses, given one that covers only the horizon.

    Under `coupling.passive_safety` it gains an edge that keeps free flights apart, by a margin of their drift bounds.
    """
    _refuse_custom_edges_on_position(problem)
    orbits = orbits_of(scenario)
    further_edges = problem.coupling.further_edges
    drift_bound = None
    passive_safety = None
    drift_margins = np.zeros(len(problem.objects.names))
    usual_uncertainty = np.zeros(len(problem.objects.names))

    if scenario.coupling.passive_safety:
        drift_bound = _make_drift_bound(scenario, problem, orbits)
        passive_safety = passive_safety_edge(
            problem.coupling.separation,
            drift_bound,
            seconds=scenario.coupling.passive_safety,
            physical=scenario.plant.model != "nominal",
            partial_burns=rules_of(scenario).tests_partial_burns,
        )
        further_edges = (*further_edges, passive_safety)
        drift_margins = object_drift_margins(drift_bound, problem.objects.accelerations)
        usual_uncertainty = np.array([_usual_uncertainty(scenario, problem, body) for body in scenario.objects])
    elif scenario.controller.drift_bound is not None:
        raise ScenarioError("this needs coupling.passive_safety", ("controller", "drift_bound"))

    coupling = CoastingCoupling(**_field_values(problem.coupling, further_edges=further_edges), orbits=orbits)
    objects = CoastingObjects(
        **_field_values(problem.objects),
        orbits=orbits,
        passive_safety=passive_safety,
        drift_margins=drift_margins,
        usual_uncertainty=usual_uncertainty,
    )
    return dataclasses.replace(
        problem,
        limits=_coasting_limits(scenario, problem, objects, drift_bound),
        coupling=coupling,
        scheme=PrioritisedPlanning(coupling, problem.scheme.max_budget),
        objects=objects,
        orbits=orbits,
        passive_safety=passive_safety,
        drift_bound=drift_bound,
    )


def _refuse_custom_edges_on_position(problem: TightenedProblem) -> None:
    """Raise if a user's constraint depends on position, since it cannot be checked along a whole ellipse."""
    custom_edges = [edge for edge in problem.coupling.further_edges if isinstance(edge, CustomEdge)]
    for number, edge in enumerate(custom_edges):
        if edge.per_metre:
            message = "under controller.terminal: coast, a constraint of your own may depend only on attitudes"
            raise ScenarioError(message, ("coupling", "custom", number))


def _make_drift_bound(scenario: Scenario, problem: TightenedProblem, orbits: HcwSolution) -> DriftBound:
    """Gather `controller.drift_bound`, and what is needed to test a vehicle against it."""
    seconds = float(passive_flight(scenario).times[-1])
    bound = resolved_value(scenario.controller.drift_bound)
    perturbations = tuple(perturbation_of(problem.chart, agent) for agent in scenario.agents)
    reserve = drift_reserve(scenario)
    return DriftBound(orbits, seconds, bound, perturbations, declared_disturbance_drift(scenario), reserve)


def _usual_uncertainty(scenario: Scenario, problem: TightenedProblem, body: ObjectSection) -> float:
    """Return how uncertain an object's free flight is once its filter has settled, with a little to spare, in m."""
    flight = passive_flight(scenario)
    kalman = navigation_of(scenario, body)
    deviation = flight.max_deviation(kalman.steady_state.covariance) if kalman else 0.0

    state = coasting_environment(scenario).charted_state(body.start or scenario.agents[0].goal)
    departure = perturbation_drift(perturbation_of(problem.chart), state, float(flight.times[-1]))
    return usual_observation_uncertainty(deviation, departure)


def _coasting_limits(
    scenario: Scenario, problem: TightenedProblem, objects: CoastingObjects, drift_bound: DriftBound | None
) -> tuple[CoastingLimits, ...]:
    """Return each agent's own limits, extended to whole ellipses. They keep clear of objects on closed orbits."""
    orbits = objects.orbits
    environment = coasting_environment(scenario)
    closed_orbits = {}  # the state of each object that has no secular drift, by the object's number
    for number, body in enumerate(scenario.objects):
        if body.start:
            state = environment.charted_state(body.start)
            if abs(orbits.secular_drift(state)) <= DRIFT_TOLERANCE:
                closed_orbits[number] = state

    reach = plan_reach(problem.chart, problem.tracking.position, drift_bound)
    extended = []
    for agent, (limits, distances) in enumerate(zip(problem.limits, objects.planned_distances(), strict=True)):
        goal_test = functools.partial(_goal_refusal_reason, scenario, drift_bound, agent, limits)
        fields = _field_values(limits, assumed_speed=math.inf, beyond_model=goal_test)
        fixtures = tuple(
            PassiveObject(objects.names[number], state, float(distances[number]))
            for number, state in closed_orbits.items()
        )
        extended.append(CoastingLimits(**fields, orbits=orbits, reach=reach, fixtures=fixtures))
    return tuple(extended)


def _goal_refusal_reason(
    scenario: Scenario, drift_bound: DriftBound | None, agent: int, limits: AgentLimits, state: Array
) -> str:
    """Return why an agent cannot hold a state, (13,), or an empty text if it can.

    The state may be beyond the model of the orbit, or the drift bound may be too small for its ellipse.
    """
    reason = limits.beyond_model(state) if limits.beyond_model else ""
    if reason:
        return reason
    if not drift_bound or not drift_bound.perturbations[agent] or not rules_of(scenario).refuses_unsafe_flights:
        return ""

    departure = perturbation_drift(drift_bound.perturbations[agent], state, drift_bound.seconds)
    needed = departure + drift_bound.disturbance_drift + noise_drift(scenario) / 2
    if needed > drift_bound.bound:
        return (
            f"passive safety on it needs a controller.drift_bound of {needed:.3g} m or more, not {drift_bound.bound:g}"
        )
    return ""


def _field_values(value: Any, **changes: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, with some changed, from which to construct its subclass."""
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)} | changes
