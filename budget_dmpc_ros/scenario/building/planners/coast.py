"""Builds the planner for `terminal: coast`."""

import functools
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.acceptance import roll_out_inputs
from budget_dmpc_ros.certificate.induction import first_plan_failures
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import STATE_SIZE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.pattern import FormationPattern
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.coordination.orbits import TransferSearch
from budget_dmpc_ros.planning.goals.table import GoalTable
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.transfer import TransferProposer
from budget_dmpc_ros.planning.proposers.transfer_guidance import TransferGuidance
from budget_dmpc_ros.planning.transfers.transfer_planner import TransferSettings
from budget_dmpc_ros.protocol.obstacle_predictor import ObstaclePredictor
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_progress_monitor
from budget_dmpc_ros.scenario.modes.coast.transfers import orbits_of, transfer_samples
from budget_dmpc_ros.solver.attitude_problem import AttitudeProblemBuilder
from budget_dmpc_ros.solver.solvers import make_solver


class CoastPlannerBuilder(PlannerBuilder):
    """A factory of planners that fly the burns of a transfer between orbits, and optimise only the attitude."""

    def build(
        self,
        context: GuidanceContext,
        goals: GoalTable,
        obstacles: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        formation = self.formation
        pattern = FormationPattern(formation.goals)
        attitude_problem = AttitudeProblemBuilder(formation.problem, context.agent, formation.weights, pattern)
        guidance = TransferGuidance(context, formation.problem, self._terminal_set(context.agent))
        forecast_objects = functools.partial(obstacles.forecast_objects, stages=1)
        proposer = TransferProposer(
            solver=make_solver(attitude_problem.limits, formation.weights, formation.solver_settings),
            rejected_steps=formation.scenario.faults.reject_solver_at,
            guidance=guidance,
            goals=goals,
            progress=make_progress_monitor(formation, guidance),
            turning=attitude_problem,
            forecast_objects=forecast_objects,
        )

        search = TransferSearch(guidance, self._transfer_settings(), forecast_objects)
        first_routes = None
        if first_plans:
            plan_states = np.array([plan.states for plan in first_plans])
            object_states = np.reshape([body.start for body in formation.objects], (-1, STATE_SIZE))
            first_routes = search.first_routes(plan_states, formation.goals, object_states)
        return Planner(proposer, RouteCoordinator(search, context.agent, first_routes))

    def repair_first_plan(self, shifts: NeighbourShifts, states: Array) -> Plan | None:
        """Try each way of burning onto an ellipse, and return the first plan that passes every check."""
        problem = self.formation.problem
        agent = shifts.agent
        start = shifts.shift.states[0]
        torques = shifts.shift.inputs[:, TORQUE]
        no_burns = np.zeros((len(torques), 3))
        for burns in self._terminal_set(agent).endings(start, no_burns, problem.coupling.separation.distance):
            plan = roll_out_inputs(problem.limits[agent], start, np.hstack([burns, torques]))
            if plan and not first_plan_failures(problem, agent, plan, states):
                return plan
        return None

    def _terminal_set(self, agent: int) -> CoastTerminal:
        limits = self.formation.problem.limits[agent]
        return CoastTerminal(limits.dynamics, limits.actuator.inner_box)

    def _transfer_settings(self) -> TransferSettings:
        scenario = self.formation.scenario
        arrival_distance = scenario.controller.arrival.position
        return TransferSettings(
            self.formation.problem, orbits_of(scenario), transfer_samples(scenario), arrival_distance, scenario.seed
        )
