"""Chains of goals, in which each agent follows the next, and the reasons why one cannot be flown."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.relative import RelativeGoal

MAX_CHAIN = 64  # leaders above one agent


def chain_refusal_reason(name: str, leaders: Mapping[str, str]) -> str:
    """Return why the chain of leaders above an agent has no head within `MAX_CHAIN`, or an empty string if it has.

    Args:
        name: The agent's name.
        leaders: The name of the body that each agent follows. It is empty or absent for one that follows none.
    """
    chain = [name]
    while leader := leaders.get(chain[-1]):
        if leader == chain[-1]:
            return f"{leader} cannot be relative to itself; name another agent, or an object"
        if leader in chain:
            circle = " -> ".join([*chain[chain.index(leader) :], leader])
            return f"the goals are relative to each other in a circle, {circle}; give one of them a goal of its own"
        chain.append(leader)
        if len(chain) > MAX_CHAIN + 1:
            return f"{name} has more than {MAX_CHAIN} leaders above it, which is the limit; follow one nearer the head"
    return ""


def chase_refusal_reason(name: str, goals: Mapping[str, Goal]) -> str:
    """Return why an agent would turn for ever, or an empty string. No chain of the `goals`, by name, may be a circle.

    It would if it looks at a follower whose place turns with it, unless that place is straight ahead.
    """
    target = goals[name].look_body
    follower = target
    for _ in range(MAX_CHAIN):
        course = course_of(goals[follower]) if follower in goals else None
        if not isinstance(course, RelativeGoal):
            break
        if course.body == name:
            x, y, z = course.offset.initial_state[POSITION]
            is_ahead = follower == target and x > 0 and not (y or z)
            if is_ahead or not course.turns_with_body:
                break
            return (
                f"{name} looks at {target}, whose place turns with {name}, so they would turn in a circle for ever; "
                f"give {follower} frame: world"
            )
        follower = course.body
    return ""


def followed_agents(goals: Sequence[Goal], index: Mapping[str, int], agent: int) -> list[int]:
    """Return the other agents on whose motion an agent's goal depends: those that it names, and all their leaders.

    Args:
        goals: Every agent's goal.
        index: Each agent's number, by its name.
        agent: The number of the agent in question.
    """
    goal = goals[agent]
    followed = {*leaders_above(goals, index, goal.leader), *leaders_above(goals, index, goal.look_body)}
    return sorted(followed - {agent})


def destination(goals: Sequence[Goal], index: Mapping[str, int], agent: int) -> Array | None:
    """Return the state, (13,), in which a follower rests once the head of its chain has reached a fixed pose.

    It is None for any other agent. The arguments are as for `followed_agents`.
    """
    *links, head = [agent, *leaders_above(goals, index, goals[agent].leader)]
    if not links or course_of(goals[head]).moves:
        return None

    place = course_of(goals[head])
    for link in reversed(links):
        course = course_of(goals[link])
        if not isinstance(course, RelativeGoal) or course.offset.moves:
            return None
        place = replace(course, anchor=place)
    return place.initial_state


def leaders_above(goals: Sequence[Goal], index: Mapping[str, int], name: str) -> list[int]:
    """Return the agent of that `name`, its leader, and so on. The other arguments are as for `followed_agents`."""
    chain: list[int] = []
    while name in index and index[name] not in chain:
        chain.append(index[name])
        name = goals[index[name]].leader
    return chain
