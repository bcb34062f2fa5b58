"""What guidance is told, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache


@dataclass(frozen=True)
class ArrivalTolerances:
    """When an agent has arrived, and when it is stuck."""

    position: float  # m between the plan and the goal
    attitude: float  # rad between the plan and the goal
    stuck_after: int  # samples without progress


class GuidanceContext(NamedTuple):
    """What one agent's guidance knows before a run."""

    agent: int
    coupling: Coupling
    space: FreeSpace
    atlas: RoadmapCache
    step_length: float  # the furthest that the end of a plan moves in one sample
    step_angle: float  # and turns
    speed_limit: float  # that plans may have
    thrust: float  # that plans may use along each axis
    sample_time: float
    horizon: int
    goal: Goal  # the agent's first
    goals: Array  # the states of the fleet's first goals, (N, 13)
    landmarks: Array  # the positions that give the fleet's layout, (K, 3)
    planar: bool
    seed: int
    arrival: ArrivalTolerances


class GuidanceTarget(NamedTuple):
    """What the cost pulls a plan towards: the `target`, one state or a trajectory, `remaining` from the shift."""

    target: Array
    remaining: float
    clearance: Array | None = None  # (Q, n): the reserve to keep on each edge to each neighbour last seen
    moving: tuple[bool, bool] = (True, True)  # whether translation and rotation are worth optimising
    avoid: HalfSpaceRows | None = None  # that the solver is to keep, beside what the certificate requires
