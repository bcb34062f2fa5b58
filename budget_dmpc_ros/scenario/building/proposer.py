"""Puts an agent's proposer together from a formation."""

import functools

from budget_dmpc_ros.model.pattern import Pattern
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.briefing import Briefing
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.kinds import GUIDANCE
from budget_dmpc_ros.planning.proposers.mpc import MpcProposer
from budget_dmpc_ros.planning.proposers.progress import Progress
from budget_dmpc_ros.planning.proposers.transfer import TransferProposer
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.building.budgets import make_budgeter
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.solvers import make_solver
from budget_dmpc_ros.solver.turning import Turning


def make_proposer(
    formation: Formation, briefing: Briefing, goals: GoalBook, surroundings: Surroundings
) -> GuidedProposer:
    """Return the kind of proposer that the guidance of the formation's terminal mode needs."""
    if formation.mode.guidance == "coasting":
        return _transfer_proposer(formation, briefing, goals, surroundings)
    return _mpc_proposer(formation, briefing, goals, surroundings)


def _mpc_proposer(formation: Formation, briefing: Briefing, goals: GoalBook, surroundings: Surroundings) -> MpcProposer:
    terms = formation.terms
    has_hyperplanes = bool(terms.budgets.hyperplane_edges().any())
    guidance = GUIDANCE[formation.mode.guidance, has_hyperplanes](briefing)
    return MpcProposer(
        solver=make_solver(terms.limits[briefing.agent], formation.weights, formation.solver_settings),
        rejected_steps=formation.scenario.faults.reject_solver_at,
        guidance=guidance,
        goals=goals,
        progress=_progress(formation, guidance),
        budgeter=make_budgeter(formation.scenario.controller.budget),
        cost=formation.costs[briefing.agent],
        forecast_threats=surroundings.threats,
    )


def _transfer_proposer(
    formation: Formation, briefing: Briefing, goals: GoalBook, surroundings: Surroundings
) -> TransferProposer:
    terms = formation.terms
    limits = terms.limits[briefing.agent]
    turning = Turning(terms, briefing.agent, formation.weights, Pattern(formation.goals))
    guidance = Coasting(briefing, terms, CoastTerminal(limits.dynamics, limits.actuator.inner_box))
    return TransferProposer(
        solver=make_solver(turning.limits, formation.weights, formation.solver_settings),
        rejected_steps=formation.scenario.faults.reject_solver_at,
        guidance=guidance,
        goals=goals,
        progress=_progress(formation, guidance),
        turning=turning,
        forecast_objects=functools.partial(surroundings.objects, stages=1),
    )


def _progress(formation: Formation, guidance: Guidance) -> Progress:
    terminal = formation.terms.limits[guidance.briefing.agent].terminal
    return Progress(guidance, terminal, formation.timetable.outage)
