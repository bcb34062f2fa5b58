"""The terms of the certificate where plans end on ellipses."""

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
from budget_dmpc_ros.model.terminals.coast import DRIFT_TOLERANCE
from budget_dmpc_ros.scenario.derived.environment import (
    perturbation_of,
)
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.coast.environment import coasting_environment
from budget_dmpc_ros.scenario.modes.coast.tracking import (
    declared_disturbance_drift,
    drift_reserve,
    navigation_of,
    noise_drift,
    passive_flight,
    perturbation_drift,
)
from budget_dmpc_ros.scenario.modes.coast.transfers import orbits_of
from budget_dmpc_ros.scenario.schema import ObjectSection, Scenario


def _fields(value: Any, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)} | changes


def _usual_doubt(scenario: Scenario, terms: TightenedProblem, thing: ObjectSection) -> float:
    """That of its sightings, with a little to spare, once its filter has settled."""
    flight, navigation = passive_flight(scenario), navigation_of(scenario, thing)
    state = coasting_environment(scenario).charted_state(thing.start or scenario.agents[0].goal)
    noise = flight.max_deviation(navigation.steady_state.covariance) if navigation else 0.0
    return usual_observation_uncertainty(
        noise, perturbation_drift(perturbation_of(terms.chart), state, float(flight.times[-1]))
    )


def _beyond_model(
    scenario: Scenario, drifting: DriftBound | None, agent: int, limits: AgentLimits, state: Array
) -> str:
    """As the `limits` say, or that the drift bound is too small for it."""
    if limits.beyond_model and (reason := limits.beyond_model(state)):
        return reason
    if not (drifting and drifting.perturbations[agent]) or not rules_of(scenario).refuses_unsafe_flights:
        return ""
    needed = (
        perturbation_drift(drifting.perturbations[agent], state, drifting.seconds)
        + drifting.disturbance_drift
        + noise_drift(scenario) / 2
    )
    if needed > drifting.bound:
        return f"passive safety on it needs a controller.drift_bound of {needed:.3g} m or more, not {drifting.bound:g}"
    return ""


def coasting_problem(scenario: Scenario, terms: TightenedProblem) -> TightenedProblem:
    """The same `terms`, checked along whole ellipses. A vehicle that loses its thrust keeps within its drift bound."""
    orbits, base, seconds = orbits_of(scenario), terms.coupling, scenario.coupling.passive_safety
    for number, edge in enumerate(edge for edge in base.further_edges if isinstance(edge, CustomEdge)):
        if edge.per_metre:
            message = "under controller.terminal: coast, a constraint of your own may depend only on attitudes"
            raise ScenarioError(message, ("coupling", "custom", number))
    passive, drifting, (strays, usual) = None, None, np.zeros((2, len(terms.objects.names)))
    if seconds:
        flight, bound = passive_flight(scenario), resolved_value(scenario.controller.drift_bound)
        perturbations = tuple(perturbation_of(terms.chart, agent) for agent in scenario.agents)
        reserve = drift_reserve(scenario)
        drifting = DriftBound(
            orbits, float(flight.times[-1]), bound, perturbations, declared_disturbance_drift(scenario), reserve
        )
        passive = passive_safety_edge(
            base.separation,
            drifting,
            seconds=seconds,
            physical=scenario.plant.model != "nominal",
            partial_burns=rules_of(scenario).tests_partial_burns,
        )
        strays = object_drift_margins(drifting, terms.objects.accelerations)
        usual = np.array([_usual_doubt(scenario, terms, thing) for thing in scenario.objects])
    elif scenario.controller.drift_bound is not None:
        raise ScenarioError("this needs coupling.passive_safety", ("controller", "drift_bound"))
    further = (*base.further_edges, passive) if passive else base.further_edges
    coupling = CoastingCoupling(**_fields(base, further=further), orbits=orbits)
    objects = CoastingObjects(
        **_fields(terms.objects), orbits=orbits, passive_safety=passive, drift_margins=strays, usual_uncertainty=usual
    )
    environment = coasting_environment(scenario)
    starts = [(n, environment.charted_state(thing.start)) for n, thing in enumerate(scenario.objects) if thing.start]
    lasting_starts = [(n, state) for n, state in starts if abs(orbits.secular_drift(state)) <= DRIFT_TOLERANCE]
    limits = tuple(
        CoastingLimits(
            **_fields(
                own,
                assumed_speed=math.inf,
                beyond_model=functools.partial(_beyond_model, scenario, drifting, agent, own),
            ),
            orbits=orbits,
            reach=plan_reach(terms.chart, terms.tracking.position, drifting),
            fixtures=tuple(PassiveObject(objects.names[n], state, float(kept[n])) for n, state in lasting_starts),
        )
        for agent, (own, kept) in enumerate(zip(terms.limits, objects.planned_distances(), strict=True))
    )
    budgets = PrioritisedPlanning(coupling, terms.scheme.max_budget)
    return dataclasses.replace(
        terms,
        limits=limits,
        coupling=coupling,
        scheme=budgets,
        objects=objects,
        orbits=orbits,
        passive_safety=passive,
        drift_bound=drifting,
    )
