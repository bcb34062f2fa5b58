"""The planner under `terminal: coast`."""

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
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_progress
from budget_dmpc_ros.scenario.modes.coast.transfers import orbits_of, transfer_samples
from budget_dmpc_ros.solver.attitude_problem import AttitudeProblemBuilder
from budget_dmpc_ros.solver.solvers import make_solver


class CoastPlannerBuilder(PlannerBuilder):
    """Builds a planner that flies the burns of a transfer between orbits, and optimises only its turning."""

    def build(
        self,
        briefing: GuidanceContext,
        goals: GoalTable,
        surroundings: ObstaclePredictor,
        first_plans: Sequence[Plan] | None,
    ) -> Planner:
        formation = self.formation
        turning = AttitudeProblemBuilder(
            formation.problem, briefing.agent, formation.weights, FormationPattern(formation.goals)
        )
        guidance = TransferGuidance(briefing, formation.problem, self._terminal(briefing.agent))
        forecast_objects = functools.partial(surroundings.forecast_objects, stages=1)
        proposer = TransferProposer(
            solver=make_solver(turning.limits, formation.weights, formation.solver_settings),
            rejected_steps=formation.scenario.faults.reject_solver_at,
            guidance=guidance,
            goals=goals,
            progress=make_progress(formation, guidance),
            turning=turning,
            forecast_objects=forecast_objects,
        )
        search = TransferSearch(guidance, self._mission(), forecast_objects)
        first_routes = None
        if first_plans:
            plans = np.array([plan.states for plan in first_plans])
            objects = np.reshape([thing.start for thing in formation.objects], (-1, STATE_SIZE))
            first_routes = search.first_routes(plans, formation.goals, objects)
        return Planner(proposer, RouteCoordinator(search, briefing.agent, first_routes))

    def repair_first_plan(self, situation: NeighbourShifts, states: Array) -> Plan | None:
        """Try each way of swerving onto an ellipse, and return the first that passes."""
        terms = self.formation.problem
        agent = situation.agent
        start = situation.shift.states[0]
        torques = situation.shift.inputs[:, TORQUE]
        no_burns = np.zeros((len(torques), 3))
        for ending in self._terminal(agent).endings(start, no_burns, terms.coupling.separation.distance):
            plan = roll_out_inputs(terms.limits[agent], start, np.hstack([ending, torques]))
            if plan and not first_plan_failures(terms, agent, plan, states):
                return plan
        return None

    def _terminal(self, agent: int) -> CoastTerminal:
        limits = self.formation.problem.limits[agent]
        return CoastTerminal(limits.dynamics, limits.actuator.inner_box)

    def _mission(self) -> TransferSettings:
        scenario = self.formation.scenario
        within = scenario.controller.arrival.position
        return TransferSettings(
            self.formation.problem, orbits_of(scenario), transfer_samples(scenario), within, scenario.seed
        )
