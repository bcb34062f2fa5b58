"""The planner under `terminal: coast`."""

import functools
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.acceptance import rolled_out
from budget_dmpc_ros.certificate.induction import start_faults
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.situation import Situation
from budget_dmpc_ros.geometry.state import STATE_SIZE, TORQUE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.pattern import Pattern
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.planning.coordination.coordinator import Coordinator
from budget_dmpc_ros.planning.coordination.orbits import TransferSearch
from budget_dmpc_ros.planning.goals.book import GoalBook
from budget_dmpc_ros.planning.proposers.briefing import Briefing
from budget_dmpc_ros.planning.proposers.coasting import Coasting
from budget_dmpc_ros.planning.proposers.transfer import TransferProposer
from budget_dmpc_ros.planning.transfers.director import Mission
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.building.planners.base import Planner, PlannerBuilder, make_progress
from budget_dmpc_ros.scenario.modes.coast.transfers import orbits_of, transfer_samples
from budget_dmpc_ros.solver.solvers import make_solver
from budget_dmpc_ros.solver.turning import Turning


class CoastPlannerBuilder(PlannerBuilder):
    """Builds a planner that flies the burns of a transfer between orbits, and optimises only its turning."""

    def build(
        self, briefing: Briefing, goals: GoalBook, surroundings: Surroundings, first_plans: Sequence[Plan] | None
    ) -> Planner:
        formation = self.formation
        turning = Turning(formation.terms, briefing.agent, formation.weights, Pattern(formation.goals))
        guidance = Coasting(briefing, formation.terms, self._terminal(briefing.agent))
        forecast_objects = functools.partial(surroundings.objects, stages=1)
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
        return Planner(proposer, Coordinator(search, briefing.agent, first_routes))

    def mend_start(self, situation: Situation, states: Array) -> Plan | None:
        """Try each way of swerving onto an ellipse, and return the first that passes."""
        terms = self.formation.terms
        agent = situation.agent
        start = situation.shift.states[0]
        torques = situation.shift.inputs[:, TORQUE]
        no_burns = np.zeros((len(torques), 3))
        for ending in self._terminal(agent).endings(start, no_burns, terms.coupling.separation.distance):
            plan = rolled_out(terms.limits[agent], start, np.hstack([ending, torques]))
            if plan and not start_faults(terms, agent, plan, states):
                return plan
        return None

    def _terminal(self, agent: int) -> CoastTerminal:
        limits = self.formation.terms.limits[agent]
        return CoastTerminal(limits.dynamics, limits.actuator.inner_box)

    def _mission(self) -> Mission:
        scenario = self.formation.scenario
        within = scenario.controller.arrival.position
        return Mission(self.formation.terms, orbits_of(scenario), transfer_samples(scenario), within, scenario.seed)
