"""Puts an agent's coordinator of routes together from a formation."""

import functools
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import POSITION, STATE_SIZE
from budget_dmpc_ros.planning.coordination.coordinator import Coordinator
from budget_dmpc_ros.planning.coordination.keep_outs import KeepOutSearch
from budget_dmpc_ros.planning.coordination.orbits import TransferSearch
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.steering import Steering
from budget_dmpc_ros.planning.transfers.director import Mission
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.modes.coast.transfers import transfer_samples


def make_coordinator(
    formation: Formation, guidance: Guidance, surroundings: Surroundings, first_plans: Sequence[Plan] | None
) -> Coordinator | None:
    """Return None if the `guidance` follows no routes. With `first_plans`, agent 0 finds the first routes now."""
    if guidance.briefing.agent != 0:
        first_plans = None
    if isinstance(guidance, Steering):
        return _among_keep_outs(formation, guidance, first_plans)
    if isinstance(guidance, Coasting):
        return _between_orbits(formation, guidance, surroundings, first_plans)
    return None


def _among_keep_outs(formation: Formation, guidance: Steering, first_plans: Sequence[Plan] | None) -> Coordinator:
    search = KeepOutSearch(guidance)
    first_routes = None
    # Routes know no edge but separation, so a fleet that has others first tries without.
    if first_plans and not formation.terms.coupling.further:
        ends = np.array([plan.states[-1, POSITION] for plan in first_plans])
        first_routes = search.first_routes(ends, formation.goals[:, POSITION])
    return Coordinator(search, guidance.briefing.agent, first_routes)


def _between_orbits(
    formation: Formation, guidance: Coasting, surroundings: Surroundings, first_plans: Sequence[Plan] | None
) -> Coordinator:
    terms = formation.terms
    scenario = formation.scenario
    assert terms.orbits
    mission = Mission(
        terms, terms.orbits, transfer_samples(scenario), scenario.controller.arrival.position, scenario.seed
    )
    search = TransferSearch(guidance, mission, functools.partial(surroundings.objects, stages=1))
    first_routes = None
    if first_plans:
        plans = np.array([plan.states for plan in first_plans])
        objects = np.reshape([thing.start for thing in formation.objects], (-1, STATE_SIZE))
        first_routes = search.first_routes(plans, formation.goals, objects)
    return Coordinator(search, guidance.briefing.agent, first_routes)
