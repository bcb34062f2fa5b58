"""How far and how fast a scenario's vehicles fly and turn."""

import math

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import PoseSection, Scenario

MAX_TURN_PER_SAMPLE = 0.12  # rad; a wrench held in the body frame must not swing far within a sample


def fastest_turn(scenario: Scenario) -> float:
    """Of a plan, in rad/s."""
    return min(scenario.vehicle.max_angular_rate, 2 * MAX_TURN_PER_SAMPLE / scenario.controller.sample_time)


def largest_slew(scenario: Scenario) -> float:
    """The largest turn that the file asks for, in rad."""
    first = {agent.name: agent.goal for agent in scenario.agents}
    turns = [(agent.start or agent.goal, agent.goal) for agent in scenario.agents]
    turns += [(first.get(change.agent, change.goal), change.goal) for change in scenario.goal_changes]
    if any(goal.look_at for _, goal in turns):
        return math.pi / 2
    return max(math.hypot(*so3.log_between(a.orientation_xyzw, b.orientation_xyzw)) for a, b in turns)


def _trip(scenario: Scenario) -> float:
    """The longest leg that the file asks for, and at least a few separations, since goals can also come by topic."""

    def place_of(pose: PoseSection) -> list[float]:
        return pose.position or state_of(pose, scenario.world)[POSITION].tolist()

    last = {agent.name: place_of(agent.goal) for agent in scenario.agents}
    legs = [math.dist(place_of(agent.start), place_of(agent.goal)) for agent in scenario.agents if agent.start]
    for change in sorted(scenario.goal_changes, key=lambda change: change.time):
        place = place_of(change.goal)
        legs.append(math.dist(last.get(change.agent, place), place))
        last[change.agent] = place
    return max([4 * scenario.coupling.min_distance, *legs])


def cruise_speed(scenario: Scenario, acceleration: float, limit: float | None = None) -> float:
    """70% of the peak speed of the fastest straight flight, which makes that flight 6% longer; or the `limit`."""
    return min(0.7 * math.sqrt(_trip(scenario) * acceleration), limit or math.inf)
