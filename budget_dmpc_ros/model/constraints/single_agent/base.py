"""The interface of a constraint on one agent, and the values that such a constraint is given.

The scenario builds each constraint as the user states it, and the true paths are tested against that. Plans are
checked against its `tightened` copy, which also gives the solver its rows and judges starts and goals.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from budget_dmpc_ros.geometry.arcs import Breaches, PolynomialArcs
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.solver_rows import PositionRows, StateRows, TrustRegion


class Tightening(Protocol):
    """The interface through which a constraint gets its safety margins from the certificate.

    One agent's plans keep these margins, so that its true path keeps the user's limits despite tracking error.
    """

    def pose(self, per_metre: float, per_radian: float) -> float:
        """Return the margin on a function of the pose that has these Lipschitz constants, in the function's unit."""

    def keep_outs(self, space: FreeSpace) -> FreeSpace:
        """Return the keep-outs, grown so that the whole vehicle stays outside them."""

    def shapes(self, shapes: KeepOutShapes) -> KeepOutShapes:
        """Return the shapes, grown so that the vehicle's centre stays outside them."""

    def box(self, box: KeepInBox) -> KeepInBox:
        """Return the box, shrunk so that the whole vehicle stays inside it."""

    def speed(self, limit: float) -> float:
        """Return the part of a limit on the speed that plans may use, in m/s."""

    def rate(self, limit: float) -> float:
        """Return the part of a limit on the angular rate that plans may use, in rad/s."""


class TrueMotion(Protocol):
    """The interface to the true motion of N vehicles through one sample, as curves with bounds on their errors."""

    @property
    def positions(self) -> PolynomialArcs:
        """The positions, in metres."""

    @property
    def velocities(self) -> PolynomialArcs:
        """The velocities, in m/s."""

    @property
    def turns(self) -> PolynomialArcs:
        """The attitudes, as rotation vectors from those at the start of the sample."""

    @property
    def rates(self) -> PolynomialArcs:
        """The angular rates, in rad/s along the body's axes."""

    @property
    def rate_bounds(self) -> Array:
        """A bound on the length of each vehicle's rate, (N,), that costs less to find than `rates`."""

    def poses(self, body: int, shares: Array) -> Array:
        """Return one vehicle's estimated poses at some `shares` of the sample, (K,), as states at rest, (K, 13)."""


class TrueSample(NamedTuple):
    """The data with which one constraint is tested on one sample of the vehicles' true flight.

    Attributes:
        motion: That of the whole fleet.
        agents: The numbers of the agents that have the constraint and whose states are known, (n,). It is not empty.
        radii: Those of all the vehicles, (N,), in metres.
        tolerance: The τ to which plans keep their limits.
    """

    motion: TrueMotion
    agents: Indices
    radii: Array
    tolerance: float


class AgentConstraint(ABC):
    """The base class of a constraint on the states of a single agent, such as a speed limit or a keep-out.

    Each kind is a frozen dataclass. Agents whose constraints are equal are tested together.

    Attributes:
        name: The name of its check on plans, in messages and in the audit's findings.
        is_escapable: Whether a plan that starts in breach of it can be steered back.
        is_shared: Whether its margins are the same for all vehicles of one radius, which then share a tightened copy.
    """

    name: ClassVar[str]
    is_escapable: ClassVar[bool] = True
    is_shared: ClassVar[bool] = False

    @property
    def violation_name(self) -> str:
        """The name of what a true path is said to have broken."""
        return self.name

    @property
    def state_key(self) -> str:
        """The scenario key, within a start or a goal, to which a refusal points."""
        return "position" if self.limits_translation else "orientation_xyzw"

    @property
    def limits_translation(self) -> bool:
        """Whether the constraint depends on the position or the velocity."""
        return True

    # The certificate rests on these.

    @abstractmethod
    def tightened(self, margins: Tightening) -> "AgentConstraint":
        """Return the constraint that plans must keep, so that the true path keeps this one."""

    @abstractmethod
    def excess(self, states: Array, tolerance: float) -> Array:
        """Return how far plans, (..., H + 1, 13), exceed the limit, (...,). Zero or less passes, and NaN does not."""

    @abstractmethod
    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        """Return the `excess` of plans that end on ellipses: along their exact paths, and then for ever."""

    @abstractmethod
    def breaches(self, sample: TrueSample) -> Breaches:
        """Return the agents whose true paths are not shown to keep the limit. The rows are the agents' numbers."""

    # These shape only what is proposed, refused and drawn.

    @abstractmethod
    def refusal_reason(self, state: Array) -> str:
        """Return why a start or a goal, (13,), breaks the limit, in words that begin with "it"; or nothing."""

    def state_rows(self, trust_region: TrustRegion) -> list[StateRows]:
        """Return rows of any form, for the stages that can reach the limit. The SQP takes them; the kernel does not."""
        return []

    def position_regions(self, trust_region: TrustRegion) -> list[PositionRows]:
        """Return balls and half-spaces for the positions. The kernel takes these."""
        return []

    @property
    def speed_limit(self) -> float:
        """The speed that the constraint allows everywhere, in m/s. The kernel and the guidance take this."""
        return math.inf

    @property
    def rate_limit(self) -> float:
        """The angular rate that the constraint allows everywhere, in rad/s. The kernel and the guidance take this."""
        return math.inf

    def restrict(self, space: FreeSpace) -> FreeSpace:
        """Return what the constraint leaves of the `space` through which routes are searched."""
        return space

    def drawing(self, places: Array) -> Array:
        """Return triangles, (m, 3, 3), that show the constraint near the `places` of a start and a goal, (2, 3).

        The box and the keep-outs give none, since they are drawn once with the world.
        """
        return np.empty((0, 3, 3))


def breaches_by_agent(found: Breaches, agents: Indices) -> Breaches:
    """Return breaches with agents' numbers for rows, where tested curve i belongs to agent `agents[i]`."""
    if not len(found.rows):
        return found
    return Breaches(agents[found.rows], found.depths, found.is_certain)
