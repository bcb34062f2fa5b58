"""Seeded formations that follow a leader along a random smooth path, among keep-outs that are in their way."""

import numpy as np
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry.vectors import Array
from trials.references.distances import length
from trials.scenarios.files import ScenarioFile

MIN_DISTANCE = 0.5  # m
DURATION = 24.0  # s, of the path
WAYPOINTS = 25
PACKET_LOSS = 0.2  # in every third seed
FREE_ENDS = 0.35  # m that keep-outs leave round the first and the last places of the formation


def moving_formation(seed: int) -> ScenarioFile:
    """Return a formation of 4 to 12, in space or on a table, whose leader moves 4 to 5 m on a curve, and turns."""
    random = np.random.default_rng([seed, 1])
    planar = bool(random.integers(2))
    offsets = _offsets(random, int(random.integers(4, 13)), planar)
    times = np.linspace(0.0, DURATION, WAYPOINTS)
    positions, attitudes = _leader_path(random, times / DURATION, planar)
    paths = np.array(
        [position + attitude.apply(offsets) for position, attitude in zip(positions, attitudes, strict=True)]
    )

    trajectory = [
        {"time": time, "position": position, "orientation_xyzw": attitude}
        for time, position, attitude in zip(
            times.tolist(), positions.tolist(), attitudes.as_quat().tolist(), strict=True
        )
    ]
    goals: list[ScenarioFile] = [{"trajectory": trajectory}]
    goals += [{"relative_to": "sc1", "position": offset} for offset in offsets[1:].tolist()]
    agents = [
        {"name": f"sc{number}", "start": {"position": start}, "goal": goal}
        for number, (start, goal) in enumerate(zip(paths[0].tolist(), goals, strict=True), 1)
    ]
    return {
        "seed": seed,
        "vehicle": {"planar": planar},
        "world": {"mean_motion": 0, "keep_out": _keep_outs(random, paths, planar)},
        "coupling": {"min_distance": MIN_DISTANCE},
        "controller": {"sample_time": 0.2},
        "faults": {"packet_loss": PACKET_LOSS if seed % 3 == 0 else 0.0},
        "agents": agents,
    }


def last_places(file: ScenarioFile) -> Array:
    """Return where each agent of such a formation should end, (N, 3)."""
    leader, *followers = file["agents"]
    last = leader["goal"]["trajectory"][-1]
    offsets = [[0.0, 0.0, 0.0], *(follower["goal"]["position"] for follower in followers)]
    return last["position"] + Rotation.from_quat(last["orientation_xyzw"]).apply(offsets)


def _offsets(random: np.random.Generator, count: int, planar: bool) -> Array:
    """Return the places of a tight formation, (count, 3). The leader's is first, at the origin."""
    offsets = [np.zeros(3)]
    while len(offsets) < count:
        direction = random.normal(size=3) * [1.0, 1.0, not planar]
        step = random.uniform(1.3, 1.8) * MIN_DISTANCE * direction / length(direction)
        place = offsets[random.integers(min(len(offsets), 1 + count // 2))] + step
        if length(np.array(offsets) - place).min() >= 1.3 * MIN_DISTANCE:
            offsets.append(place)
    return np.array(offsets)


def _leader_path(random: np.random.Generator, phases: Array, planar: bool) -> tuple[Array, Rotation]:
    """Return the leader's positions and attitudes at `phases` from 0 to 1. It starts and ends at rest."""
    progress = (0.5 - 0.5 * np.cos(np.pi * phases))[:, None]
    bends = random.uniform(-1.0, 1.0, (2, 3)) * [0.3, 1.0, 0.0 if planar else 0.6]
    positions = progress * [random.uniform(4.0, 5.0), 0.0, 0.0]
    positions += np.sin(np.pi * progress) * bends[0] + 0.4 * np.sin(2 * np.pi * progress) * bends[1]
    turn = random.uniform(-1.5, 1.5, 3) * ([0.0, 0.0, 1.0] if planar else [0.4, 0.4, 1.0])
    return positions, Rotation.from_rotvec(progress * turn)


def _keep_outs(random: np.random.Generator, paths: Array, planar: bool) -> list[ScenarioFile]:
    """Return up to four spheres and boxes, each on or near one of the agents' `paths`, (K, N, 3)."""
    ends = paths[[0, -1]].reshape(-1, 3)
    wanted = random.integers(2, 5)
    keep_outs: list[ScenarioFile] = []
    for _ in range(200):
        on_path = paths[random.integers(len(paths)), random.integers(paths.shape[1])]
        centre = on_path + random.uniform(-0.15, 0.15, 3) * [1.0, 1.0, not planar]
        radius = random.uniform(0.15, 0.5)
        if length(ends - centre).min() < radius + FREE_ENDS:
            continue
        half_sides = random.uniform(0.4, 1.0, 3)
        box = {"size": (2 * radius * half_sides / length(half_sides)).tolist()}
        keep_outs.append({"center": centre.tolist()} | (box if random.integers(2) else {"radius": radius}))
        if len(keep_outs) == wanted:
            break
    return keep_outs
