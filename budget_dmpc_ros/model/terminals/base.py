"""The interface of a terminal set: its control law, its checks, its cost, and its rows for the solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.solver_rows import BallRows, PositionRows, TrustRegion

Kind = TypeVar("Kind", bound="Terminal")
BOUNDING_SPHERE_SIZE = 7  # numbers: the sphere's centre and radius, and the position at which the plan ends


class TerminalRows(NamedTuple):
    """The terminal cost and the terminal constraint, in the form in which a solver takes them.

    Attributes:
        is_stationary: Whether the velocity and the rate must be zero at the last stage.
        pose_stages: The last pose costs as much as the poses of this many other stages.
        matrix: P, (12, 12), or None. The last state's error e from the aim costs eᵀ P e.
        level: The most that eᵀ P e may be.
        accuracy: The share of the cost to which the problem is worth solving.
    """

    is_stationary: bool
    pose_stages: float
    matrix: Array | None
    level: float
    accuracy: float


@dataclass(frozen=True, eq=False)
class Terminal(ABC):
    """The MPC terminal set of one vehicle, where its plans must end, with the control law that keeps it there.

    The law lets a plan be extended for ever, so that the last plan, one sample later, is always a valid plan. A whole
    fleet has one kind.

    Attributes:
        dynamics: The vehicle's prediction model.
        input_limits: The bound on each component of the law's input, (6,).
        goal_change_refusal: Why goals cannot change in flight, or empty if they can.
        ends_at_rest: Whether a plan that is not changed stays within its `bounding_sphere`, and has a `shifted_by`.
        brakes_to_safety: Whether a vehicle without a plan is safest if it stops in the Hill frame.
    """

    dynamics: Dynamics
    input_limits: Array
    goal_change_refusal: ClassVar[str] = ""
    ends_at_rest: ClassVar[bool] = False
    brakes_to_safety: ClassVar[bool] = True

    # The certificate rests on these.

    @abstractmethod
    def law(self, state: Array) -> Array:
        """Return the input of the terminal controller κ at `state`, clipped to the `input_limits`."""

    @abstractmethod
    def excess(self, state: Array) -> Array:
        """Return how far states, (..., 13), lie outside the terminal set, (...,). It is not positive inside."""

    @abstractmethod
    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        """Return, by name, how far plans, (..., H + 1, 13), exceed each of this kind's conditions and its tolerance."""

    @abstractmethod
    def preserves_edge(self: Kind, edge: Edge, other: Kind, agent: int, neighbour: int) -> bool:
        """Return whether the stages that two agents' shifts append keep an `edge`, so that they need no check.

        This terminal set is that of `agent`, and `other` is that of `neighbour`.
        """

    def extend(self, state: Array) -> tuple[Array, Array]:
        """Return the state and the input that a shift appends to a plan that ends at `state`."""
        command = self.law(state)
        return self.dynamics.step(state, command), command

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """Return the states, (H + 1, 13), and the inputs, (H, 6), of the terminal law flown from `state`."""
        states = [state]
        inputs = []
        for _ in range(horizon):
            command = self.law(states[-1])
            inputs.append(command)
            states.append(self.dynamics.step(states[-1], command))
        return np.array(states), np.array(inputs)

    def successors(self: Kind, ends: Array, owners: Sequence[Kind]) -> Array:
        """Return the states that `extend` appends to n plans' last states, (n, 13), each under its owner's law."""
        return np.array([owner.extend(end)[0] for end, owner in zip(ends, owners, strict=True)])

    def propagate(self, states: Array, samples: int) -> Array:
        """Return where states, (..., 13), on which the law has settled are after so many more `samples`."""
        return states

    @property
    def extension_error(self) -> float:
        """The most by which an appended state may differ from the state that its input flies."""
        return 0.0

    def correct_last_input(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return a rolled-out plan, with its last input corrected if a solver cannot meet the set exactly by itself."""
        return states, inputs

    def candidates(self, state: Array, horizon: int) -> dict[str, tuple[Array, Array]]:
        """Return plans, by name, to try beside the solver's. Each must be what its inputs fly from `state`."""
        return {}

    def shifted_by(self, states: Array, age: int) -> Array | None:
        """Return the states of a plan after `age` shifts.

        Return None unless every later plan of its chain is within the sum of the chain's budgets of that result.
        """
        return None

    def bounding_sphere(self, states: Array) -> Array:
        """Return a sphere that holds each plan, (..., H + 1, 13), and all its shifts.

        Returns:
            The centre, the radius, and the position at which the plan ends, (..., 7). If no sphere is known, (..., 0).
        """
        return np.empty((*states.shape[:-2], 0))

    def max_goal_distance(self, horizon: int) -> float:
        """Return the furthest from its goal that an admissible plan can be, in metres."""
        return math.inf

    # These only shape what is proposed.

    @abstractmethod
    def cost(self, end: Array, pose_cost: Array) -> Array:
        """Return the terminal cost of plans, from their last states and the pose terms of the stage cost there."""

    @abstractmethod
    def centre(self, end: Array) -> Array:
        """Return the state in the middle of the part of the set that is nearest to the state `end`."""

    @property
    @abstractmethod
    def rows(self) -> TerminalRows:
        """The cost and the constraint on the last stage, for the solver."""

    def position_regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        """Return any further rows for the solver on the positions."""
        return []

    def attitude_regions(self, trust_region: TrustRegion) -> list[BallRows]:
        """Return any further rows for the solver on the attitudes."""
        return []

    def rest_refusal_reason(self, position: Array) -> str:
        """Return why no plan can end at rest at a `position`, (3,), whatever is in the way; or nothing."""
        return ""

    def closed_paths(self, states: Array, points: int) -> Array | None:
        """Return the paths, (n, points, 3), that states in the set, (n, 6), fly for ever. None if they stay put."""
        return None

    def residual_speed(self, end: Array) -> float:
        """Return the speed, in m/s, that a plan with the last state `end` has yet to shed to reach the set."""
        return 0.0
