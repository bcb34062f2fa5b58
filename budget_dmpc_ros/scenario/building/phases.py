"""Builds the directors of phases: an agent's for the scenario's own, and the sync node's for those sent to it."""

import importlib
from typing import Any

from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.planning.goals.phases.director import PhaseDirector
from budget_dmpc_ros.planning.goals.phases.script import PhaseScript
from budget_dmpc_ros.planning.goals.phases.server import PhaseServer
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.problem.goals import read_keys
from budget_dmpc_ros.scenario.schema import PhaseSection


def make_phase_script(formation: Formation, fleet: FleetGoals, observe: ObservationLookup) -> PhaseScript | None:
    """Build an agent's part in the scenario's phases, if there are any."""
    schedule = formation.goal_schedule
    if not schedule.phases:
        return None
    return PhaseScript(
        fleet,
        _director(formation, fleet, observe),
        schedule.phases,
        standby=schedule.standby,
        outage_samples=formation.timetable.outage_samples,
    )


def make_phase_server(formation: Formation) -> PhaseServer:
    """Build the sync node's server of the phases that are sent in flight."""
    if formation.external:  # a real plant would not wait while the first slots import their solver
        importlib.import_module("scipy.optimize")
    fleet = FleetGoals(formation.problem, formation.goal_schedule, formation.size)
    return PhaseServer(fleet, _director(formation, fleet, lambda name, step: None))


def read_phase(values: dict[str, Any], formation: Formation) -> Phase:
    """Return a phase that comes in flight. Its `values` are those of an entry of `phases` in a scenario file."""
    return formation.goal_builder.phase(read_keys(PhaseSection, values))


def _director(formation: Formation, fleet: FleetGoals, observe: ObservationLookup) -> PhaseDirector:
    """Build a director. To assign slots, it takes an object to be where it was last observed, or else at its start."""

    def object_motion(name: str, step: int) -> Goal:
        observation = observe(name, step)
        state = observation.state if observation else formation.goal_builder.object_motion(name).initial_state
        return make_goal(state, None)

    return PhaseDirector(fleet, object_motion, formation.sample_time)
