"""What the builder of each terminal mode provides, and the parts that the modes share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.guidance import Guidance
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.planning.proposers.mpc import MpcProposer
from budget_dmpc_ros.planning.proposers.progress import ProgressMonitor
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.scenario.building.budgets import make_budgeter
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.solvers import make_solver
from budget_dmpc_ros.solver.start import solve_for_start


class Planner(NamedTuple):
    """The parts that plan one agent's flight. It has a coordinator only if its guidance follows routes."""

    proposer: GuidedProposer
    coordinator: RouteCoordinator | None


class PlannerBuilder(ABC):
    """Builds the planners of one formation, and searches for its first plans."""

    def __init__(self, formation: Formation) -> None:
        self.formation = formation

    @abstractmethod
    def build(
        self,
        briefing: GuidanceContext,
        goals: GoalTable,
        surroundings: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        """Return the planner of the agent that the `briefing` is for.

        Given the fleet's `first_plans`, its coordinator finds the first routes at once.
        """

    def repair_first_plan(self, situation: NeighbourShifts, states: Array) -> Plan | None:
        """Return a first plan for one agent that passes among the fleet's `states`, (N, H + 1, 13), if one is found."""
        formation = self.formation
        return solve_for_start(
            formation.problem, situation, formation.costs[situation.agent], formation.solver_settings
        )


def make_mpc_proposer(
    formation: Formation, guidance: Guidance, goals: GoalTable, surroundings: ObstaclePredictor
) -> MpcProposer:
    """Return a proposer that solves the whole local problem, for the aim that its `guidance` gives."""
    agent = guidance.context.agent
    return MpcProposer(
        solver=make_solver(formation.problem.limits[agent], formation.weights, formation.solver_settings),
        rejected_steps=formation.scenario.faults.reject_solver_at,
        guidance=guidance,
        goals=goals,
        progress=make_progress(formation, guidance),
        budgeter=make_budgeter(formation.scenario.controller.budget),
        cost=formation.costs[agent],
        forecast_threats=surroundings.threats,
    )


def make_progress(formation: Formation, guidance: Guidance) -> ProgressMonitor:
    """Return the judge of whether an agent has arrived or is stuck."""
    terminal = formation.problem.limits[guidance.context.agent].terminal
    return ProgressMonitor(guidance, terminal, formation.timetable.outage_samples)
