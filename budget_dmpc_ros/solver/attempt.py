"""One call of a solver, whatever it does."""

import time
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER, AcceptedPlan, accept, roll_out_inputs
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.problem import LocalProblem, Solver


class SolveAttempt(NamedTuple):
    """The solver's `inputs`, or a `complaint` that says why there are none."""

    inputs: Array | None = None
    iterations: int = 0
    seconds: float = 0.0
    failure_reason: str = ""

    def with_verdict(self, choice: AcceptedPlan) -> "SolveAttempt":
        """With a complaint also if the acceptance rule found fault with its inputs."""
        if self.inputs is None or OPTIMISER in choice.admissible:
            return self
        if OPTIMISER in choice.tried:
            return self._replace(failure_reason="the solver's plan failed the hard checks")
        return self._replace(failure_reason="the solver's inputs are malformed or beyond their limits")


NOT_ATTEMPTED = SolveAttempt()


def attempt_solve(problem: LocalProblem, solver: Solver) -> SolveAttempt:
    """It never raises: the shift is still there to be flown."""
    began = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            answer, iterations = solver(problem)
        if answer is not None:
            return SolveAttempt(np.array(answer, dtype=float), int(iterations), time.perf_counter() - began)
        complaint = "the solver gave no answer in time"
    except Exception as error:
        complaint = f"the solver raised {error!r}"
    return SolveAttempt(seconds=time.perf_counter() - began, failure_reason=complaint)


def admissible_plan(problem: LocalProblem, inputs: Array | None) -> Plan | None:
    """The plan that `inputs` fly, if it passes the acceptance rule, whatever it costs."""
    with np.errstate(all="ignore"):
        plan = None if inputs is None else roll_out_inputs(problem.limits, problem.shift.states[0], inputs)
        if plan and OPTIMISER in accept(problem.feasible_set, {OPTIMISER: plan}, problem.objective.value).admissible:
            return plan
    return None
