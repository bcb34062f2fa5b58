"""The settings of the optimisers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverSettings:
    """Which optimiser solves the local problem, and when it stops."""

    method: str  # "gauss_newton" or "slsqp"
    iterations: int  # the most in one solve
    tolerance: float  # SLSQP's function tolerance
