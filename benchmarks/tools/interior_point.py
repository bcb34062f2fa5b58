"""CasADi's interior-point solvers, Fatrop and Ipopt, on a local problem."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from benchmarks.tools.multiple_shooting import MultipleShooting
from budget_dmpc_ros.solver.problem import Solution


@dataclass(frozen=True)
class Tuning:
    """An interior-point method's convergence tolerance, and its first barrier parameter."""

    tolerance: float
    barrier: float


class InteriorPointSolver:
    """The `method` "fatrop" or "ipopt", set up for one program.

    Everything is built in advance, and arrays are passed through buffers, so that `solve` does nothing but solve.
    """

    def __init__(self, shooting: MultipleShooting, method: str, tuning: Tuning) -> None:
        self._shooting = shooting
        function = casadi.nlpsol("local", method, shooting.program, _options(shooting, method, tuning))
        self._arguments = {  # the buffer does not keep these alive
            "x0": shooting.guess,
            "p": shooting.parameter_values,
            "lbx": -shooting.bounds,
            "ubx": shooting.bounds,
            "lbg": np.where(shooting.is_equality, 0.0, -np.inf),
            "ubg": np.zeros(len(shooting.is_equality)),
        }
        self._unknowns = np.zeros(len(shooting.guess))
        self._buffer, self.solve = function.buffer()
        for name, array in self._arguments.items():
            self._buffer.set_arg(function.index_in(name), array.data)
        self._buffer.set_res(function.index_out("x"), self._unknowns.data)

    def solution(self) -> Solution:
        """Return the answer of the last `solve`."""
        return Solution(self._shooting.inputs(self._unknowns), int(self._buffer.stats()["iter_count"]))


def _options(shooting: MultipleShooting, method: str, tuning: Tuning) -> dict[str, Any]:
    casadi_options = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
    method_options = {
        "print_level": 0,
        "max_iter": 200,
        "tol": tuning.tolerance,
        "mu_init": tuning.barrier,
        "constr_viol_tol": shooting.problem.limits.tolerance,
    }
    if method == "fatrop":
        structure = {"structure_detection": "auto", "equality": shooting.is_equality}
        return {**casadi_options, **structure, "fatrop": method_options}
    return {**casadi_options, "ipopt": {**method_options, "sb": "yes"}}  # "sb" suppresses its banner
