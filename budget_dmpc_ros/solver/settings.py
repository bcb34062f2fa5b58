"""The settings of the optimisers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverSettings:
    """The choice of optimiser for the local problem, and the conditions on which it stops."""

    method: str  # "gauss_newton" or "slsqp"
    iterations: int  # the most in one solve
    tolerance: float  # SLSQP's function tolerance
