"""The data of the 3D replay, which replay.js draws."""

from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.report.charts import Runs
from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.analysis.report.style import AXES, BAD, GRID, INK, OBJECT, WARNING, colour, literal
from budget_dmpc_ros.analysis.report.thinning import key_frames, replay_frames
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array, norm

MAX_FRAMES = 1000  # of one run
MAX_POSES = 40_000  # of all runs together


def replay_data(runs: Runs) -> dict[str, Any]:
    """Each run's frames, and the box that holds them all."""
    most = max(2, min(MAX_FRAMES, MAX_POSES // sum(run.size + run.objects.shape[1] for run in runs.values())))
    low, high = scene_bounds(list(runs.values()))
    return {
        "runs": [
            _run(run, label, most, number if len(runs) > 1 else None)
            for number, (label, run) in enumerate(runs.items())
        ],
        "low": low.tolist(),
        "high": high.tolist(),
        "colours": {"axes": AXES, "bad": BAD, "warning": WARNING, "ink": INK, "grid": GRID},
    }


def scene_bounds(runs: list[RunHistory]) -> tuple[Array, Array]:
    """The corners of a box round every position, goal and keep-out, with room for a triad."""
    parts = [run.goals[..., POSITION].reshape(-1, 3) for run in runs]
    parts += [
        run.poses[run.events & AgentEvent.WRITTEN_OFF == 0][:, POSITION] for run in runs
    ]  # the dead may coast far
    parts += [_near(run) for run in runs]
    parts += [run.structures.corners() for run in runs]
    points = np.concatenate(parts)
    points = points[np.isfinite(points).all(axis=1)]
    room = max(0.06 * np.ptp(points, axis=0).max(), *(run.scenario.coupling.min_distance for run in runs))
    return points.min(axis=0) - room, points.max(axis=0) + room


def _near(run: RunHistory) -> Array:
    """Where each object is when it is nearest to the fleet. All of its path might dwarf the formation."""
    gaps = norm(run.objects[:, :, None, POSITION] - run.poses[:, None, :, POSITION])
    frames = np.nan_to_num(gaps, nan=np.inf).min(axis=2).argmin(axis=0)
    return run.objects[frames, np.arange(len(frames))][:, POSITION]


def _run(run: RunHistory, label: str, most: int, overlay: int | None) -> dict[str, Any]:
    """In an overlay, all agents of a run have the colour of its number there. Objects are listed after them."""
    kept, solids = replay_frames(run, most), run.structures.keep_outs
    closest = run.scenario.coupling.min_distance
    decimals = max(3, 3 - int(np.floor(np.log10(closest))))

    def rows(poses: Array) -> list[list[float] | None]:
        return [pose.round(decimals).tolist() if np.isfinite(pose).all() else None for pose in poses]

    # A frame answers for the steps up to the next that is kept, so that no fault falls between two frames.
    events = np.bitwise_or.reduceat(run.events, kept)
    goals, names = run.goals[kept], [*run.names, *run.terms.objects.names]
    changed = np.r_[True, (goals[1:] != goals[:-1]).any(axis=(1, 2))]
    return {
        "label": label,
        "names": names,
        "labels": [literal(name) for name in names],
        "colours": [colour(agent if overlay is None else overlay) for agent in range(run.size)]
        + [OBJECT] * len(run.terms.objects.names),
        "minDistance": closest,
        "keepOuts": solids.balls.tolist(),
        "keepOutCorners": solids.triangles.reshape(-1, 3).round(decimals).tolist(),
        "corridorCorners": run.structures.corridors.reshape(-1, 3).round(decimals).tolist(),
        "steps": run.steps[kept].tolist(),
        "times": run.time[kept].round(6).tolist(),
        "poses": [rows(poses) for poses in np.concatenate([run.poses[kept], run.objects[kept]], axis=1)],
        "goals": [rows(poses) for poses in goals[changed]],
        "goalOf": (changed.cumsum() - 1).tolist(),
        "uncertified": [np.flatnonzero(row & AgentEvent.UNCERTIFIED).tolist() for row in events],
        "fallback": [np.flatnonzero(row & AgentEvent.FALLBACK).tolist() for row in events],
        "moments": {name: round(float(run.time[frame]), 6) for name, frame in key_frames(run).items()},
    }
