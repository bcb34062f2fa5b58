"""The goals and the seeded starts of `formation`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.ring import ring_agents
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.scenario.schema import RingSection, WorldSection


def states(agents, which):
    return np.array([state_of(getattr(agent, which), WorldSection()) for agent in agents])


def test_the_default_ring_has_the_papers_goals():
    paper = load_scenario("main_adaptive").agents
    agents = ring_agents(RingSection(), seed=0)
    assert [agent.name for agent in agents] == [agent.name for agent in paper]
    assert_allclose(states(agents, "goal"), states(paper, "goal"), atol=1e-11)


@pytest.mark.parametrize("target", [[0, 0, 0], [3, -1, 2], [1.45, 0, 9]], ids=["centre", "aside", "overhead"])
def test_every_goal_points_at_the_target(target):
    goals = states(ring_agents(RingSection(count=7, target=target), seed=0), "goal")
    assert_allclose(so3.rotate(goals[:, ATTITUDE], np.eye(3)[0]), unit(target - goals[:, POSITION]), atol=1e-12)


def test_the_seed_changes_a_rings_starts_and_not_its_goals():
    first, again, other = (ring_agents(RingSection(), seed) for seed in (1, 1, 2))
    assert first == again
    assert all(a.goal == b.goal and a.start != b.start for a, b in zip(first, other, strict=True))


def test_a_rings_starts_have_the_stated_spreads():
    ring = RingSection(count=500, scale=1.5)
    agents = ring_agents(ring, seed=0)
    starts = states(agents, "start")
    goals = states(agents, "goal")
    scatter = starts[:, POSITION] - 1.5 * goals[:, POSITION]
    assert_allclose(scatter.mean(axis=0), ring.offset, atol=0.01)
    spreads = [(scatter - ring.offset).std(), starts[:, VELOCITY].std(), starts[:, RATE].std()]
    assert_allclose(spreads, [ring.position_spread, ring.velocity_spread, ring.rate_spread], rtol=0.08)
    assert_allclose(so3.distance(starts[:, ATTITUDE], goals[:, ATTITUDE]), ring.attitude_spread)


def test_a_target_on_a_goal_is_refused():
    with pytest.raises(ScenarioError, match="the target lies on a goal"):
        ring_agents(RingSection(target=[1.45, 0, 0]), seed=0)
