"""Where an agent aims, and how much room it keeps. This shapes only the cost and spare margins, never safety.

The end of a plan advances by one budget a sample, so it is steered like a point, round the ends of the others' plans.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.scenario.formation import Formation

LEAD = 4.0  # budgets between the end of the plan and its aim
ROOM = 2.0  # budgets of reserve that an unhurried agent keeps
SIGHT = 12.0  # budgets ahead at which obstacles count
SIDE_COST = 0.9  # rad of detour worth taking to pass on the right
PATIENCE = 12  # samples without progress before an agent accepts half the room
MOST_HALVINGS = 7
# Breaks the tie of a half turn alike for every agent, so that a formation turns as one.
_HALF_TURN_AXIS = np.array([0.2357, 0.4714, 0.8498])


def _fan(planar: bool) -> tuple[Array, Array]:
    """Directions in the frame (ahead, right, up), with the cost of each."""
    swerve, roll = np.meshgrid(np.radians(np.arange(10, 151, 10)), np.radians(np.arange(0, 360, 180 if planar else 30)))
    swerve, roll = swerve.ravel(), roll.ravel()
    directions = np.column_stack([np.cos(swerve), np.sin(swerve) * np.cos(roll), np.sin(swerve) * np.sin(roll)])
    return directions, swerve + SIDE_COST * np.abs(np.sin(roll / 2))


def _axes(formation: Formation) -> Array:
    """The fleet's principal axes, thinnest first. "Right" is defined about them, so no Hill axis is favoured."""
    if formation.planar:
        return np.eye(3)[::-1]
    points = (
        formation.goals[:, POSITION]
        if formation.external
        else np.vstack([formation.starts, formation.goals])[:, POSITION]
    )
    spread = (points - points.mean(axis=0)).T @ (points - points.mean(axis=0))
    axes = np.linalg.eigh(spread + 1e-6 * (np.trace(spread) + 1) * np.diag([3.0, 2.0, 1.0]))[1].T
    return axes * np.copysign(1.0, axes @ _HALF_TURN_AXIS)[:, None]


class Guidance:
    """One agent's detours, and its memory of whether it is getting anywhere."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent = formation, agent
        self._fan, self._fan_cost = _fan(formation.planar)
        self._axes = _axes(formation)
        self._random = np.random.default_rng([formation.scenario.seed, 2, agent])
        self.retarget(formation.goals)
        self.restart()

    def retarget(self, goals: Array) -> None:
        """Take note of the fleet's goals, (N, 13)."""
        formation, agent = self._formation, self._agent
        self.goal, everyone = goals[agent], np.arange(formation.size)
        at_goals = [
            -e.margin - e.at(self.goal[None, None], goals[:, None], agent, everyone)[:, 0] for e in formation.edges
        ]
        self._goal_reserve = np.maximum(at_goals, 0.0)

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.idle, self._best, self._halvings, self._calm = 0, math.inf, 0, 0
        self._heading: Array | None = None
        self._roll = 0.0

    def note_progress(self, remaining: float) -> None:
        """Note how far the end of the plan is from the goal, after a sample in which it was free to move."""
        if remaining <= self._best - min(0.25 * self._formation.max_budget, 0.1 * remaining):
            self._best, self.idle, self._calm = remaining, 0, self._calm + 1
            if self._calm % (2 * PATIENCE) == 0:
                self._halvings = max(self._halvings - 1, 0)
            return
        self.idle, self._calm = self.idle + 1, 0
        if self.idle % PATIENCE == 0:
            self._halvings = min(self._halvings + 1, MOST_HALVINGS)
        if self.idle % (4 * PATIENCE) == 0:  # a symmetry that the rule does not break: choose another side by lot
            self._roll = (
                self._random.integers(2) * math.pi if self._formation.planar else self._random.uniform(0, 2 * math.pi)
            )
            self._heading = None

    def room(self, end: Array) -> Array:
        """The reserve to keep on each edge to each agent, (Q, N). Near the goal it is less than the goals leave."""
        formation, coupling = self._formation, self._formation.scenario.coupling
        wanted = min(ROOM * formation.max_budget, 0.6 * coupling.min_distance)
        wanted = min(wanted, ((coupling.max_distance or math.inf) - coupling.min_distance) / 4)
        allowed = 0.5 * self._goal_reserve
        allowed[0] = 0.8 * self._goal_reserve[0] + 0.3 * math.dist(end[POSITION], self.goal[POSITION])
        return np.minimum(wanted * formation.lipschitz[:, None], allowed) * 0.5**self._halvings

    def aim(self, end: Array, ends: Array, room: Array) -> Array:
        """The pose to pull towards, given the `ends` (n, 3) of others' plans and the `room` (n,) to keep there."""
        formation, space = self._formation, self._formation.workspace
        lead = LEAD * formation.max_budget
        position, to_goal = self.goal[POSITION], self.goal[POSITION] - end[POSITION]
        distance = math.hypot(*to_goal.tolist())
        if distance > 1e-3 * formation.max_budget:
            radii = formation.scenario.coupling.min_distance + formation.edges[0].margin + room
            if len(space.radii):
                ends = np.concatenate([ends, space.centers])
                radii = np.concatenate([radii, space.radii + 0.5 * formation.max_budget * 0.5**self._halvings])
            heading = self._steer(end[POSITION], to_goal / distance, distance, ends - end[POSITION], radii)
            position = end[POSITION] + min(distance, lead) * heading
        return at_rest(
            np.concatenate([position, self._turn(end[ATTITUDE], min(lead / formation.attitude_length, 1.0))])
        )

    def _turn(self, attitude: Array, most: float) -> Array:
        """An attitude at most `most` radians towards the goal's, so that the solver never meets a Log near π."""
        goal = self.goal[ATTITUDE]
        if abs(float(attitude @ goal)) >= math.cos(most / 2):
            return goal
        turn = so3.log(so3.multiply(goal, so3.inverse(attitude)))
        angle = float(norm(turn))
        if angle > math.pi - 0.02 and turn @ _HALF_TURN_AXIS < 0:
            turn = -turn
        return so3.multiply(so3.exp(turn * (most / angle)), attitude)

    def _steer(self, end: Array, ahead: Array, distance: float, offsets: Array, radii: Array) -> Array:
        """The cheapest direction whose ray is clear of the spheres at `offsets`."""
        formation = self._formation
        sight = min(distance, max(SIGHT * formation.max_budget, formation.scenario.coupling.min_distance))
        ranges = norm(offsets)
        near = ranges < sight + radii
        offsets, ranges, radii = offsets[near], ranges[near], radii[near]
        if not len(radii):
            self._heading = None
            return ahead
        # A sphere that holds the end, or only grazes the goal, must not bar every way.
        from_goal = norm(offsets - distance * ahead)
        radii = np.minimum(np.where(from_goal > 0.6 * radii, np.minimum(radii, from_goal), radii), ranges) * (1 - 1e-6)
        if _free_length(ahead[None], offsets, ranges, radii)[0] >= sight:
            self._heading = None
            return ahead
        up = self._axes[0] if abs(ahead @ self._axes[0]) < 0.9 else self._axes[1]
        right = _cross(ahead, up)
        right /= math.hypot(*right.tolist())
        right = math.cos(self._roll) * right + round(math.sin(self._roll), 12) * _cross(right, ahead)
        directions = self._fan @ np.array([ahead, right, _cross(right, ahead) * (not formation.planar)])
        shortfall = 1 - np.minimum(_free_length(directions, offsets, ranges, radii) / sight, 1.0)
        cost = self._fan_cost + 1.5 * (shortfall > 0) + 3 * shortfall
        if (box := formation.workspace.box) is not None:
            cost += 4.0 * (
                np.abs(end + 2 * formation.max_budget * directions) > np.maximum(box, np.abs(end) + 1e-9)
            ).any(axis=1)
        if self._heading is not None:
            cost += 0.5 * (1 - directions @ self._heading)
        self._heading = heading = directions[np.argmin(cost)]
        return heading


def _cross(a: Array, b: Array) -> Array:
    (x, y, z), (p, q, r) = a.tolist(), b.tolist()
    return np.array([y * r - z * q, z * p - x * r, x * q - y * p])


def _free_length(directions: Array, offsets: Array, ranges: Array, radii: Array) -> Array:
    """How far a ray runs in each direction before it enters a sphere."""
    along = directions @ offsets.T
    inside = along * along - (ranges * ranges - radii * radii)
    hit = (along > 0) & (inside > 0)
    return np.where(hit, along - np.sqrt(np.abs(inside)), np.inf).min(axis=1, initial=np.inf)
