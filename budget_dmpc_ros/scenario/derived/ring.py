"""The paper's formation: goals on a ring that point at a target, and seeded starts near them."""

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array, norm, unit
from budget_dmpc_ros.scenario.derived.poses import attitude_along
from budget_dmpc_ros.scenario.schema import AgentSection, GoalSection, RingSection, StartSection

MIN_TARGET_DISTANCE = 1e-9  # m from a goal, below which the target has no direction


def ring_agents(ring: RingSection, seed: int) -> list[AgentSection]:
    """Return the agents that the `formation` section describes."""
    random = np.random.default_rng(seed)
    agents = []
    for index in range(ring.count):
        phase = 2 * np.pi * index / ring.count
        position = np.array([ring.radius * np.cos(phase), ring.radius * np.sin(phase), ring.height * np.sin(2 * phase)])
        line_of_sight = np.array(ring.target) - position
        if norm(line_of_sight) < MIN_TARGET_DISTANCE:
            raise ScenarioError("the target lies on a goal, so nothing can point at it", ("formation", "target"))
        attitude = attitude_along(line_of_sight)

        start = _random_start(ring, position, attitude, random)
        goal = GoalSection(position=position.tolist(), orientation_xyzw=attitude.tolist())
        agents.append(AgentSection(name=f"sc{index + 1}", start=start, goal=goal))
    return agents


def _random_start(
    ring: RingSection, goal_position: Array, goal_attitude: Array, random: np.random.Generator
) -> StartSection:
    """Draw a start near a goal. The order of the draws decides which starts a seed gives."""
    position = ring.scale * goal_position + ring.offset + ring.position_spread * random.standard_normal(3)
    velocity = ring.velocity_spread * random.standard_normal(3)
    turn = unit(random.standard_normal(3)) * ring.attitude_spread
    rate = ring.rate_spread * random.standard_normal(3)
    return StartSection(
        position=position.tolist(),
        velocity=velocity.tolist(),
        orientation_xyzw=so3.multiply(goal_attitude, so3.exp(turn)).tolist(),
        angular_velocity=rate.tolist(),
    )
