"""First plans: jointly admissible trajectories from which the induction starts."""

import numpy as np

from budget_dmpc_ros.certificate.checks import failed, local_excess
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.reserves import reserve_tolerance, reserves, worst_edge
from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.candidates import optimised
from budget_dmpc_ros.planning.problem import LocalProblem, accept, make_objective
from budget_dmpc_ros.planning.solvers import GaussNewton, Slsqp
from budget_dmpc_ros.scenario.formation import Formation

SWEEPS = 3
MOST_SEARCHES = 24
_ADVICE = {
    True: "Under `terminal: rest` every agent must be able to brake within the horizon, clear of the others.",
    False: "Under `terminal: goal` every agent must reach its terminal set within the horizon; try `rest`.",
}


def fresh_plan(formation: Formation, agent: int, state: Array) -> Plan:
    """The terminal law flown from `state`: braking, or the clipped LQR."""
    return Plan(*formation.vehicles[agent].terminal.roll_out(state, formation.horizon))


def first_plans(formation: Formation) -> list[Plan]:
    """Plans from the scenario's starts that pass every check together. Those that do not are searched for in turn."""
    plans = [fresh_plan(formation, agent, start) for agent, start in enumerate(formation.starts)]
    states, searches = np.array([plan.states for plan in plans]), 0
    for _ in range(SWEEPS):
        mended = False
        for agent in range(formation.size):
            if _faults(formation, agent, plans[agent], states) and searches < MOST_SEARCHES + formation.size:
                searches += 1
                if found := _search(formation, agent, plans[agent], states):
                    plans[agent], states[agent], mended = found, found.states, True
        if not mended:
            break
    faults = (
        [f for agent, plan in enumerate(plans) for f in _faults(formation, agent, plan, states)] if searches else []
    )
    if faults:
        listed = "; ".join(faults[:6]) + (f"; and {len(faults) - 6} more" if len(faults) > 6 else "")
        raise NoCertifiedStartError(f"no certified start was found: {listed}. {_ADVICE[formation.rests]}")
    return plans


def _faults(formation: Formation, agent: int, plan: Plan, states: Array) -> list[str]:
    excess = failed(local_excess(formation, agent, *plan))
    faults = [
        f"{formation.names[agent]} breaks its {name} constraint by {amount:.3g}" for name, amount in excess.items()
    ]
    neighbours = formation.neighbours[agent]
    reserve = reserves(formation, agent, neighbours, plan.states, states[neighbours])
    if not (reserve >= -reserve_tolerance(formation)).all():
        faults.append("the first plans break " + worst_edge(formation, agent, neighbours, reserve))
    return faults


def _search(formation: Formation, agent: int, plan: Plan, states: Array) -> Plan | None:
    """Solve the local problem with no trust region, leaving reserve for a first budget if that can be done."""
    neighbours = formation.neighbours[agent]
    others = states[neighbours]
    reserve = reserves(formation, agent, neighbours, plan.states, others)
    aim = plan.states[-1] if formation.rests else formation.goals[agent]
    objective = make_objective(formation, agent, aim, plan.states, neighbours, others, np.zeros(INPUT_SIZE))
    required = np.zeros(reserve.shape)
    for share, solver in ((0.5, GaussNewton), (0.02, GaussNewton), (0.02, Slsqp)):
        keep = required + share * formation.max_budget * formation.lipschitz[:, None, None]
        keep = np.minimum(keep, np.maximum(reserve[..., :1], 0.0))
        problem = LocalProblem(formation, agent, plan, np.inf, objective, neighbours, others, reserve, required, keep)
        candidate = optimised(problem, solver(formation, agent))[0]
        if candidate and "optimiser" in accept(problem, {"optimiser": candidate}).admissible:
            return candidate
    return None
