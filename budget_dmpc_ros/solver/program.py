"""A smooth program, as the SQP sees it."""

from abc import ABC, abstractmethod

from budget_dmpc_ros.geometry.vectors import Array


class NonlinearProgram(ABC):
    """min cost(u) with |u| ≤ `limits`, `values` ≤ 0 and `residual` = 0. `move` evaluates it at one point.

    A value up to its `leeway` still meets the problem's own constraint; one above minus its `reach` may soon be active.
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
        """The cost's gradient and its Gauss-Newton Hessian."""

    @abstractmethod
    def jacobians(self) -> tuple[Array, Array]:
        """Those of `values` and of `residual`."""

    @abstractmethod
    def curvature(self, multipliers: Array) -> Array | float:
        """The convex constraints' share of the Lagrangian's Hessian. Call `jacobians` first."""
