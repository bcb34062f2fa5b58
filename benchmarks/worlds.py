"""Seeded worlds with keep-outs. Whether they have a solution is decided here, without the package's geometry."""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry.vectors import Array

Scenario = dict[str, Any]
SLACK = 0.02  # m that a way has to spare


def distance(shape: dict[str, Any], points: Array) -> Array:
    """From a sphere, a capsule or a box; not positive inside."""
    if "size" in shape:
        turn = Rotation.from_euler("xyz", shape.get("orientation_rpy_deg", [0, 0, 0]), degrees=True).as_matrix()
        beyond = np.abs((points - shape["center"]) @ turn) - np.divide(shape["size"], 2)
        return np.linalg.norm(np.maximum(beyond, 0), axis=-1)
    start = np.array(shape.get("from", shape.get("center")))
    axis = shape.get("to", start) - start
    along = np.clip((points - start) @ axis / (axis @ axis + 1e-30), 0, 1)
    return np.linalg.norm(points - start - along[..., None] * axis, axis=-1) - shape["radius"]


def scenario_of(shapes: list[dict], trips: Any, box: Any, *, radius: float, planar: bool, **vehicle: float) -> Scenario:
    """With the vehicles of the public cases, unless told otherwise."""
    return {
        "vehicle": {"max_acceleration": 2.0, "max_speed": 1.0, "radius": radius, "planar": planar, **vehicle},
        "world": {"mean_motion": 0, "box": list(map(float, box)), "keep_out": shapes},
        "coupling": {"min_distance": 2 * radius},
        "agents": [
            {"name": f"r{number}", "start": {"position": start}, "goal": {"position": goal}}
            for number, (start, goal) in enumerate(np.asarray(trips, float).tolist())
        ],
    }


def _shape(random: np.random.Generator, half: Array, planar: bool) -> dict[str, Any]:
    centre, kind = random.uniform(-half, half) * [1, 1, not planar], random.random()
    if kind < 0.15:
        return {"center": centre.tolist(), "radius": random.uniform(0.2, 0.7)}
    if kind < 0.3:
        along = random.uniform(-1, 1, 3) * [1, 1, not planar]
        return {"from": (centre - along).tolist(), "to": (centre + along).tolist(), "radius": random.uniform(0.1, 0.3)}
    size, turn = random.permutation([random.uniform(0.1, 0.8), *random.uniform(0.4, 2.4, 2)]), random.uniform(0, 180, 3)
    size[2], turn[:2] = (10, 0) if planar else (size[2], turn[:2])
    return {"center": centre.tolist(), "size": size.tolist(), "orientation_rpy_deg": turn.tolist()}


def cluttered(seed: int) -> Scenario:
    """4 to 10 agents among turned boxes, capsules and spheres; on a table if the `seed` is even.

    Each agent has a way that avoids all the others' starts and goals, so they could fly one after another.
    """
    random, planar = np.random.default_rng([seed, 17]), seed % 2 == 0
    half, pitch = (np.array([4.0, 4.0, 1.0]), 0.04) if planar else (np.array([2.5, 2.5, 1.5]), 0.08)
    radius, count = float(random.uniform(0.12, 0.25)), int(random.integers(4, 11))
    shapes = [_shape(random, half, planar) for _ in range(random.integers(*((12, 26) if planar else (20, 41))))]
    axes = [np.arange(-side + radius + SLACK, side - radius - SLACK, pitch) for side in half]
    points = np.stack(np.meshgrid(*axes[:2], [0.0] if planar else axes[2], indexing="ij"), axis=-1)
    free = np.min([distance(shape, points) for shape in shapes], axis=0) > radius + SLACK
    labels = ndimage.label(free)[0]
    cells = np.argwhere(labels == np.bincount(labels[free]).argmax())
    for _ in range(200):
        ends = random.choice(cells, (count, 2))
        trips = points[tuple(ends.T)].swapaxes(0, 1)
        near = [(np.linalg.norm(points[..., None, :] - trip, axis=-1) < 2 * radius + SLACK).any(-1) for trip in trips]
        taken = np.sum(near, axis=0)
        ways = (ndimage.label(free & (taken == own))[0][tuple(pair.T)] for own, pair in zip(near, ends, strict=True))
        if all(start == goal != 0 for start, goal in ways):
            thrust = {"max_acceleration": float(random.choice([0.36, 1.0, 2.0]))}
            return scenario_of(shapes, trips, half, radius=radius, planar=planar, **thrust)
        count = max(count - (random.random() < 0.2), 2)
    raise ValueError(f"world {seed} has no room for two agents")


def _cells(blocked: Array, pitch: float) -> tuple[list[dict], Array]:
    """A box for each cell that is `blocked`, and the centres of all."""
    grid = np.stack(np.indices((*blocked.shape, 1)), axis=-1)[:, :, 0]
    centres = pitch * (grid - (np.array([*blocked.shape, 1]) - 1) / 2)
    return [{"center": centre, "size": [pitch, pitch, 10]} for centre in centres[blocked].tolist()], centres


def grid(seed: int, side: int = 32, count: int = 20, share: float = 0.2, radius: float = 0.35) -> Scenario:
    """A map in the manner of the multi-agent path-finding benchmarks, with cells of 1 m."""
    random = np.random.default_rng([seed, 32])
    blocked = random.random((side, side)) < share
    (shapes, centres), labels = _cells(blocked, 1.0), ndimage.label(~blocked)[0]
    cells = random.permutation(centres[labels == np.bincount(labels[~blocked]).argmax()])[: 2 * count]
    return scenario_of(shapes, cells.reshape(count, 2, 3), [side / 2, side / 2, 1], radius=radius, planar=True)


def maze(seed: int) -> Scenario:
    """Five from each side cross a maze of 9 × 9 cells, whose passages are one vehicle wide and have no loop."""
    random, blocked, stack = np.random.default_rng([seed, 9]), np.ones((9, 9), dtype=bool), [np.array([1, 1])]
    blocked[1, 1] = False
    while stack:
        moves = random.permutation([[2, 0], [-2, 0], [0, 2], [0, -2]]) + stack[-1]
        if new := [cell for cell in moves if 0 < cell.min() <= cell.max() < 8 and blocked[tuple(cell)]]:
            blocked[tuple(new[0])] = blocked[tuple((new[0] + stack[-1]) // 2)] = False
            stack.append(new[0])
        else:
            stack.pop()
    blocked[[0, 8], random.choice([1, 3, 5, 7], 2)] = False
    starts = np.array([[x, y, 0] for x in (-3.0, 3.0) for y in (-1.0, -0.5, 0.0, 0.5, 1.0)])
    return scenario_of(_cells(blocked, 0.5)[0], np.stack([starts, -starts], 1), [4, 2.3, 1], radius=0.15, planar=True)


def forest(seed: int) -> Scenario:
    """Ten swap across a circle of 4 m radius, among 40 posts."""
    random, phases = np.random.default_rng([seed, 40]), np.arange(10) * np.pi / 5
    starts = 4 * np.column_stack([np.cos(phases), np.sin(phases), np.zeros(10)])
    places = random.uniform(-4.75, 4.75, (200, 3)) * [1, 1, 0]
    places = places[np.abs(places[:, None] - starts).max(axis=2).min(axis=1) > 0.6][:40]
    shapes = [{"center": place, "size": [0.5, 0.5, 10]} for place in places.tolist()]
    return scenario_of(shapes, np.stack([starts, -starts], 1), [5, 5, 1], radius=0.15, planar=True)


def passage(trips: Any, *, bay: float | None = None, planar: bool = True) -> Scenario:
    """A passage 4 m long and one vehicle wide between two rooms, with perhaps a `bay` in its side at that x."""
    spans = [(-2.0, 2.0)] if bay is None else [(-2.0, bay - 0.35), (bay + 0.35, 2.0)]
    shapes = [{"center": [0, -1.3, 0], "size": [4, 2, 10]}]
    shapes += [{"center": [(a + b) / 2, 1.3, 0], "size": [b - a, 2, 10]} for a, b in spans]
    shapes += [] if bay is None else [{"center": [bay, 1.9, 0], "size": [1, 2, 10]}]
    shapes += [] if planar else [{"center": [0, 0, z], "size": [4, 10, 2]} for z in (-1.3, 1.3)]
    return scenario_of(shapes, trips, [4 if bay is None else 2, 2, 2], radius=0.2, planar=planar)
