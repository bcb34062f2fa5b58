"""The data of the report's 3D replay, which replay.js draws."""

from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.analysis.report.style import AXES, BAD, GRID, INK, OBJECT, WARNING, colour, escape_label
from budget_dmpc_ros.analysis.report.thinning import key_frames, replay_frames
from budget_dmpc_ros.analysis.report.traces import Runs
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm

MAX_FRAMES = 1000  # of one run
MAX_POSES = 40_000  # of all runs together

_PADDING_FRACTION = 0.06  # of the scene's extent, which leaves space for a triad
_TIME_DECIMALS = 6


def replay_data(runs: Runs) -> dict[str, Any]:
    """Return each run's frames, the box that holds them all, and the colours."""
    bodies = sum(run.size + run.objects.shape[1] for run in runs.values())
    max_frames = max(2, min(MAX_FRAMES, MAX_POSES // bodies))
    low, high = scene_bounds(list(runs.values()))
    return {
        "runs": [
            _run_data(run, label, max_frames, overlay_number=number if len(runs) > 1 else None)
            for number, (label, run) in enumerate(runs.items())
        ],
        "low": low.tolist(),
        "high": high.tolist(),
        "colours": {"axes": AXES, "bad": BAD, "warning": WARNING, "ink": INK, "grid": GRID},
    }


def scene_bounds(runs: list[RunHistory]) -> tuple[Array, Array]:
    """Return the low and the high corner of a box round every position, goal and keep-out, with some padding."""
    parts = []
    for run in runs:
        is_in_fleet = (run.events & AgentEvent.WRITTEN_OFF) == 0  # a vehicle that is written off may coast far
        parts.append(run.poses[is_in_fleet][:, POSITION])
        parts.append(run.goals[..., POSITION].reshape(-1, 3))
        parts.append(_nearest_object_positions(run))
        parts.append(run.structures.corners())
    points = np.concatenate(parts)
    points = points[np.isfinite(points).all(axis=1)]

    safety_distance = max(run.scenario.coupling.min_distance for run in runs)
    padding = max(_PADDING_FRACTION * np.ptp(points, axis=0).max(), safety_distance)
    return points.min(axis=0) - padding, points.max(axis=0) + padding


def _nearest_object_positions(run: RunHistory) -> Array:
    """Return where each object is when it is nearest to the fleet. Its whole path might dwarf the formation."""
    distances = norm(run.objects[:, :, None, POSITION] - run.poses[:, None, :, POSITION])
    frames = np.nan_to_num(distances, nan=np.inf).min(axis=2).argmin(axis=0)
    return run.objects[frames, np.arange(len(frames))][:, POSITION]


def _run_data(run: RunHistory, label: str, max_frames: int, overlay_number: int | None) -> dict[str, Any]:
    """Return one run's data, with objects listed after the agents. In an overlay, all agents have the run's colour."""
    kept = replay_frames(run, max_frames)
    safety_distance = run.scenario.coupling.min_distance
    decimals = max(3, 3 - int(np.floor(np.log10(safety_distance))))  # a thousandth of that distance, or better

    def pose_lists(poses: Array) -> list[list[float] | None]:
        return [pose.round(decimals).tolist() if np.isfinite(pose).all() else None for pose in poses]

    def corner_lists(triangles: Array) -> list[list[float]]:
        return triangles.reshape(-1, 3).round(decimals).tolist()

    object_names = run.problem.objects.names
    names = [*run.names, *object_names]
    colours = [colour(agent if overlay_number is None else overlay_number) for agent in range(run.size)]
    colours += [OBJECT] * len(object_names)
    poses = np.concatenate([run.poses[kept], run.objects[kept]], axis=1)

    # Most goals seldom change, so each set of them is listed once.
    goals = run.goals[kept]
    has_new_goals = np.r_[True, (goals[1:] != goals[:-1]).any(axis=(1, 2))]

    # A frame has the events of all the steps up to the next frame, so that no fault falls between two frames.
    events = np.bitwise_or.reduceat(run.events, kept)
    return {
        "label": label,
        "names": names,
        "labels": [escape_label(name) for name in names],
        "colours": colours,
        "minDistance": safety_distance,
        "keepOuts": run.structures.keep_outs.balls.tolist(),
        "keepOutCorners": corner_lists(run.structures.keep_outs.triangles),
        "corridorCorners": corner_lists(run.structures.corridors),
        "steps": run.steps[kept].tolist(),
        "times": run.time[kept].round(_TIME_DECIMALS).tolist(),
        "poses": [pose_lists(row) for row in poses],
        "goals": [pose_lists(row) for row in goals[has_new_goals]],
        "goalOf": (has_new_goals.cumsum() - 1).tolist(),
        "tracking": [np.flatnonzero(row).tolist() for row in run.is_tracking[kept]],
        "uncertified": [np.flatnonzero(row & AgentEvent.UNCERTIFIED).tolist() for row in events],
        "fallback": [np.flatnonzero(row & AgentEvent.FALLBACK).tolist() for row in events],
        "moments": {name: round(float(run.time[frame]), _TIME_DECIMALS) for name, frame in key_frames(run).items()},
    }
