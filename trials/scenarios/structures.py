"""Worlds with keep-outs: public cases, and seeded worlds of the same kinds.

Whether a seeded world has a solution is decided here, without the package's geometry. A trip is a start and a goal
position, so the `trips` of N agents are (N, 2, 3).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from budget_dmpc_ros.geometry.vectors import Array
from trials.references.distances import distance_to_keep_out
from trials.scenarios.files import ScenarioFile, agents_between, case_files, on_circle

Shape = dict[str, Any]
"""An entry of `world.keep_out`."""
Mask = NDArray[np.bool_]

STRUCTURE_CASES = case_files("structures")
PUBLISHED_ARRIVAL = {"maze10": 51.0, "forest10": 15.8}  # s, of the planner LSC-DR
SPARE_CLEARANCE = 0.02  # m that a path through a cluttered world has to spare
TALL = 10  # m, the height of a box that cannot be flown over


def among_keep_outs(
    shapes: list[Shape], trips: ArrayLike, box: ArrayLike, *, radius: float, planar: bool, max_acceleration: float = 2.0
) -> ScenarioFile:
    """Return a scenario with the vehicles of the public cases. `box` is half the world's sides, in metres."""
    starts, goals = np.swapaxes(trips, 0, 1)
    return {
        "vehicle": {"max_acceleration": max_acceleration, "max_speed": 1.0, "radius": radius, "planar": planar},
        "world": {"mean_motion": 0, "box": np.asarray(box, float).tolist(), "keep_out": shapes},
        "coupling": {"min_distance": 2 * radius},
        "agents": agents_between(starts, goals, prefix="r", first=0),
    }


def random_shape(random: np.random.Generator, box: Array, planar: bool) -> Shape:
    """Return a sphere, a capsule or a turned box, centred within `box` of the origin along each axis."""
    free_axes = [1, 1, not planar]
    centre = random.uniform(-box, box) * free_axes
    kind = random.random()
    if kind < 0.15:
        return {"center": centre.tolist(), "radius": random.uniform(0.2, 0.7)}
    if kind < 0.3:
        half_axis = random.uniform(-1, 1, 3) * free_axes
        ends = {"from": (centre - half_axis).tolist(), "to": (centre + half_axis).tolist()}
        return {**ends, "radius": random.uniform(0.1, 0.3)}
    thickness = random.uniform(0.1, 0.8)
    size = random.permutation([thickness, *random.uniform(0.4, 2.4, 2)])
    orientation = random.uniform(0, 180, 3)
    if planar:
        size[2] = TALL
        orientation[:2] = 0
    return {"center": centre.tolist(), "size": size.tolist(), "orientation_rpy_deg": orientation.tolist()}


def cluttered(seed: int) -> ScenarioFile:
    """Return up to 10 agents among turned boxes, capsules and spheres. An even `seed` gives a planar world.

    Each agent has a path that avoids all the others' starts and goals, so they could fly one after another.
    """
    random = np.random.default_rng([seed, 17])
    planar = seed % 2 == 0
    box = np.array([4.0, 4.0, 1.0] if planar else [2.5, 2.5, 1.5])
    radius = float(random.uniform(0.12, 0.25))
    count = int(random.integers(4, 11))
    shape_count = random.integers(12, 26) if planar else random.integers(20, 41)
    shapes = [random_shape(random, box, planar) for _ in range(shape_count)]

    points = _lattice(box, radius, planar)
    free = np.min([distance_to_keep_out(points, shape) for shape in shapes], axis=0) > radius + SPARE_CLEARANCE
    reachable_cells = np.argwhere(_largest_component(free))
    for _ in range(200):
        end_cells = random.choice(reachable_cells, (count, 2))
        trips = points[tuple(end_cells.T)].swapaxes(0, 1)
        if _each_has_a_path(points, free, end_cells, radius):
            thrust = float(random.choice([0.36, 1.0, 2.0]))
            return among_keep_outs(shapes, trips, box, radius=radius, planar=planar, max_acceleration=thrust)
        if random.random() < 0.2:
            count = max(count - 1, 2)
    raise ValueError(f"world {seed} has no room for two agents")


def _lattice(box: Array, radius: float, planar: bool) -> Array:
    """Return a lattice, (X, Y, Z, 3), of the positions at which a vehicle fits into the `box`."""
    pitch = 0.04 if planar else 0.08
    axes = [np.arange(-half + radius + SPARE_CLEARANCE, half - radius - SPARE_CLEARANCE, pitch) for half in box]
    if planar:
        axes[2] = np.zeros(1)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _largest_component(free: Mask) -> Mask:
    """Return which cells belong to the largest connected region of `free` cells."""
    components, _ = ndimage.label(free)
    return components == np.bincount(components[free]).argmax()


def _each_has_a_path(points: Array, free: Mask, end_cells: NDArray[np.intp], radius: float) -> bool:
    """Return whether `free` cells join each agent's two `end_cells`, (N, 2, 3), clear of the other agents' ends."""
    near_ends = []
    for cells in end_cells:
        distances = np.linalg.norm(points[..., None, :] - points[tuple(cells.T)], axis=-1)
        near_ends.append((distances < 2 * radius + SPARE_CLEARANCE).any(axis=-1))
    agents_near = np.sum(near_ends, axis=0)
    for near_own_ends, cells in zip(near_ends, end_cells, strict=True):
        is_clear_of_others = agents_near == near_own_ends
        components, _ = ndimage.label(free & is_clear_of_others)
        start_component, goal_component = components[tuple(cells.T)]
        if start_component == 0 or start_component != goal_component:
            return False
    return True


def _cell_centres(cells: Mask, pitch: float) -> Array:
    """Return the centres, (rows, columns, 3), of square `cells` that are laid out round the origin."""
    rows, columns = (pitch * (np.arange(count) - (count - 1) / 2) for count in cells.shape)
    x, y = np.meshgrid(rows, columns, indexing="ij")
    return np.stack([x, y, np.zeros_like(x)], axis=-1)


def _pillars(centres: Array, width: float) -> list[Shape]:
    return [{"center": centre, "size": [width, width, TALL]} for centre in centres.tolist()]


def grid(seed: int) -> ScenarioFile:
    """Return 20 agents on a map in the manner of multi-agent path finding: 32 × 32 cells of 1 m, a fifth blocked."""
    random = np.random.default_rng([seed, 32])
    side = 32
    count = 20
    blocked = random.random((side, side)) < 0.2
    centres = _cell_centres(blocked, pitch=1.0)
    ends = random.permutation(centres[_largest_component(~blocked)])[: 2 * count]
    shapes = _pillars(centres[blocked], width=1.0)
    return among_keep_outs(shapes, ends.reshape(count, 2, 3), [side / 2, side / 2, 1], radius=0.35, planar=True)


def maze(seed: int) -> ScenarioFile:
    """Return a maze whose passages are one vehicle wide and have no loop. Five agents cross it from each side."""
    blocked = _carve_maze(np.random.default_rng([seed, 9]))
    shapes = _pillars(_cell_centres(blocked, pitch=0.5)[blocked], width=0.5)
    starts = np.array([[x, y, 0] for x in (-3.0, 3.0) for y in (-1.0, -0.5, 0.0, 0.5, 1.0)])
    return among_keep_outs(shapes, np.stack([starts, -starts], axis=1), [4, 2.3, 1], radius=0.15, planar=True)


def _carve_maze(random: np.random.Generator) -> Mask:
    """Return the walls, (9, 9), that a depth-first search leaves, with one door in each of two opposite sides."""
    blocked = np.ones((9, 9), dtype=bool)
    blocked[1, 1] = False
    path = [np.array([1, 1])]
    while path:
        neighbours = path[-1] + random.permutation([[2, 0], [-2, 0], [0, 2], [0, -2]])
        unvisited = [cell for cell in neighbours if cell.min() > 0 and cell.max() < 8 and blocked[tuple(cell)]]
        if not unvisited:
            path.pop()
            continue
        next_cell = unvisited[0]
        wall_between = (path[-1] + next_cell) // 2
        blocked[tuple(wall_between)] = False
        blocked[tuple(next_cell)] = False
        path.append(next_cell)
    doors = random.choice([1, 3, 5, 7], 2)
    blocked[[0, 8], doors] = False
    return blocked


def forest(seed: int) -> ScenarioFile:
    """Return ten agents that swap across a circle of 4 m radius, among 40 posts."""
    random = np.random.default_rng([seed, 40])
    starts = on_circle(4, np.arange(10) * np.pi / 5)
    candidates = random.uniform(-4.75, 4.75, (200, 3)) * [1, 1, 0]
    from_nearest_start = np.abs(candidates[:, None] - starts).max(axis=2).min(axis=1)
    posts = _pillars(candidates[from_nearest_start > 0.6][:40], width=0.5)
    return among_keep_outs(posts, np.stack([starts, -starts], axis=1), [5, 5, 1], radius=0.15, planar=True)


def passage(trips: ArrayLike, *, bay: float | None = None, planar: bool = True) -> ScenarioFile:
    """Return a passage along x, 4 m long and one vehicle wide, between two rooms.

    With a `bay`, there are no rooms, and a recess in the passage's side at that x is the only place to pass.
    """

    def upper_wall(left: float, right: float) -> Shape:
        return {"center": [(left + right) / 2, 1.3, 0], "size": [right - left, 2, TALL]}

    shapes: list[Shape] = [{"center": [0, -1.3, 0], "size": [4, 2, TALL]}]
    if bay is None:
        box = [4, 2, 2]
        shapes.append(upper_wall(-2.0, 2.0))
    else:
        box = [2, 2, 2]
        back_of_bay = {"center": [bay, 1.9, 0], "size": [1, 2, TALL]}
        shapes += [upper_wall(-2.0, bay - 0.35), upper_wall(bay + 0.35, 2.0), back_of_bay]
    if not planar:
        shapes += [{"center": [0, 0, height], "size": [4, 10, 2]} for height in (-1.3, 1.3)]
    return among_keep_outs(shapes, trips, box, radius=0.2, planar=planar)
