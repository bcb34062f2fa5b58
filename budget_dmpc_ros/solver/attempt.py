"""One call of a solver, which may fail in any way without harm to the agent."""

import time
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.acceptance import OPTIMISER, AcceptedPlan, accept, roll_out_inputs
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.problem import LocalProblem, Solver

FAILED_HARD_CHECKS = "the solver's plan failed the hard checks"


class SolveAttempt(NamedTuple):
    """The outcome of one call of a solver: the inputs that it found, or the reason why it failed.

    Attributes:
        inputs: The solver's answer, (H, 6), or None if it gave none.
        iterations: The iterations that the solver took.
        seconds: The wall time of the call.
        failure_reason: Why there is no usable answer. Empty if there is one, or if no solve was needed.
    """

    inputs: Array | None = None
    iterations: int = 0
    seconds: float = 0.0
    failure_reason: str = ""

    def with_verdict(self, accepted: AcceptedPlan) -> "SolveAttempt":
        """Return this attempt, with a failure reason if the acceptance rule rejected its inputs."""
        if self.inputs is None or OPTIMISER in accepted.admissible:
            return self
        if OPTIMISER in accepted.tried:
            return self._replace(failure_reason=FAILED_HARD_CHECKS)
        return self._replace(failure_reason="the solver's inputs are malformed or beyond their limits")


NOT_ATTEMPTED = SolveAttempt()


def attempt_solve(problem: LocalProblem, solver: Solver) -> SolveAttempt:
    """Call the solver and time it. An exception becomes a failure reason, since the shift can still be flown."""
    start_time = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            answer, iterations = solver(problem)
        if answer is not None:
            return SolveAttempt(np.array(answer, dtype=float), int(iterations), time.perf_counter() - start_time)
        failure_reason = "the solver gave no answer in time"
    except Exception as error:
        failure_reason = f"the solver raised {error!r}"
    return SolveAttempt(seconds=time.perf_counter() - start_time, failure_reason=failure_reason)


def admissible_plan(problem: LocalProblem, inputs: Array | None) -> Plan | None:
    """Return the plan that `inputs` give if it passes the acceptance rule's checks, whatever it costs; else None."""
    if inputs is None:
        return None
    with np.errstate(all="ignore"):
        plan = roll_out_inputs(problem.limits, problem.shift.states[0], inputs)
        if not plan:
            return None
        verdict = accept(problem.feasible_set, {OPTIMISER: plan}, problem.objective.value)
    return plan if OPTIMISER in verdict.admissible else None
