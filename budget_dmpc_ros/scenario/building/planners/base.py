"""The interface that builds planners for a terminal mode, and the parts that the modes share."""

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
from budget_dmpc_ros.scenario.building.budgets import make_budget_requester
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.solvers import make_solver
from budget_dmpc_ros.solver.start import solve_for_start


class Planner(NamedTuple):
    """The untrusted parts that plan one agent's flight.

    Attributes:
        proposer: Asks for a budget and proposes inputs, in each sample.
        coordinator: Finds routes for the fleet. None if the agent's guidance follows no routes.
    """

    proposer: GuidedProposer
    coordinator: RouteCoordinator | None


class PlannerBuilder(ABC):
    """A factory of the planners of one formation's agents. Each terminal mode has a subclass.

    It also knows how to search for a first plan in that mode.
    """

    def __init__(self, formation: Formation) -> None:
        self.formation = formation

    @abstractmethod
    def build(
        self,
        context: GuidanceContext,
        goals: GoalTable,
        obstacles: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        """Build one agent's planner.

        Args:
            context: The agent's number, and the constants of its guidance.
            goals: The agent's table of the fleet's goals.
            obstacles: Forecasts the bodies that the agent must avoid.
            first_plans: The first plan of every agent. If given, the coordinator finds the first routes at once.
        """

    def repair_first_plan(self, shifts: NeighbourShifts, states: Array) -> Plan | None:
        """Search for a first plan for one agent that is clear of the others' plans. Return None if none is found.

        Args:
            shifts: The agent's present guess and its neighbours' plans.
            states: The states of every agent's present plan, (N, H + 1, 13).
        """
        formation = self.formation
        return solve_for_start(formation.problem, shifts, formation.costs[shifts.agent], formation.solver_settings)


def make_mpc_proposer(
    formation: Formation, guidance: Guidance, goals: GoalTable, obstacles: ObstaclePredictor
) -> MpcProposer:
    """Build a proposer that solves the agent's whole MPC problem, for the reference that `guidance` gives."""
    agent = guidance.context.agent
    return MpcProposer(
        solver=make_solver(formation.problem.limits[agent], formation.weights, formation.solver_settings),
        rejected_steps=formation.scenario.faults.reject_solver_at,
        guidance=guidance,
        goals=goals,
        progress=make_progress_monitor(formation, guidance),
        budget_requester=make_budget_requester(formation.scenario.controller.budget),
        cost=formation.costs[agent],
        forecast_obstacles=obstacles.threats,
    )


def make_progress_monitor(formation: Formation, guidance: Guidance) -> ProgressMonitor:
    """Build the monitor that tells whether an agent has arrived or is stuck."""
    limits = formation.problem.limits[guidance.context.agent]
    return ProgressMonitor(guidance, limits, formation.timetable.outage_samples)
