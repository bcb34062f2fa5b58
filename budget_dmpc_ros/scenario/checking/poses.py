"""Checks that starts and goals keep every constraint, with its margin."""

import functools

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, pair_refusal_reason, start_refusal_reason
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.reading.keys import Key

PLANAR_TOLERANCE = 1e-9  # by which a component of a planar vehicle's state may be out of its plane


def check_poses(formation: Formation) -> None:
    """Refuse a start or a goal that breaks a constraint. An external plant's starts are checked in flight."""
    if not formation.external:
        _check_fleet_states(formation, "start", formation.starts)
    _check_fleet_states(formation, "goal", formation.goals)
    if not formation.external:
        _check_object_starts(formation)


def _check_fleet_states(formation: Formation, which: str, states: Array) -> None:
    """Check each agent's state against its own limits, and then against the others' states.

    Args:
        formation: The fleet.
        which: The key that gives the states, "start" or "goal".
        states: The agents' states, (N, 13).
    """
    is_start = which == "start"
    must_hold = not is_start or formation.mode.holds_starts
    schedule = formation.goal_schedule
    tracked = {agent for agent, goal in enumerate(schedule.first) if goal.is_tracked}
    passing = set() if is_start else tracked.union(schedule.standby)
    for index, (name, state) in enumerate(zip(formation.names, states, strict=True)):
        key = ("agents", index, which)
        if formation.vehicles[index].planar:
            _check_planar(name, state, _plane_height(formation), key)
        _check_speed_limit(formation, index)
        reason = own_refusal_reason(formation.problem.limits[index], state, must_hold)
        if reason and index not in passing:
            blamed_key = (*key, _key_at_fault(formation, index, which, state))
            raise _refusal(f"{name}'s {which} cannot be used: {reason}", blamed_key, is_start=is_start)

    refusal_reason = start_refusal_reason if is_start else functools.partial(pair_refusal_reason, passing=passing)
    for index in reversed(range(formation.size)):  # of two that clash, the later in the file is usually the newer
        reason = refusal_reason(formation.problem.coupling, index, states, must_hold)
        if reason:
            message = f"at their {which}s, {reason}; change one of them, or the limit under coupling"
            raise _refusal(message, ("agents", index, which), is_start=is_start)


def _plane_height(formation: Formation) -> float:
    """Return the z that all planar bodies must share: the first agent's, in m."""
    states = formation.goals if formation.external else formation.starts
    return float(states[0, POSITION][2])


def _check_speed_limit(formation: Formation, index: int) -> None:
    """Refuse a `max_speed` that its margin takes up entirely."""
    speed_limit = formation.problem.limits[index].speed_limit
    if speed_limit > 0:
        return
    margin = resolved_value(formation.scenario.agents[index].vehicle.max_speed) - speed_limit
    causes = "tracking errors and the orbit's curve" if formation.problem.chart.stretch else "tracking errors"
    message = f"must be above the {margin:.3g} m/s that {causes} may add"
    raise ScenarioError(message, ("agents", index, "vehicle", "max_speed"))


def _key_at_fault(formation: Formation, index: int, which: str, state: Array) -> str:
    """Return the key, within a start or a goal, that the user must change for the state to be accepted."""
    constraints = formation.problem.limits[index].constraints
    broken = (constraint.state_key for constraint in constraints if constraint.refusal_reason(state))
    key = next(broken, "position")
    pose = getattr(formation.scenario.agents[index], which)
    if key in ("position", "velocity") and pose.orbit:
        return "orbit"
    return key


def _check_object_starts(formation: Formation) -> None:
    """Refuse an object that has no start, that is out of a planar fleet's plane, or that starts too near an agent."""
    objects = formation.problem.objects
    for index, (settings, body) in enumerate(zip(formation.scenario.objects, formation.objects, strict=True)):
        key = ("objects", index, "start")
        if settings.start is None:
            message = f"{body.name} needs `start: {{position: [x, y, z]}}`, unless plant.model is external"
            raise ScenarioError(message, key)
        if body.planar:
            _check_planar(body.name, body.start, _plane_height(formation), key)

        distances = norm(formation.starts[:, POSITION] - body.start[POSITION])
        required = objects.distances[:, index] + objects.margin
        agent = int(np.argmax(required - distances))
        if distances[agent] < required[agent]:
            message = (
                f"{formation.names[agent]} starts {distances[agent]:.4g} m from {body.name}, and must keep "
                f"{required[agent]:.4g} m; move one of their starts"
            )
            raise _refusal(message, key, is_start=True)


def _check_planar(name: str, state: Array, height: float, key: Key) -> None:
    """Refuse a state that is not upright in the plane z = `height`, or that moves out of it."""
    for setting, excess, rule in (
        ("position", state[POSITION][2] - height, f"z must be {height:g}, the height of the first agent"),
        ("velocity", state[VELOCITY][2], "z must be 0"),
        ("orientation_xyzw", norm(state[ATTITUDE][:2]), "roll and pitch must be 0"),
        ("angular_velocity", norm(state[RATE][:2]), "x and y must be 0"),
    ):
        if abs(excess) > PLANAR_TOLERANCE:
            raise ScenarioError(f"{name} is planar, so {rule}", (*key, setting))


def _refusal(message: str, key: Key, *, is_start: bool) -> ScenarioError:
    """Return an error that says whether a start is to blame."""
    error = ScenarioError(message, key)
    error.inadmissible_start = is_start
    return error
