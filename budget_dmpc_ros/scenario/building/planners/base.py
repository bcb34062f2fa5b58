"""What the builder of each terminal mode provides, and the parts that the modes share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.coordination.coordinator import Coordinator
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.briefing import Briefing
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.mpc import MpcProposer
from budget_dmpc_ros.planning.proposers.progress import Progress
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.building.budgets import make_budgeter
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.solvers import make_solver
from budget_dmpc_ros.solver.start import solve_for_start


class Planner(NamedTuple):
    """The parts that plan one agent's flight. It has a coordinator only if its guidance follows routes."""

    proposer: GuidedProposer
    coordinator: Coordinator | None


class PlannerBuilder(ABC):
    """Builds the planners of one formation, and searches for its first plans."""

    def __init__(self, formation: Formation) -> None:
        self.formation = formation

    @abstractmethod
    def build(
        self, briefing: Briefing, goals: GoalBook, surroundings: Surroundings, first_plans: Sequence[Plan] | None
    ) -> Planner:
        """Return the planner of the agent that the `briefing` is for.

        Given the fleet's `first_plans`, its coordinator finds the first routes at once.
        """

    def mend_start(self, situation: Situation, states: Array) -> Plan | None:
        """Return a first plan for one agent that passes among the fleet's `states`, (N, H + 1, 13), if one is found."""
        formation = self.formation
        return solve_for_start(formation.terms, situation, formation.costs[situation.agent], formation.solver_settings)


def make_mpc_proposer(
    formation: Formation, guidance: Guidance, goals: GoalBook, surroundings: Surroundings
) -> MpcProposer:
    """Return a proposer that solves the whole local problem, for the aim that its `guidance` gives."""
    agent = guidance.briefing.agent
    return MpcProposer(
        solver=make_solver(formation.terms.limits[agent], formation.weights, formation.solver_settings),
        rejected_steps=formation.scenario.faults.reject_solver_at,
        guidance=guidance,
        goals=goals,
        progress=make_progress(formation, guidance),
        budgeter=make_budgeter(formation.scenario.controller.budget),
        cost=formation.costs[agent],
        forecast_threats=surroundings.threats,
    )


def make_progress(formation: Formation, guidance: Guidance) -> Progress:
    """Return the judge of whether an agent has arrived or is stuck."""
    terminal = formation.terms.limits[guidance.briefing.agent].terminal
    return Progress(guidance, terminal, formation.timetable.outage)
