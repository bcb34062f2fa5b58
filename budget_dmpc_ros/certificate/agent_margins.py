"""The margins by which each agent's own constraints are tightened for its plans."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from budget_dmpc_ros.certificate.headroom import Headroom
from budget_dmpc_ros.certificate.margins import Margins
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.constraints.single_agent.base import AgentConstraint
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentMargins:
    """The safety margins by which one agent's own constraints are tightened for its plans.

    Each kind of constraint calls the method that suits it. See `Tightening`, the interface that this implements.

    Attributes:
        margins: Those that the certificate needs.
        headroom: Further margins that let a healthy vehicle pass the test of its true path.
        agent: The agent's index.
        radius: Of its vehicle, in metres.
        bandwidth: Of its tracking law, in rad/s.
        mean_motion: In rad/s.
        furthest: The distance from the origin of its furthest start or goal, in metres, if the chart is curved.
    """

    margins: Margins
    headroom: Headroom
    agent: int
    radius: float
    bandwidth: float
    mean_motion: float
    furthest: float

    def pose(self, per_metre: float, per_radian: float) -> float:
        """Return the margin of a constraint on the pose that has these Lipschitz constants.

        It covers the offset, the tracking bounds, the bends of the path and of the turn, and the chart's displacement.
        """
        margins = self.margins
        reach = max(float(norm(states[self.agent, POSITION])) for states in self.headroom.formations)
        distance = margins.position + margins.bend(1, reach) + margins.chart.max_displacement(reach)
        angle = margins.attitude + self.headroom.turn_bend
        return margins.offset + per_metre * distance + per_radian * angle

    def keep_outs(self, space: FreeSpace) -> FreeSpace:
        """Return the free space with each keep-out grown by the vehicle's radius and the margin."""
        grown = tuple(self.shapes(shapes.grown(self.radius)) for shapes in space.keep_outs)
        return dataclasses.replace(space, keep_outs=grown)

    def shapes(self, shapes: KeepOutShapes) -> KeepOutShapes:
        """Return the shapes grown by the margin alone."""
        return self.margins.grow_shapes(shapes)

    def box(self, box: KeepInBox) -> KeepInBox:
        """Return the box that the agent's plans must stay in."""
        shrunk = self.margins.shrink_box(box, self.radius)
        return shrunk if self.radius else self.headroom.tightened_box(shrunk)

    def speed(self, limit: float) -> float:
        """Return the fastest that the agent's plans may fly under the user's `limit`, in m/s."""
        tracked = self.margins.tracked_speed(
            limit, bandwidth=self.bandwidth, mean_motion=self.mean_motion, furthest=self.furthest
        )
        return self.headroom.speed_limit(self.agent, tracked)

    def rate(self, limit: float) -> float:
        """Return the fastest that the agent's plans may turn under the user's `limit`, in rad/s."""
        return self.headroom.rate_limit(self.agent, limit)


def tighten_constraints(
    constraints: Sequence[Sequence[AgentConstraint]], margins: Sequence[AgentMargins]
) -> list[tuple[AgentConstraint, ...]]:
    """Return each agent's constraints as its plans must keep them.

    A constraint that the fleet shares, such as the keep-outs, is tightened once for all vehicles of one radius.
    """
    shared: dict[tuple[AgentConstraint, float], AgentConstraint] = {}

    def tightened(constraint: AgentConstraint, own: AgentMargins) -> AgentConstraint:
        if not constraint.is_shared:
            return constraint.tightened(own)
        key = (constraint, own.radius)
        if key not in shared:
            shared[key] = constraint.tightened(own)
        return shared[key]

    return [
        tuple(tightened(constraint, own) for constraint in stated)
        for stated, own in zip(constraints, margins, strict=True)
    ]
