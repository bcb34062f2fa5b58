"""The paper's formation: goals on a ring that point at a target, and seeded starts near them."""

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import norm, unit
from budget_dmpc_ros.scenario.schema import AgentSection, GoalSection, RingSection, StartSection


def ring_agents(ring: RingSection, seed: int) -> list[AgentSection]:
    """The agents of `formation:`."""
    random = np.random.default_rng(seed)
    agents = []
    for index in range(ring.count):
        phase = 2 * np.pi * index / ring.count
        goal = np.array([ring.radius * np.cos(phase), ring.radius * np.sin(phase), ring.height * np.sin(2 * phase)])
        sight = np.array(ring.target) - goal
        if norm(sight) < 1e-9:
            raise ScenarioError("the target lies on a goal, so nothing can point at it", ("formation", "target"))
        attitude = so3.pointing(sight, np.eye(3)[2 if abs(unit(sight)[2]) < 0.99 else 0])
        position = ring.scale * goal + ring.offset + ring.position_spread * random.standard_normal(3)
        velocity = ring.velocity_spread * random.standard_normal(3)
        turn = unit(random.standard_normal(3)) * ring.attitude_spread
        start = StartSection(
            position=position.tolist(),
            velocity=velocity.tolist(),
            orientation_xyzw=so3.multiply(attitude, so3.exp(turn)).tolist(),
            angular_velocity=(ring.rate_spread * random.standard_normal(3)).tolist(),
        )
        pose = GoalSection(position=goal.tolist(), orientation_xyzw=attitude.tolist())
        agents.append(AgentSection(name=f"sc{index + 1}", start=start, goal=pose))
    return agents
