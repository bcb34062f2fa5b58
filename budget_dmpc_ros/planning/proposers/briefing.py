"""What guidance is told, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.regions import Planes
from budget_dmpc_ros.model.space import Space
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.routes.atlas import Atlas


@dataclass(frozen=True)
class ArrivalTolerances:
    """When an agent has arrived, and when it is stuck."""

    position: float  # m between the plan and the goal
    attitude: float  # rad between the plan and the goal
    stuck_after: int  # samples without progress


class Briefing(NamedTuple):
    """What one agent's guidance knows before a run."""

    agent: int
    coupling: Coupling
    space: Space
    atlas: Atlas
    stride: float  # the furthest that the end of a plan moves in one sample
    turn: float  # and turns
    speed: float  # that plans may have
    thrust: float  # that plans may use along each axis
    sample_time: float
    horizon: int
    goal: Goal  # the agent's first
    goals: Array  # the states of the fleet's first goals, (N, 13)
    landmarks: Array  # the positions that give the fleet's layout, (K, 3)
    planar: bool
    seed: int
    arrival: ArrivalTolerances


class Aim(NamedTuple):
    """What the cost pulls a plan towards: the `target`, one state or a trajectory, `remaining` from the shift."""

    target: Array
    remaining: float
    room: Array | None = None  # (Q, n): the reserve to keep on each edge to each neighbour last seen
    moving: tuple[bool, bool] = (True, True)  # whether translation and rotation are worth optimising
    avoid: Planes | None = None  # that the solver is to keep, beside what the certificate requires
