"""Finds where one agent's moving reference cannot be met: by its vehicle, among the keep-outs, or among the others.

Each test reads the references at evenly spaced times, the *probes*, and judges the intervals between them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, RATE, TORQUE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, Mask, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.planning.proposers.unison import BUDGET_SHARE, STEADY_TURN_SHARE, attitude_edge, kept_reserves

SLACK = 1.02  # times a limit, which a reference may need before that counts; a spline overshoots its points a little


class Fault(NamedTuple):
    """One way in which a reference cannot be met.

    Attributes:
        where: Whether it is so in each interval between two probes, (K - 1,).
        reason: What is wrong at the worst place, in words that begin with "it".
    """

    where: Mask
    reason: str


class _Limit(NamedTuple):
    """The most that plans can have of a quantity, and the words for what sets that."""

    value: float
    source: str


def motion_faults(
    problem: TightenedProblem, agent: int, states: Array, interval: float, jolts: Mask
) -> Iterator[Fault]:
    """Yield where a reference is too fast, turns too fast, or needs more thrust or torque than plans have.

    Args:
        problem: The fleet's constraints.
        agent: Whose reference it is.
        states: The reference at the probes, (K, 13).
        interval: Between two probes, in s.
        jolts: The intervals next to the beginning or the end of a trajectory, (K - 1,). Its velocity may jump there.
    """
    limits = problem.limits[agent]
    dynamics = limits.dynamics
    velocities = np.diff(states[:, POSITION], axis=0) / interval
    speeds = np.maximum(norm(velocities), norm(states[:-1, VELOCITY]))
    yield _beyond(speeds, _speed_limits(problem, limits), "it is too fast, with a speed of up to {} m/s")
    turns = so3.distance(states[:-1, ATTITUDE], states[1:, ATTITUDE]) / interval
    yield _beyond(
        np.maximum(turns, norm(states[:-1, RATE])),
        _rate_limits(problem, limits),
        "it turns too fast, at up to {} rad/s",
    )

    accelerations = np.diff(velocities, axis=0, prepend=velocities[:1]) / interval
    thrusts = accelerations - states[:-1, TRANSLATION] @ hcw_matrix(dynamics.mean_motion).T
    thrust = _Limit(limits.actuator.guaranteed_acceleration, "vehicle.max_acceleration")
    needed = _largest_component(thrusts, limits.actuator.inner_box[ACCELERATION], thrust.value)
    yield _beyond(needed * ~jolts, [thrust], "it needs an acceleration of {} m/s²")

    momenta = states[:, RATE] * dynamics.inertia
    torques = np.diff(momenta, axis=0) / interval + np.cross(states[:-1, RATE], momenta[:-1])
    torque = _Limit(limits.actuator.guaranteed_torque, "vehicle.max_torque")
    needed = _largest_component(torques, limits.actuator.inner_box[TORQUE], torque.value)
    yield _beyond(needed * ~jolts, [torque], "it needs a torque of {} N m")


def sight_fault(problem: TightenedProblem, agent: int, lines_of_sight: Array, interval: float) -> Fault:
    """Return where the line to what an agent looks at, (K, 3), turns faster than its plans can."""
    directions = unit(lines_of_sight)
    angles = 2 * np.arcsin(np.minimum(norm(np.diff(directions, axis=0)) / 2, 1.0))
    rate_limits = _rate_limits(problem, problem.limits[agent])
    return _beyond(angles / interval, rate_limits, "its line of sight turns too fast, at up to {} rad/s")


def place_faults(limits: AgentLimits, states: Array) -> Iterator[Fault]:
    """Yield where a reference, (K, 13), is in a keep-out or outside the box, or breaks another limit on the pose."""
    chords = np.stack([states[:-1], states[1:]], axis=1)
    for constraint in limits.constraints:
        if math.isfinite(constraint.speed_limit) or math.isfinite(constraint.rate_limit):
            continue
        excess = constraint.excess(chords, limits.tolerance)
        if excess.max() > 0:
            first, last = chords[excess.argmax()]
            reasons = map(constraint.refusal_reason, (last, first, (first + last) / 2))
            yield Fault(excess > 0, next(filter(None, reasons), f"it breaks its {constraint.name} constraint"))


def pair_faults(
    problem: TightenedProblem, agent: int, others: Sequence[int], fleet: Array, are_there: Mask
) -> Iterator[Fault]:
    """Yield where a reference breaks a limit on the distance from the reference of one of the `others`.

    Args:
        problem: The fleet's constraints.
        agent: Whose reference it is.
        others: The neighbours to test it against.
        fleet: Every agent's reference at the probes, (N, K, 13).
        are_there: Whether each agent can have reached its reference, in each interval, (N, K - 1).
    """
    neighbours = np.array(others, dtype=np.intp)
    for edge in problem.coupling.edges:
        if not (isinstance(edge, DistanceEdge) and len(neighbours)):
            continue
        values = edge.value_along(fleet[agent][None], fleet[neighbours], agent, neighbours) + edge.margin
        excesses = np.where(are_there[neighbours], values, 0.0)
        for row in np.flatnonzero(excesses.max(axis=1) > problem.tolerance):
            name = problem.coupling.names[neighbours[row]]
            relation = "near to" if edge.sign < 0 else "far from"
            reason = (
                f"it is too {relation} {name}'s, and breaks {edge.name} by {excesses[row].max():.3g} m with margins"
            )
            yield Fault(excesses[row] > problem.tolerance, reason)


def attitude_faults(problem: TightenedProblem, agent: int, others: Sequence[int], fleet: Array) -> Iterator[Fault]:
    """Yield where a reference is turned against another's by more than plans use of `max_relative_angle`.

    The arguments are as for `pair_faults`.
    """
    edge = attitude_edge(problem.coupling)
    if not (edge and others):
        return
    neighbours = np.array(others, dtype=np.intp)
    angles = edge.angle + edge.value_along(fleet[agent][None], fleet[neighbours], agent, neighbours)
    steps = np.maximum(norm(fleet[agent, 1:, VELOCITY]), norm(fleet[neighbours, 1:, VELOCITY]))
    steps *= problem.limits[agent].dynamics.sample_time
    allowed = edge.angle - edge.margin - kept_reserves(edge, problem.coupling.attitude_length, steps)
    for row in np.flatnonzero((angles > allowed).any(axis=1)):
        worst = np.argmax(angles[row] - allowed[row])
        reason = (
            f"it turns {angles[row, worst]:.3g} rad against {problem.coupling.names[neighbours[row]]}'s, "
            f"and {edge.name} leaves moving plans {allowed[row, worst]:.3g}"
        )
        yield Fault(angles[row] > allowed[row], reason)


def object_fault(problem: TightenedProblem, agent: int, body: int, offsets: Array) -> Fault:
    """Return where a reference is too near to the free flight of an object. Their `offsets` are (K, 3)."""
    objects = problem.objects
    distances = norm(nearest_on_chords(offsets))
    required = objects.planned_distances()[agent, body]
    reason = f"it comes within {distances.min():.3f} m of {objects.names[body]}, and plans keep {required:.3g} m"
    return Fault(distances < required, reason)


def _beyond(values: Array, limits: Sequence[_Limit], fact: str) -> Fault:
    """Return where the `values` exceed the first of the `limits` that any does. The `fact` has a place for their peak.

    The vehicle's own limit should come first, since no setting of the controller cures a breach of that.
    """
    peak = values.max()
    limit = next((limit for limit in limits if peak > SLACK * limit.value), limits[0])
    reason = f"{fact.format(f'{peak:.3g}')}, and {limit.source} leaves plans {limit.value:.3g}"
    return Fault(values > SLACK * limit.value, reason)


def _largest_component(inputs: Array, box: Array, scale: float) -> Array:
    """Return the largest share of the `box` that each of the `inputs`, (K, 3), takes on an axis, times a `scale`."""
    is_driven = box > 0
    return scale * (np.abs(inputs[:, is_driven]) / box[is_driven]).max(axis=1)


def _speed_limits(problem: TightenedProblem, limits: AgentLimits) -> tuple[_Limit, ...]:
    """Return the limits on the speed of plans, in m/s. Each must stop within its horizon, and move within a budget."""
    sample_time = limits.dynamics.sample_time
    braking_time = max(limits.horizon - 1, 1) * sample_time
    return (
        _Limit(limits.speed_limit, "vehicle.max_speed"),
        _Limit(limits.actuator.guaranteed_acceleration * braking_time, "stopping within controller.horizon"),
        *_attitude_edge_limits(problem, BUDGET_SHARE * problem.coupling.attitude_length / sample_time),
        _Limit(problem.scheme.max_budget / sample_time, "controller.budget.maximum"),
    )


def _rate_limits(problem: TightenedProblem, limits: AgentLimits) -> tuple[_Limit, ...]:
    """Return the limits on the angular rate of plans, in rad/s."""
    turn_per_sample = problem.scheme.max_budget / problem.coupling.attitude_length
    return (
        _Limit(limits.rate_limit, "vehicle.max_angular_rate"),
        *_attitude_edge_limits(problem, STEADY_TURN_SHARE / limits.dynamics.sample_time),
        _Limit(
            turn_per_sample / limits.dynamics.sample_time, "controller.budget.maximum over coupling.attitude_length"
        ),
    )


def _attitude_edge_limits(problem: TightenedProblem, per_radian: float) -> list[_Limit]:
    """Return the limit that `max_relative_angle` sets through the budget, if any: so much a radian of reserve."""
    edge = attitude_edge(problem.coupling)
    if not edge or len(problem.limits) == 1:
        return []
    return [_Limit(per_radian * (edge.angle - edge.margin), "coupling.max_relative_angle, at this sample_time,")]
