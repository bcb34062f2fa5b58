"""How far and how fast a scenario's vehicles fly and turn."""

import math

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.scenario.derived.phases import foreseen_phases
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import GoalSection, PoseSection, Scenario

MAX_TURN_PER_SAMPLE = 0.12  # rad; a wrench held in the body frame must not swing far within a sample
MIN_LEG_SEPARATIONS = 4  # times `min_distance`, the shortest leg that is assumed, since goals can also come by topic
CRUISE_SHARE = 0.7  # of the peak speed of the fastest straight flight; cruising at this makes that flight 6% longer


def fastest_turn(scenario: Scenario) -> float:
    """Return the largest angular rate that a plan is expected to have, in rad/s."""
    return min(scenario.vehicle.max_angular_rate, 2 * MAX_TURN_PER_SAMPLE / scenario.controller.sample_time)


def largest_slew(scenario: Scenario) -> float:
    """Return the largest turn that the file asks for, in rad. With any `look_at`, it is taken as a right angle."""
    first_goals = {agent.name: agent.goal for agent in scenario.agents}
    turns = [(agent.start or agent.goal, agent.goal) for agent in scenario.agents]
    turns += [(first_goals.get(change.agent, change.goal), change.goal) for change in scenario.goal_changes]
    turns += _phase_legs(scenario)
    if any(goal.look_at for _, goal in turns):
        return math.pi / 2
    rotations = [so3.log_between(before.orientation_xyzw, after.orientation_xyzw) for before, after in turns]
    return max(math.hypot(*rotation) for rotation in rotations)


def cruise_speed(scenario: Scenario, acceleration: float, limit: float | None = None) -> float:
    """Return the speed at which to fly the scenario's longest leg, in m/s. It is the limit, if the leg can reach that.

    Args:
        scenario: Gives the starts and the goals.
        acceleration: The vehicle's, in m/s².
        limit: The vehicle's speed limit, if it has one.
    """
    peak_speed = math.sqrt(_longest_leg(scenario) * acceleration)
    if limit and limit <= peak_speed:
        return limit
    return CRUISE_SHARE * peak_speed


def _longest_leg(scenario: Scenario) -> float:
    """Return the longest distance from a start or a goal to the next goal, in m."""

    def position_of(pose: PoseSection) -> list[float]:
        return pose.position or state_of(pose, scenario.world)[POSITION].tolist()

    legs = [math.dist(position_of(agent.start), position_of(agent.goal)) for agent in scenario.agents if agent.start]
    last_goals = {agent.name: position_of(agent.goal) for agent in scenario.agents}
    for change in sorted(scenario.goal_changes, key=lambda change: change.time):
        position = position_of(change.goal)
        legs.append(math.dist(last_goals.get(change.agent, position), position))
        last_goals[change.agent] = position
    legs += [math.dist(position_of(before), position_of(after)) for before, after in _phase_legs(scenario)]
    return max([MIN_LEG_SEPARATIONS * scenario.coupling.min_distance, *legs])


def _phase_legs(scenario: Scenario) -> list[tuple[GoalSection, GoalSection]]:
    """Return each goal that a phase is foreseen to give an agent, after the goal that it replaces."""
    last_goals = {agent.name: agent.goal for agent in scenario.agents}
    legs = []
    for given_goals in foreseen_phases(scenario):
        for given in given_goals:
            legs.append((last_goals[given.name], given.settings))
            last_goals[given.name] = given.settings
    return legs
