"""Writes goals, which a script gives with the keys of a scenario file, as messages."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.msg import AgentGoal, GoalOrbit, Waypoint
from budget_dmpc_ros.nodes.goal_messages import check_point_count, naming_keys
from budget_dmpc_ros.scenario.problem.goals import read_goal_keys
from budget_dmpc_ros.scenario.reading.keys import format_value
from budget_dmpc_ros.scenario.reading.trajectories import read_trajectory
from budget_dmpc_ros.scenario.schema import GoalSection


def goal_message(keys: Mapping[str, Any], agent: str, place: str) -> Any:
    """Return an AgentGoal, or raise `ScenarioError` if the keys are not those of a goal.

    Args:
        keys: Those of a `goal` in a scenario file, and perhaps `frame_id`.
        agent: The agent whose rows are wanted, if a trajectory's file holds those of several.
        place: What an error calls this goal.
    """
    with naming_keys(place):
        if not isinstance(keys, Mapping):
            raise ScenarioError(f"give the keys of a goal, as in {{'position': [1, 0, 0]}}, not {type(keys).__name__}")
        values = _plain(keys)
        frame_id = values.pop("frame_id", "")
        if not isinstance(frame_id, str):
            raise ScenarioError(f"frame_id: must be the name of a frame, not {format_value(frame_id)}")
        settings = read_goal_keys(values)
        waypoints = _waypoints(settings, agent)

    message = AgentGoal(
        position=settings.position or [],
        look_at=settings.look_point or [],
        look_at_name=settings.named_bodies.get("look_at", ""),
        trajectory=waypoints,
        repeat=bool(settings.repeat),
        relative_to=settings.relative_to or "",
        frame=settings.frame or "",
        frame_id=frame_id,
    )
    if settings.has_orientation:
        message.orientation_xyzw = settings.orientation_xyzw
    if settings.orbit is not None:
        message.orbit = [GoalOrbit(**settings.orbit.model_dump(exclude_none=True))]
    return message


def _plain(value: Any) -> Any:
    """Return a value as YAML would give it: with lists for arrays and tuples, and text for paths."""
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _waypoints(settings: GoalSection, agent: str) -> list[Any]:
    """Return the points of a goal's trajectory. A file is read here, since no node opens a path that it is sent."""
    if isinstance(settings.trajectory, str):
        rows = read_trajectory(settings.trajectory, agent, ("trajectory",))
        if settings.has_orientation or settings.look_at is not None:  # these replace the file's attitudes
            rows = rows[:, :4]
        points = rows.tolist()
    else:
        points = [[at.time, *at.position, *(at.orientation_xyzw or ())] for at in settings.trajectory or ()]

    check_point_count(len(points))
    return [Waypoint(time=point[0], position=point[1:4], orientation_xyzw=point[4:]) for point in points]
