"""A local problem's constraints as balls and half-spaces on single stages, without those that cannot become active.

Stages are numbered from 0 for the first predicted one. Between samples, separation is kept by one plane for each chord,
taken from the shifts. Both agents of a pair find the same plane, and translation becomes a convex problem.
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.checks import keep_out_depth
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices, dot, nearest_on_chords, unit
from budget_dmpc_ros.model.edges import Range, RelativeAttitude, Separation
from budget_dmpc_ros.planning.problem import LocalProblem


class Balls(NamedTuple):
    """Distance from `centres` at most `radii`, or with a negative radius, at least its size."""

    stages: Indices
    centres: Array
    radii: Array


class Planes(NamedTuple):
    """normal · position ≥ bound."""

    stages: Indices
    normals: Array
    bounds: Array


def _trust(problem: LocalProblem, columns: slice, radius: float) -> Balls:
    count = problem.formation.horizon if math.isfinite(radius) else 0
    return Balls(np.arange(count), problem.shift.states[1 : count + 1, columns], np.array([radius] * count))


def _joined(balls: list[Balls]) -> Balls:
    return balls[0] if len(balls) == 1 else Balls(*map(np.concatenate, zip(*balls, strict=True)))


def _reachable(problem: LocalProblem, first: int) -> list[tuple[int, tuple[Indices, ...]]]:
    """For each edge constraint from the `first` on, any neighbours and stages at which the trust region reaches it."""
    if first >= len(problem.reserve):
        return []
    near = problem.reserve - problem.keep < (problem.formation.lipschitz * problem.radius)[:, None, None]
    numbers = range(first, len(near)) if np.count_nonzero(near) else ()
    return [(number, np.nonzero(near[number])) for number in numbers if near[number].any()]


def _outside(problem: LocalProblem, paths: Array, near: tuple[Indices, ...], radii: Array) -> Balls | Planes:
    """Keep `radii` away from the `paths` (n, H + 1, 3) at the rows and stages `near`."""
    rows, stages = near
    if not problem.formation.workspace.between_samples:
        return Balls(stages, paths[rows, stages + 1], -np.maximum(radii, 1e-12))
    normals = unit(nearest_on_chords(problem.shift.states[:, POSITION] - paths)[near])
    begun = stages > 0  # the first chord starts at the present, which no input changes
    stages, rows = np.concatenate([stages, stages[begun] - 1]), np.concatenate([rows, rows[begun]])
    normals, radii = np.concatenate([normals, normals[begun]]), np.concatenate([radii, radii[begun]])
    return Planes(stages, normals, radii + dot(normals, paths[rows, stages + 1]))


def _walls(problem: LocalProblem, half_widths: Array, first: int) -> list[Planes]:
    """Keep within ±`half_widths` from stage `first` on."""
    positions = problem.shift.states[first + 1 :, POSITION]
    if not np.count_nonzero(np.abs(positions) + problem.radius > half_widths):
        return []
    slack = half_widths - np.stack([positions, -positions])
    side, stages, axes = np.nonzero(slack < problem.radius)
    bounds = -half_widths[axes] + (np.minimum(slack[side, stages, axes], 0.0) if problem.recovering else 0.0)
    return [Planes(stages + first, (2.0 * side - 1)[:, None] * np.eye(3)[axes], bounds)]


def position_regions(problem: LocalProblem, separation: bool = True) -> tuple[Balls, Planes | None]:
    """Where the positions may go, with or without `separation`. The first H balls are the trust region, if any."""
    formation, space = problem.formation, problem.formation.workspace
    regions: list[Balls | Planes] = [_trust(problem, POSITION, problem.radius)]
    for number, near in _reachable(problem, 0 if separation else 1):
        edge = formation.edges[number]
        inset = edge.margin + problem.keep[number][near]
        if isinstance(edge, Separation):
            regions.append(_outside(problem, problem.others[..., POSITION], near, edge.distance + inset))
        elif isinstance(edge, Range):
            centres = problem.others[near[0], near[1] + 1, POSITION]
            regions.append(Balls(near[1], centres, np.maximum(edge.distance - inset, 1e-12)))
    if len(space.radii):
        depth = keep_out_depth(formation, problem.shift.states)
        if depth.max() > -problem.radius:
            near = np.nonzero(depth > -problem.radius)
            radii = space.radii[near[0]] - (np.maximum(depth[near], 0.0) if problem.recovering else 0.0)
            regions.append(_outside(problem, np.repeat(space.centers[:, None], formation.horizon + 1, 1), near, radii))
    if space.box is not None:
        regions += _walls(problem, space.box, 0)
    n2, thrust = formation.scenario.world.mean_motion**2, formation.vehicles[problem.agent].plan_input
    furthest = math.hypot(*problem.shift.states[-1, POSITION].tolist()) + problem.radius
    if formation.rests and n2 and 3 * n2 * furthest > thrust[0]:  # the end must be a place that can be held
        regions += _walls(
            problem, np.array([thrust[0] / (3 * n2), 1e15, thrust[2] / n2 or 1e15]), formation.horizon - 1
        )
    planes = [region for region in regions if isinstance(region, Planes)]
    balls = _joined([region for region in regions if isinstance(region, Balls)])
    return balls, Planes(*map(np.concatenate, zip(*planes, strict=True))) if planes else None


def attitude_regions(problem: LocalProblem) -> Balls:
    """Where the attitudes may go: geodesic balls. The first H are the trust region, if there is one."""
    formation, reach = problem.formation, problem.radius / problem.formation.attitude_length
    balls = [_trust(problem, ATTITUDE, reach)]
    for number, near in _reachable(problem, 1):
        if isinstance(edge := formation.edges[number], RelativeAttitude):
            centres = edge.pattern.attitudes(problem.others[:, 1:], problem.agent, problem.neighbours)[near]
            balls.append(
                Balls(near[1], centres, np.maximum(edge.angle - edge.margin - problem.keep[number][near], 1e-12))
            )
    if not formation.rests:
        goal, chart = formation.goals[problem.agent, ATTITUDE], formation.scenario.controller.terminal_set.chart
        if min(map(abs, problem.shift.states[:, ATTITUDE].dot(goal).tolist())) <= math.cos(max(chart - reach, 0.0) / 2):
            balls.append(
                Balls(
                    np.arange(formation.horizon),
                    np.tile(goal, (formation.horizon, 1)),
                    np.full(formation.horizon, chart),
                )
            )
    return _joined(balls)
