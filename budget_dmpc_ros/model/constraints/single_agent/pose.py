"""A constraint that is given by one function of the pose, from which all its checks and rows follow."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from budget_dmpc_ros.geometry.arcs import Breaches, ErrorBounds, find_breaches, lipschitz_lower_bounds
from budget_dmpc_ros.geometry.curves import basis, second_derivative_bound
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.single_agent.base import (
    AgentConstraint,
    Tightening,
    TrueSample,
    breaches_by_agent,
)
from budget_dmpc_ros.model.orbit.hcw import HcwSolution, OrbitPaths
from budget_dmpc_ros.model.solver_rows import StateRows, TrustRegion

CHORDS = 256  # into which the path of each stage is cut, for a plan that ends on an ellipse


@dataclass(frozen=True)
class PoseConstraint(AgentConstraint):
    """The base class of a constraint g(pose) ≤ 0 on one agent that is given by a single Lipschitz function g.

    All its checks, its margin and its solver rows follow from g, which must be smooth where it is near zero.

    A kind is a frozen dataclass that sets `name`, `per_metre` and `per_radian`, and defines `value`. Moving the agent
    by d metres and turning it by θ radians must change g by at most `per_metre` d + `per_radian` θ. The certificate
    rests on that, and loading a scenario tests it by sampling. A field that is a vector is kept as a tuple.

    Plans keep g + `margin` ≤ 0 at the samples. The true path is tested against g ≤ 0 at every instant.
    """

    per_metre: ClassVar[float] = 0.0
    per_radian: ClassVar[float] = 0.0
    margin: float = field(default=0.0, kw_only=True)

    @abstractmethod
    def value(self, states: Array) -> Array:
        """Return g, (...,), at `states`, (..., 13). Velocities and rates must not matter."""

    def __post_init__(self) -> None:
        are_valid = min(self.per_metre, self.per_radian) >= 0 and self.per_metre + self.per_radian > 0
        if not are_valid:
            raise ValueError(f"{type(self).__name__} needs a positive per_metre or per_radian, and no negative one")

        # Agents with equal constraints are tested together, which needs a hash.
        for parameter in dataclasses.fields(self):
            value = getattr(self, parameter.name)
            if isinstance(value, list | np.ndarray):
                object.__setattr__(self, parameter.name, tuple(value))

    @property
    def limits_translation(self) -> bool:
        return self.per_metre > 0

    def tightened(self, margins: Tightening) -> "PoseConstraint":
        return dataclasses.replace(self, margin=self.margin + margins.pose(self.per_metre, self.per_radian))

    def excess(self, states: Array, tolerance: float) -> Array:
        return self.value(states[..., 1:, :]).max(axis=-1) + self.margin - tolerance

    def excess_on_orbits(self, paths: OrbitPaths, orbits: HcwSolution, tolerance: float) -> Array:
        """Bound g on the chords of each piece of the path, at the attitude with which that piece ends."""
        phases = np.linspace(paths.spans[:, 0], paths.spans[:, 1], CHORDS + 1, axis=-1)
        points = basis(phases) @ paths.flown
        piece_ends = np.concatenate([paths.states[..., 1:, :], paths.states[..., -1:, :]], axis=-2)
        states = np.repeat(piece_ends[..., None, :], CHORDS + 1, axis=-2)
        states[..., POSITION] = points
        values = self.value(states)

        chord_lengths = norm(np.diff(points, axis=-2))
        on_chords = (values[..., :-1] + values[..., 1:] + self.per_metre * chord_lengths) / 2
        sags = second_derivative_bound(paths.flown) * (phases[:, 1] - phases[:, 0]) ** 2 / 8
        highest = on_chords.max(axis=-1) + self.per_metre * sags
        return highest.max(axis=-1) + self.margin - tolerance

    def breaches(self, sample: TrueSample) -> Breaches:
        """Between two instants, g rises above its mean at both by at most half of what its constants allow."""
        motion = sample.motion
        agents = sample.agents
        parts = []
        if self.per_metre:
            parts.append((self.per_metre, motion.positions))
        if self.per_radian:
            parts.append((self.per_radian, motion.turns))

        # The constants turn the lengths and the errors of the curves into bounds on the change and the error of g.
        max_change = np.zeros(len(agents))
        floor = np.zeros(len(agents))
        bulge = np.zeros(len(agents))
        for constant, arcs in parts:
            max_change += constant * arcs.length_bound[agents]
            floor += constant * arcs.error.floor[agents]
            bulge += constant * arcs.error.bulge[agents]

        def clearances(rows: Indices, shares: Array) -> tuple[Array, Array]:
            queries = zip(agents[rows].tolist(), shares, strict=True)
            poses = [motion.poses(agent, own_shares) for agent, own_shares in queries]
            values = -self.value(np.array(poses))
            return lipschitz_lower_bounds(values, max_change[rows, None], shares), values

        return breaches_by_agent(find_breaches(clearances, ErrorBounds(floor, bulge)), agents)

    def refusal_reason(self, state: Array) -> str:
        excess = float(self.value(state)) + self.margin
        if excess <= 0:
            return ""
        return f"it breaks its {self.name} constraint by {excess:.3g}, counting a margin of {self.margin:.3g}"

    def state_rows(self, trust_region: TrustRegion) -> list[StateRows]:
        max_change = 0.0
        if self.per_metre:  # the trust region may be infinite, and zero times that is NaN
            max_change += self.per_metre * trust_region.metres
        if self.per_radian:
            max_change += self.per_radian * trust_region.radians

        values = self.value(trust_region.shift[1:])
        stages = np.flatnonzero(values + max_change > -self.margin)
        if not len(stages):
            return []

        bounds = np.full(len(stages), -self.margin)
        if trust_region.is_recovering:
            bounds = np.maximum(bounds, values[stages])
        return [StateRows(stages, self.value, bounds)]
