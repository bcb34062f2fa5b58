"""The interface through which the SQP sees a smooth nonlinear program."""

from abc import ABC, abstractmethod

from budget_dmpc_ros.geometry.vectors import Array


class NonlinearProgram(ABC):
    """A smooth constrained optimisation problem, which holds its values at the point where it was last evaluated.

        minimise cost(u)  subject to  |u| ≤ limits,  values(u) ≤ 0,  residual(u) = 0

    Attributes:
        start: The first guess of the unknowns u.
        limits: The bound on the magnitude of each unknown.
        cost: The cost at the present point.
        values: The inequality constraints at the present point.
        leeway: For each inequality, the largest value that still meets the local problem's own constraint.
        activation_margin: For each inequality, the distance below zero within which it may soon be active.
        residual: The equality constraints at the present point.
    """

    start: Array
    limits: Array
    cost: float
    values: Array
    leeway: Array
    activation_margin: Array
    residual: Array

    @abstractmethod
    def evaluate(self, point: Array) -> None:
        """Set `cost`, `values` and `residual` for `point`."""

    @abstractmethod
    def derivatives(self) -> tuple[Array, Array]:
        """Return the cost's gradient and its Gauss-Newton Hessian at the present point."""

    @abstractmethod
    def jacobians(self) -> tuple[Array, Array]:
        """Return the Jacobians of `values` and of `residual` at the present point."""

    @abstractmethod
    def curvature(self, multipliers: Array) -> Array | float:
        """Return the convex constraints' share of the Lagrangian's Hessian. Call `jacobians` first."""
