"""Which samples of a long run to draw, so that the page stays small and no extreme or fault goes missing."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.analysis.report.history import AgentEvent, RunHistory
from budget_dmpc_ros.geometry.state import at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, Indices


def extreme_indices(values: Array, bins: int) -> Indices:
    """Indices of both ends and, in each of `bins` stretches, of the least value, the greatest and the first gap."""
    count = len(values)
    if count <= 2 * bins:
        return np.arange(count)
    width = -(-count // bins)
    table = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
    known = np.isfinite(table)
    picks = [np.where(known, table, np.inf).argmin(axis=1), np.where(known, table, -np.inf).argmax(axis=1)]
    picks.append(np.where(known.all(axis=1), picks[0], known.argmin(axis=1)))
    return np.union1d(np.array(picks) + np.arange(0, count, width), [0, count - 1])


def intervals(happens: NDArray[np.bool_], bins: int) -> list[tuple[int, int]]:
    """First and last index of each spell of `happens`. Spells less than one of `bins` stretches apart are joined."""
    indices = np.flatnonzero(happens)
    groups = np.split(indices, np.flatnonzero(np.diff(indices) > max(1, len(happens) / bins)) + 1)
    return [(int(group[0]), int(group[-1])) for group in groups if len(group)]


def key_frames(history: RunHistory) -> dict[str, int]:
    """The frames that a reader will want to see, by name."""
    found = {}
    if np.isfinite(history.closest).any():
        found["closest approach"] = int(np.nanargmin(history.closest))
    for name, event in (("first failure", AgentEvent.UNCERTIFIED), ("first fallback", AgentEvent.FALLBACK)):
        happens = (history.events & event).any(axis=1)
        if happens.any():
            found[name] = int(happens.argmax())
    return found


def replay_frames(history: RunHistory, most: int) -> Indices:
    """At most `most` frames, spread by time and by motion, and besides them the `moments` and the frame after each."""
    count = len(history.time)
    if count <= most:
        return np.arange(count)
    states = at_rest(history.poses)
    distance, angle = pose_errors(states[1:], states[:-1])
    motion = np.nan_to_num(distance + history.scenario.coupling.min_distance * angle).max(axis=1)
    progress = np.cumsum(np.r_[0, motion + (motion.mean() or 1) / 2])
    spread = np.searchsorted(progress, np.linspace(0, progress[-1], most))
    wanted = [frame + later for frame in key_frames(history).values() for later in (0, 1)]
    return np.unique(np.r_[spread, wanted, count - 1].astype(np.intp).clip(0, count - 1))
