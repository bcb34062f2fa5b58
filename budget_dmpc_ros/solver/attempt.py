"""One call of a solver, whatever it does."""

import time
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER, Choice, accept, rolled_out
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.problem import LocalProblem, Solver


class Attempt(NamedTuple):
    """The solver's `inputs`, or a `complaint` that says why there are none."""

    inputs: Array | None = None
    iterations: int = 0
    seconds: float = 0.0
    complaint: str = ""

    def judged(self, choice: Choice) -> "Attempt":
        """With a complaint also if the acceptance rule found fault with its inputs."""
        if self.inputs is None or OPTIMISER in choice.admissible:
            return self
        if OPTIMISER in choice.tried:
            return self._replace(complaint="the solver's plan failed the hard checks")
        return self._replace(complaint="the solver's inputs are malformed or beyond their limits")


UNTRIED = Attempt()


def attempt(problem: LocalProblem, solver: Solver) -> Attempt:
    """It never raises: the shift is still there to be flown."""
    began = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            answer, iterations = solver(problem)
        if answer is not None:
            return Attempt(np.array(answer, dtype=float), int(iterations), time.perf_counter() - began)
        complaint = "the solver gave no answer in time"
    except Exception as error:
        complaint = f"the solver raised {error!r}"
    return Attempt(seconds=time.perf_counter() - began, complaint=complaint)


def admissible_plan(problem: LocalProblem, inputs: Array | None) -> Plan | None:
    """The plan that `inputs` fly, if it passes the acceptance rule, whatever it costs."""
    with np.errstate(all="ignore"):
        plan = None if inputs is None else rolled_out(problem.limits, problem.shift.states[0], inputs)
        if plan and OPTIMISER in accept(problem.allowance, {OPTIMISER: plan}, problem.objective.value).admissible:
            return plan
    return None
