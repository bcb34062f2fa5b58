"""Refuses a start from which no certified flight can keep clear of an object.

An object makes no commitment, so first plans are not checked against it. A start is refused only if no plan could
pass: at some instant, every position that the agent's thrust can reach is too near to the object.
A start that is merely inside the margin of an object which comes no nearer draws a warning, since the agent can back
away.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.migration.rules import rules_of

INSTANTS = 256  # the number of times at which an agent's reachable positions are tested


class _Conflict(NamedTuple):
    """A finding that an agent cannot keep clear of an object from its start, whatever it plans.

    Attributes:
        agent: The agent's number.
        reason: The cause and the cure, worded to follow "sc1's start".
        is_closing: Whether the free flights of the two draw nearer until the worst instant.
    """

    agent: int
    reason: str
    is_closing: bool


def refuse_unsafe_starts(formation: Formation) -> None:
    """Raise if an agent's start is unsafe against an object. An external plant's is tested by its first step."""
    if formation.external or not formation.objects:
        return
    if not rules_of(formation.scenario).refuses_unsafe_flights:
        return

    against_mode = formation.mode.unsafe_starts(formation.problem, formation.starts, formation.objects)
    for agent, reason in itertools.chain(against_mode, _unavoidable_conflicts(formation)):
        error = ScenarioError(f"{formation.names[agent]}'s start {reason}", ("agents", agent, "start"))
        error.inadmissible_start = True
        raise error


def tight_start_warnings(formation: Formation) -> list[str]:
    """Return a warning for each agent that starts inside the margin of an object, and has to back away first."""
    if formation.external or not formation.objects:
        return []
    return [
        f"warning: the first steps are uncertified, since {formation.names[conflict.agent]}'s start {conflict.reason}."
        for conflict in _margin_conflicts(formation)
    ]


def _unavoidable_conflicts(formation: Formation) -> list[tuple[int, str]]:
    """Return each agent that at some instant is too near to an object whatever it has planned, with the reason."""
    objects = formation.problem.objects
    weakest_thrust = min(vehicle.plan_actuator.guaranteed_acceleration for vehicle in formation.vehicles)
    # By this time the weakest vehicle could have moved through the largest distance several times.
    duration = 2 * math.sqrt(2 * objects.distances.max() / weakest_thrust)

    conflicts = list(_conflicts(formation, duration / INSTANTS, margins=np.zeros(len(objects.names))))
    conflicts += [conflict for conflict in _margin_conflicts(formation) if conflict.is_closing]
    return [(conflict.agent, conflict.reason) for conflict in conflicts]


def _margin_conflicts(formation: Formation) -> Iterator[_Conflict]:
    """Yield each agent whose plans cannot keep their margin from an object at some sample."""
    objects = formation.problem.objects
    sample_time = formation.sample_time
    # After the first sample, a plan rests on an observation that is a sample old or more.
    forecast_errors = objects.forecast_error(np.array([2 * sample_time]))[:, 0]
    return _conflicts(formation, sample_time, margins=objects.margin + forecast_errors)


def _conflicts(formation: Formation, interval: float, margins: Array) -> Iterator[_Conflict]:
    """Yield each agent that cannot keep its distance from an object, plus a margin, at one of the tested instants.

    Args:
        formation: The fleet and its objects.
        interval: The time between two instants, in s.
        margins: The margin for each object, in m, (objects,).
    """
    objects = formation.problem.objects
    thrusts = np.array([vehicle.plan_actuator.inner_box[ACCELERATION] for vehicle in formation.vehicles])
    if formation.scenario.vehicle.planar:
        thrusts[:, 2] = 0.0
    transitions, reach_per_thrust = _position_responses(formation, interval)
    reaches = (reach_per_thrust @ thrusts.T).transpose(2, 0, 1)  # (N, INSTANTS, 3)

    for number, body in enumerate(formation.objects):
        relative_starts = formation.starts - body.start
        free_offsets = (transitions @ relative_starts[:, TRANSLATION].T).transpose(2, 0, 1)
        furthest = norm(np.abs(free_offsets) + reaches)  # (N, INSTANTS)
        is_too_near = furthest.min(axis=1) < objects.distances[:, number] + margins[number]

        for agent in np.flatnonzero(is_too_near).tolist():
            worst = int(furthest[agent].argmin())
            required = f"{objects.distances[agent, number]:.4g} m"
            cure = "change one of their starts, or raise vehicle.max_acceleration"
            if margins[number]:
                required += f" and a margin of {margins[number]:.3g} m for the errors of tracking and observation"
                cure += "; less plant.noise or a shorter controller.sample_time shrinks the margin"
            reason = (
                f"leaves it no way round {body.name}: after {(worst + 1) * interval:.3g} s its thrust can have taken "
                f"it at most {furthest[agent, worst]:.3g} m away, and it must keep {required}; {cure}"
            )
            distance_closed = norm(relative_starts[agent, POSITION]) - norm(free_offsets[agent, worst])
            yield _Conflict(agent, reason, bool(distance_closed > formation.problem.tolerance))


def _position_responses(formation: Formation, interval: float) -> tuple[Array, Array]:
    """Return how a vehicle's position depends on its start and on its thrust, at instants `interval` seconds apart.

    Returns:
        The matrices that give the position of a free flight from its first position and velocity, (INSTANTS, 3, 6).
        Then the most that thrust can move the position from there along each axis, for each m/s² along each axis,
        (INSTANTS, 3, 3).
    """
    dynamics = formation.vehicles[0].dynamics
    transition, forcing = translation_matrices(dynamics.mean_motion, interval, True)
    transitions = [np.eye(6)]
    for _ in range(INSTANTS):
        transitions.append(transition @ transitions[-1])
    position_rows = np.array(transitions)[:, POSITION]

    reach_per_thrust = np.abs(position_rows[:-1] @ forcing).cumsum(axis=0)
    if not dynamics.exact:  # a semi-implicit plan runs up to half a sample ahead of the true response
        times = interval * np.arange(1, INSTANTS + 1)
        lead_factors = (1 + dynamics.sample_time / (2 * times)) ** 2
        reach_per_thrust *= lead_factors[:, None, None]
    return position_rows[1:], reach_per_thrust
