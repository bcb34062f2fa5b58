"""Checks on what really happened in a sample: the true path, the tracking error and the execution margin."""

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm
from budget_dmpc_ros.scenario.defaults import given
from budget_dmpc_ros.scenario.formation import Formation

_ALONG = np.linspace(0.0, 1.0, 17)
_HERMITE = np.vander(_ALONG, 4) @ np.array([[2, 1, -2, 1], [-3, -2, 3, -1], [0, 1, 0, 0], [1, 0, 0, 0]])


def true_paths(formation: Formation, before: Array, after: Array) -> Array:
    """Points (N, 17, 3) along each vehicle's path through one sample: the cubic that meets both states.

    The semi-implicit model moves at constant velocity within a sample, so as a plant it flies the chord.
    """
    scenario, step = formation.scenario, formation.sample_time
    first, last = before[:, POSITION], after[:, POSITION]
    if scenario.plant.model == "nominal" and scenario.controller.integrator == "semi_implicit":
        return first[:, None] + _ALONG[:, None] * (last - first)[:, None]
    return _HERMITE @ np.stack([first, step * before[:, VELOCITY], last, step * after[:, VELOCITY]], axis=1)


def closest_approach(paths: Array) -> tuple[float, int, int]:
    """The least distance between any two of `paths`, and which two. Paths with NaN are left out."""
    if len(paths) < 2:
        return np.inf, 0, 0
    ends = paths[:, -1]
    apart = norm(ends[:, None] - ends)
    np.fill_diagonal(apart, np.inf)
    travel = norm(paths - ends[:, None]).max(axis=1)
    first, second = np.nonzero(np.triu(apart - travel - travel[:, None] <= np.fmin.reduce(apart, axis=None), 1))
    if not len(first):
        return np.inf, 0, 0
    distances = norm(nearest_on_chords(paths[first] - paths[second])).min(axis=1)
    pair = int(np.argmin(distances))
    return float(distances[pair]), int(first[pair]), int(second[pair])


def true_violations(formation: Formation, paths: Array, after: Array) -> list[tuple[int, str, float]]:
    """Agent, constraint and amount for each of the user's limits that the true states break in one sample."""
    world, coupling, names = formation.scenario.world, formation.scenario.coupling, formation.names
    tested = paths if coupling.between_samples else paths[:, [-1, -1]]
    distance, first, second = closest_approach(tested)
    found = [(first, f"min_distance to {names[second]}", coupling.min_distance - distance)]
    for sphere in world.keep_out:
        depth = sphere.radius - norm(nearest_on_chords(tested - np.array(sphere.center))).min(axis=1)
        found += [(int(agent), "keep_out", float(depth[agent])) for agent in np.flatnonzero(depth > 0)]
    if world.box is not None:
        beyond = (np.abs(after[:, POSITION]) - world.box).max(axis=1)
        found += [(int(agent), "box", float(beyond[agent])) for agent in np.flatnonzero(beyond > 0)]
    for edge in formation.edges[1:]:
        for agent, neighbours in enumerate(formation.neighbours):
            later = neighbours[(neighbours > agent) & np.isfinite(after[neighbours, 0] + after[agent, 0])]
            if len(later):
                values = edge.at(after[agent][None, None], after[later][:, None], agent, later)[:, 0]
                found.append((agent, f"{edge.name} to {names[later[np.argmax(values)]]}", float(values.max())))
    return [violation for violation in found if violation[2] > 0]


def execution_slack(
    formation: Formation, pairs: tuple[Indices, Indices], budgets: Array, updates: Array, errors: tuple[Array, Array]
) -> Array:
    """The execution margin m less L νᵢ + L νⱼ, (Q, pairs). Where it is not negative, the true edge holds.

    `pairs` are the directed edges (i, j). The other arrays have a row for each agent: its ρ and μ in one sample, and
    the distance and angle by which it then missed its plan. m includes the tightening by the declared bounds.
    """
    own, other = pairs
    spare = 2 * budgets[other] - updates[other]
    distance = 2 * formation.tracking_bound - errors[0][own] - errors[0][other]
    angle = 2 * formation.attitude_tracking_bound - errors[1][own] - errors[1][other]
    offset = given(formation.scenario.coupling.offset)
    return np.array(
        [
            offset + lipschitz * spare + edge.per_metre * distance + edge.per_radian * angle
            for edge, lipschitz in zip(formation.edges, formation.lipschitz, strict=True)
        ]
    )
