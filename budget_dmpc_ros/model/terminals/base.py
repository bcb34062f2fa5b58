"""What every kind of terminal set provides: its law, its checks, its cost, and its rows for the solver."""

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
BOUNDING_SPHERE_SIZE = 7


class TerminalRows(NamedTuple):
    """The last stage as a solver sees it. Its error e from the aim costs eᵀ `matrix` e, and that is at most `level`."""

    is_stationary: bool  # velocity and rate are zero there
    pose_stages: float  # its pose costs as much as that of this many other stages
    matrix: Array | None
    level: float
    accuracy: float  # the share of the cost to which the problem is worth solving


@dataclass(frozen=True, eq=False)
class Terminal(ABC):
    """One vehicle's terminal set and law. `limits` bounds each component of the input. A fleet has one kind."""

    dynamics: Dynamics
    input_limits: Array
    goal_change_refusal: ClassVar[str] = ""  # why goals cannot change in flight, if they cannot
    ends_at_rest: ClassVar[bool] = False  # a plan that is not changed stays within its `outline`, and can be `aged`
    brakes_to_safety: ClassVar[bool] = True  # a vehicle without a plan is safest if it stops in the Hill frame

    # The certificate rests on these.

    @abstractmethod
    def law(self, state: Array) -> Array:
        """The terminal controller κ, projected onto the input box."""

    @abstractmethod
    def excess(self, state: Array) -> Array:
        """How far states lie outside the terminal set; not positive inside it."""

    @abstractmethod
    def checks(self, states: Array, tolerance: float) -> dict[str, Array]:
        """By name, how far plans (..., H + 1, 13) are beyond each condition of this kind and its tolerance."""

    @abstractmethod
    def preserves_edge(self: Kind, edge: Edge, other: Kind, agent: int, neighbour: int) -> bool:
        """Whether the stages that this agent's and the `other`'s shifts append keep `edge` without being checked."""

    def extend(self, state: Array) -> tuple[Array, Array]:
        """The state and input that a shift appends to a plan that ends at `state`."""
        command = self.law(state)
        return self.dynamics.step(state, command), command

    def roll_out(self, state: Array, horizon: int) -> tuple[Array, Array]:
        """States and inputs of the terminal law flown from `state`."""
        states, inputs = [state], []
        for _ in range(horizon):
            inputs.append(self.law(states[-1]))
            states.append(self.dynamics.step(states[-1], inputs[-1]))
        return np.array(states), np.array(inputs)

    def successors(self: Kind, ends: Array, owners: Sequence[Kind]) -> Array:
        """The states that `extend` appends to plans that end at `ends`, each under the terminal of its owner."""
        return np.array([owner.extend(end)[0] for end, owner in zip(ends, owners, strict=True)])

    def propagate(self, states: Array, samples: int) -> Array:
        """Return where states, (..., 13), on which the law has settled are after so many more samples."""
        return states

    @property
    def extension_error(self) -> float:
        """The most by which an appended stage may differ from what its input flies."""
        return 0.0

    def correct_last_input(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """A rolled-out plan, with its last input corrected if solvers cannot meet the set exactly by themselves."""
        return states, inputs

    def candidates(self, state: Array, horizon: int) -> dict[str, tuple[Array, Array]]:
        """Plans, by name, to try beside the solver's. Their states must be what their inputs fly from `state`."""
        return {}

    def shifted_by(self, states: Array, age: int) -> Array | None:
        """A plan after `age` shifts. None unless every later plan is within its chain's budgets of that."""
        return None

    def bounding_sphere(self, states: Array) -> Array:
        """A ball, x y z radius, that holds a plan and all its shifts, and the plan's end. Empty if none is known."""
        return np.empty((*states.shape[:-2], 0))

    def max_goal_distance(self, horizon: int) -> float:
        """The furthest from its goal that an admissible plan can be."""
        return math.inf

    # These only shape what is proposed.

    @abstractmethod
    def cost(self, end: Array, pose_cost: Array) -> Array:
        """The terminal cost of plans whose last states are `end`, where the stage cost's pose terms are `pose_cost`."""

    @abstractmethod
    def centre(self, end: Array) -> Array:
        """The middle of the part of the set that is nearest the state `end`."""

    @property
    @abstractmethod
    def rows(self) -> TerminalRows:
        """Its cost and constraint on the last stage."""

    def position_regions(self, reach: TrustRegion) -> list[PositionRows]:
        """Where the positions may go."""
        return []

    def attitude_regions(self, reach: TrustRegion) -> list[BallRows]:
        """Where the attitudes may go."""
        return []

    def rest_refusal_reason(self, position: Array) -> str:
        """Return why no plan can end at rest at a `position`, (3,), whatever is in the way; or nothing."""
        return ""

    def closed_paths(self, states: Array, points: int) -> Array | None:
        """Return the paths, (n, points, 3), that states in the set, (n, 6), fly for ever. None if they stay put."""
        return None

    def residual_speed(self, end: Array) -> float:
        """The speed that a plan which ends at `end` has yet to shed before it can reach the set."""
        return 0.0
