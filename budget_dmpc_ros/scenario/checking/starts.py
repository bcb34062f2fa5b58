"""The refusal of starts from which no certified flight keeps clear of an object.

An object promises nothing, so first plans are not held to it. A start is refused only if no plan could pass.
One that is merely inside the margin of an object which comes no nearer is warned of, since the agent can back away.
"""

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

INSTANTS = 256  # at which an agent's reach is tested


def refuse_unsafe_starts(formation: Formation) -> None:
    """Raise if an agent's start is unsafe against an object. An external plant's is tested by its first step."""
    if formation.external or not formation.objects:
        return
    if not rules_of(formation.scenario).refuses_unsafe_flights:
        return
    unsafe = formation.mode.unsafe_starts(formation.problem, formation.starts, formation.objects)
    for objections in (unsafe, _unavoidable(formation)):
        for agent, objection in objections:
            error = ScenarioError(f"{formation.names[agent]}'s start {objection}", ("agents", agent, "start"))
            error.inadmissible_start = True
            raise error


def _unavoidable(formation: Formation) -> Iterator[tuple[int, str]]:
    """Yield each agent that at some instant is too near to an object whatever it has planned, and why."""
    objects = formation.problem.objects
    weakest = min(vehicle.plan_actuator.guaranteed_acceleration for vehicle in formation.vehicles)
    # By this time the weakest could have moved through the largest distance several times.
    longest = 2 * math.sqrt(2 * objects.distances.max() / weakest)
    conflicts = list(_conflicts(formation, longest / INSTANTS, margins=np.zeros(len(objects.names))))
    conflicts += [conflict for conflict in _within_margins(formation) if conflict.is_closing]
    return ((conflict.agent, conflict.text) for conflict in conflicts)


def tight_start_warnings(formation: Formation) -> list[str]:
    """Return a warning for each agent that starts inside the margin of an object, and has to back away first."""
    if formation.external or not formation.objects:
        return []
    return [
        f"warning: the first steps are uncertified, since {formation.names[conflict.agent]}'s start {conflict.text}."
        for conflict in _within_margins(formation)
    ]


class _Conflict(NamedTuple):
    """An `agent` that cannot keep clear of an object, why, and whether their free flights draw nearer until then."""

    agent: int
    text: str
    is_closing: bool


def _within_margins(formation: Formation) -> Iterator[_Conflict]:
    """Yield each agent whose plans cannot keep their margin from an object at some sample."""
    objects = formation.problem.objects
    step = formation.sample_time
    # After the first sample, a plan rests on a sighting that is a sample old or more.
    return _conflicts(formation, step, margins=objects.margin + objects.forecast_error(np.array([2 * step]))[:, 0])


def _conflicts(formation: Formation, interval: float, margins: Array) -> Iterator[_Conflict]:
    """Yield each agent that cannot keep its distance and an object's margin, (m,), at some multiple of `interval`."""
    objects = formation.problem.objects
    thrusts = np.array([vehicle.plan_actuator.inner_box[ACCELERATION] for vehicle in formation.vehicles])
    if formation.scenario.vehicle.planar:
        thrusts[:, 2] = 0.0
    flows, reaches = _responses(formation, interval)
    agent_reaches = (reaches @ thrusts.T).transpose(2, 0, 1)  # (N, INSTANTS, 3)
    for number, thing in enumerate(formation.objects):
        starts = formation.starts - thing.start
        offsets = (flows @ starts[:, TRANSLATION].T).transpose(2, 0, 1)
        furthest = norm(np.abs(offsets) + agent_reaches)
        for agent in np.flatnonzero(furthest.min(axis=1) < objects.distances[:, number] + margins[number]).tolist():
            worst = int(furthest[agent].argmin())
            kept = f"{objects.distances[agent, number]:.4g}"
            cure = "change one of their starts, or raise vehicle.max_acceleration"
            if margins[number]:
                kept += f" and a margin of {margins[number]:.3g} for tracking and for the error of a sighting"
                cure += "; less plant.noise or a shorter controller.sample_time shrinks the margin"
            text = (
                f"leaves it no way round {thing.name}: after {(worst + 1) * interval:.3g} s its thrust can have taken "
                f"it at most {furthest[agent, worst]:.3g} m away, and it must keep {kept}; {cure}"
            )
            closed = norm(starts[agent, POSITION]) - norm(offsets[agent, worst])
            yield _Conflict(agent, text, bool(closed > formation.problem.tolerance))


def _responses(formation: Formation, interval: float) -> tuple[Array, Array]:
    """Return the position after each of `INSTANTS` intervals of so many seconds.

    Returns:
        Its dependence on the first position and velocity, (INSTANTS, 3, 6); and the most that it can differ from free
        flight along each axis, for each m/s² of thrust along each, (INSTANTS, 3, 3).
    """
    dynamics = formation.vehicles[0].dynamics
    flow, forcing = translation_matrices(dynamics.mean_motion, interval, True)
    flows = [np.eye(6)]
    for _ in range(INSTANTS):
        flows.append(flow @ flows[-1])
    positions = np.array(flows)[:, POSITION]
    reaches = np.abs(positions[:-1] @ forcing).cumsum(axis=0)
    if not dynamics.exact:  # a semi-implicit plan runs up to half a sample ahead of the true response
        seconds = interval * np.arange(1, INSTANTS + 1)
        reaches *= ((1 + dynamics.sample_time / (2 * seconds)) ** 2)[:, None, None]
    return positions[1:], reaches
