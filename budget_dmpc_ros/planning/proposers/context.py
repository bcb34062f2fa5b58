"""The inputs and the output of guidance."""

from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.objective import Following
from budget_dmpc_ros.model.solver_rows import HalfSpaceRows
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.resolver import GoalResolver
from budget_dmpc_ros.planning.routes.roadmap_cache import RoadmapCache


@dataclass(frozen=True)
class ArrivalTolerances:
    """The thresholds by which an agent is judged to have arrived, or to be stuck."""

    position: float  # m between the plan and the goal
    attitude: float  # rad between the plan and the goal
    stuck_after: int  # samples without progress


class GuidanceContext(NamedTuple):
    """The constants that one agent's guidance is given before a run: its limits, its surroundings and the first goals.

    Attributes:
        agent: The agent's index.
        coupling: The fleet's edges.
        space: The box and the keep-outs, as the agent's plans must keep them.
        atlas: The roadmaps round the keep-outs.
        step_length: The furthest that the end of a plan moves in one sample, in metres.
        step_angle: The most that the end of a plan turns in one sample, in radians.
        speed_limit: The speed that plans may have, in m/s.
        rate_limit: The angular rate that plans may have, in rad/s.
        thrust: The acceleration that plans may use along each axis, in m/s².
        angular_acceleration: The one that plans may use about any axis, in rad/s².
        agility_ratio: The fleet's greatest such angular acceleration, over its least.
        input_limits: The largest box of inputs that plans may use, as its half-widths, (6,).
        dynamics: The model that plans follow.
        sample_time: In seconds.
        horizon: H, the stages in a plan.
        goal: The agent's first goal.
        resolver: Gives any agent's goal, resolved for the present sample.
        goals: The states of the whole fleet's first goals, (N, 13).
        landmarks: The positions that give the fleet's layout, (K, 3).
        planar: Whether the vehicles move on a table.
        seed: The scenario's random seed.
        arrival: When the agent has arrived, or is stuck.
    """

    agent: int
    coupling: Coupling
    space: FreeSpace
    atlas: RoadmapCache
    step_length: float
    step_angle: float
    speed_limit: float
    rate_limit: float
    thrust: float
    angular_acceleration: float
    agility_ratio: float
    input_limits: Array
    dynamics: Dynamics
    sample_time: float
    horizon: int
    goal: Goal
    resolver: GoalResolver
    goals: Array
    landmarks: Array
    planar: bool
    seed: int
    arrival: ArrivalTolerances


class GuidanceTarget(NamedTuple):
    """The output of guidance for one sample: the reference that the cost pulls the plan towards, and extra constraints.

    Attributes:
        target: The reference: one state, (13,), or a state for each stage, (H + 1, 13).
        remaining: How far the current plan has to go, in metres, a turn included. The budget rule is told this.
        clearance: The slack that the agent would like to keep in each of Q constraints to each of n neighbours, (Q, n),
            or None.
        moving: Whether translation, and whether rotation, is worth optimising.
        avoid: Half-spaces that the solver is to keep, beside what the certificate requires.
        following: Given if the plan is to follow the target, with its velocities and rates, and not to rest at it.
        is_pointing: Whether the target's attitudes lie along a line of sight, which the plan is to keep to closely.
        note: What the operator should be told in this sample, if anything.
    """

    target: Array
    remaining: float
    clearance: Array | None = None
    moving: tuple[bool, bool] = (True, True)
    avoid: HalfSpaceRows | None = None
    following: Following | None = None
    is_pointing: bool = False
    note: str = ""
