"""Puts an agent together from a formation."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.guidance.briefing import Briefing
from budget_dmpc_ros.guidance.dodging import foresight
from budget_dmpc_ros.guidance.kinds import GUIDANCE
from budget_dmpc_ros.guidance.requests import Budgeter
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.goals import GoalBook
from budget_dmpc_ros.protocol.inbox import Inbox
from budget_dmpc_ros.protocol.muster import Sight
from budget_dmpc_ros.protocol.negotiation import Negotiator
from budget_dmpc_ros.protocol.planner import Planner
from budget_dmpc_ros.protocol.progress import Progress
from budget_dmpc_ros.protocol.reception import Reception
from budget_dmpc_ros.protocol.surroundings import Surroundings
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.solver.solvers import make_solver


def make_agent(
    formation: Formation,
    index: int,
    run_id: int,
    first_plans: Sequence[Plan] | None = None,
    sight: Sight = lambda name, step: None,
) -> Agent:
    """With the fleet's `first_plans` it is certified from step 0; without, it must `join` from a measurement."""
    terms, scenario, controller = formation.terms, formation.scenario, formation.scenario.controller
    guidance = GUIDANCE[formation.mode.guidance, terms.budgets.walled](_briefing(formation, index))
    planner = Planner(
        solver=make_solver(terms.limits[index], formation.weights, controller.solver),
        guidance=guidance,
        budgeter=Budgeter(controller.budget),
        cost=formation.costs[index],
        rejected=scenario.faults.reject_solver_at,
    )
    coasts = formation.external or scenario.plant.on_silence == "coast"
    brakes = [0.0 if coasts else float(vehicle.max_input[0]) for vehicle in formation.vehicles]
    surroundings = Surroundings(terms, sight, stages=foresight(guidance.briefing), brakes=brakes)
    negotiator = Negotiator(Rounds(terms, index), planner, Inbox(formation.index), surroundings)
    negotiator.muster.scripted = formation.timetable.write_offs
    goals = GoalBook(terms, index, formation.goals, timetable=formation.timetable, planar=scenario.vehicle.planar)
    agent = Agent(
        reception=Reception(formation.screen(run_id), negotiator.inbox, negotiator.muster, goals),
        negotiator=negotiator,
        goals=goals,
        progress=Progress(guidance, terms.limits[index].terminal, formation.timetable.outage),
    )
    if first_plans:
        agent.negotiator.start(first_plans)
    return agent


def _briefing(formation: Formation, index: int) -> Briefing:
    terms, scenario = formation.terms, formation.scenario
    known = formation.goals if formation.external else np.vstack([formation.starts, formation.goals])
    return Briefing(
        agent=index,
        coupling=terms.coupling,
        space=terms.limits[index].space,
        stride=terms.budgets.maximum,
        thrust=float(terms.limits[index].input[0]),
        sample_time=formation.sample_time,
        horizon=terms.horizon,
        goals=formation.goals,
        landmarks=known[:, POSITION],
        planar=scenario.vehicle.planar,
        seed=scenario.seed,
        arrival=scenario.controller.arrival,
    )
