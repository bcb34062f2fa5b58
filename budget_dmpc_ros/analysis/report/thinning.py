"""The choice of which samples of a long run to draw, so that the page stays small and no extreme or fault is lost."""

import math

import numpy as np

from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.geometry.state import at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Indices, Mask

MAX_MARKED_PHASES = 24  # more buttons and lines would bury the rest


def extreme_indices(values: Array, bins: int) -> Indices:
    """Return the indices of both ends and, in each of some bins, of the least value, the greatest and the first gap."""
    count = len(values)
    if count <= 2 * bins:
        return np.arange(count)

    width = math.ceil(count / bins)
    binned = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
    is_known = np.isfinite(binned)
    least = np.where(is_known, binned, np.inf).argmin(axis=1)
    greatest = np.where(is_known, binned, -np.inf).argmax(axis=1)
    first_gap = np.where(is_known.all(axis=1), least, is_known.argmin(axis=1))

    bin_starts = np.arange(0, count, width)
    return np.union1d(np.array([least, greatest, first_gap]) + bin_starts, [0, count - 1])


def intervals(happens: Mask, bins: int) -> list[tuple[int, int]]:
    """Return the first and last index of each interval in which a mask is true. Those within one bin are joined."""
    indices = np.flatnonzero(happens)
    bin_width = max(1, len(happens) / bins)
    groups = np.split(indices, np.flatnonzero(np.diff(indices) > bin_width) + 1)
    return [(int(group[0]), int(group[-1])) for group in groups if len(group)]


def key_frames(history: RunHistory) -> dict[str, int]:
    """Return the frames that a reader will want to see, by name."""
    frames = {}
    if np.isfinite(history.closest_distance).any():
        frames["closest approach"] = int(np.nanargmin(history.closest_distance))
    for name, event in (("first failure", AgentEvent.UNCERTIFIED), ("first fallback", AgentEvent.FALLBACK)):
        happens = (history.events & event).any(axis=1)
        if happens.any():
            frames[name] = int(happens.argmax())
    for phase, frame in enumerate(history.phase_frames[:MAX_MARKED_PHASES]):
        frames[f"phase {phase}"] = frame
    return frames


def replay_frames(history: RunHistory, max_frames: int) -> Indices:
    """Return at most `max_frames` frames, spread by time and motion, and also each key frame and the one after it."""
    count = len(history.time)
    if count <= max_frames:
        return np.arange(count)

    states = at_rest(history.poses)
    distances, angles = pose_errors(states[1:], states[:-1])
    motion = np.nan_to_num(distances + history.scenario.coupling.min_distance * angles).max(axis=1)
    time_weight = (motion.mean() or 1) / 2  # so that a third of the frames is spread by time alone
    progress = np.cumsum(np.r_[0, motion + time_weight])
    spread = np.searchsorted(progress, np.linspace(0, progress[-1], max_frames))

    keys = np.array(list(key_frames(history).values()), np.intp)
    frames = np.r_[spread, keys, keys + 1, count - 1]
    return np.unique(frames.clip(0, count - 1))
