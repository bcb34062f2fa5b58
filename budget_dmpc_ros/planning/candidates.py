"""From a solver's answer to a plan that can be checked. Only its inputs are used, and they are rolled out anew."""

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.planning.problem import LocalProblem
from budget_dmpc_ros.planning.solvers import Solver


def optimised(problem: LocalProblem, solver: Solver) -> tuple[Plan | None, int, str]:
    """The solver's candidate, its iterations, and what went wrong if there is none."""
    formation, vehicle = problem.formation, problem.formation.vehicles[problem.agent]
    try:
        with np.errstate(all="ignore"):
            answer, iterations = solver(problem)
            if answer is None:
                return None, 0, "the solver gave no answer in time"
            inputs, limits = np.array(answer, dtype=float), vehicle.plan_input
            if inputs.shape != problem.shift.inputs.shape or not (np.abs(inputs) <= limits + formation.tolerance).all():
                return None, int(iterations), "the solver's inputs are malformed or beyond their limits"
            inputs = np.minimum(np.maximum(inputs, -limits), limits)
            states = vehicle.dynamics.roll_out(problem.shift.states[0], inputs)
            if formation.rests and 1e-11 < vehicle.terminal.excess(states[-1]) < 1e-3:
                inputs[-1] = vehicle.terminal.law(states[-2])  # solvers stop near rest; this input ends exactly there
                states[-1] = vehicle.dynamics.step(states[-2], inputs[-1])
            return Plan(states, inputs), int(iterations), ""
    except Exception as error:  # whatever a solver does, the shift is still there to be flown
        return None, 0, f"the solver raised {error!r}"
