"""Tests whether a fleet can be at given starts or goals, and tells the user why not.

No certificate rests on these tests. They refuse early what the checks in flight would never let an agent reach.
"""

from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.graph import CompleteGraph
from budget_dmpc_ros.certificate.limits import AgentLimits, failed_checks
from budget_dmpc_ros.certificate.orbit.coasting import CoastingCoupling, CoastingLimits
from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.hcw import ONE_ORBIT, HcwSolution
from budget_dmpc_ros.model.terminals.coast import DRIFT_TOLERANCE, OFF_TRACK_REFUSAL

MAX_COORDINATE = 1e9  # m; anything beyond is no position


def own_refusal_reason(limits: AgentLimits, state: Array, held: bool = True) -> str:
    """Return why an agent's own limits do not let it be at a state, or an empty string if they do.

    Args:
        limits: The agent's own limits.
        state: The state to test, (13,).
        held: Whether the agent is to stay there, at rest or on its ellipse.
    """
    if not np.isfinite(state).all() or np.abs(state[POSITION]).max() > MAX_COORDINATE:
        return "it is not finite"
    for constraint in limits.constraints:
        if reason := constraint.refusal_reason(state):
            return reason
    if not held:
        return ""
    if isinstance(limits, CoastingLimits):
        return _own_ellipse_refusal_reason(limits, state)
    return _rest_refusal_reason(limits, state)


def pair_refusal_reason(
    coupling: Coupling, agent: int, states: Array, held: bool = True, passing: Collection[int] = ()
) -> str:
    """Return why an agent cannot be at its state among its neighbours, or an empty string if it can.

    Args:
        coupling: The fleet's edges.
        agent: The index of the agent to test.
        states: The whole fleet's states, (N, 13).
        held: Whether the fleet is to stay there. Where plans end on ellipses, those must then never conflict.
        passing: The agents whose goals are tracked. They are only passing their states, so they conflict with none.
    """
    neighbours = coupling.neighbours[agent]
    if passing:
        neighbours = neighbours[~np.isin(neighbours, list(passing))]
    if agent in passing or not len(neighbours):
        return ""
    if held and isinstance(coupling, CoastingCoupling):
        return _pair_ellipse_refusal_reason(coupling, agent, states)

    for edge in coupling.edges:
        values = edge.value_at(states[agent][None, None], states[neighbours][:, None], agent, neighbours)[:, 0]
        if values.max() + edge.margin > -coupling.tolerance:  # without a reserve it would never get a budget
            worst = int(np.argmax(values))
            return (
                f"{coupling.names[agent]} and {coupling.names[neighbours[worst]]} break {edge.name} by "
                f"{values[worst] + edge.margin:.4g}, counting a margin of {edge.margin:.3g}"
            )
    return ""


def start_refusal_reason(coupling: Coupling, agent: int, states: Array, held: bool) -> str:
    """Return why no step that begins at these states can be certified. The arguments are as for `pair_refusal_reason`.

    A pair that the graph leaves out needs no margin, but the test of the true states covers every pair's distance.
    """
    if reason := pair_refusal_reason(coupling, agent, states, held):
        return reason
    if isinstance(coupling.neighbours, CompleteGraph):
        return ""

    others = np.delete(np.arange(len(coupling.names)), agent)
    overlaps = coupling.separation.value_at(states[agent][None, None], states[others][:, None], agent, others)[:, 0]
    if not overlaps.max(initial=0.0) > 0:
        return ""
    worst = int(np.argmax(overlaps))
    return f"{coupling.names[agent]} and {coupling.names[others[worst]]} break min_distance by {overlaps[worst]:.4g}"


def _pair_ellipse_refusal_reason(coupling: CoastingCoupling, agent: int, states: Array) -> str:
    """Return why an agent's ellipse conflicts with a neighbour's, or an empty string."""
    neighbours = coupling.neighbours[agent]
    plans = _coasting_plans(coupling.orbits, states)
    reserves = coupling.reserves(agent, neighbours, plans[agent], plans[neighbours])[..., -1]
    edge_index, row = np.unravel_index(np.argmin(reserves), reserves.shape)
    if reserves[edge_index, row] > coupling.tolerance:
        return ""
    edge = coupling.edges[edge_index]
    return (
        f"the ellipses of {coupling.names[agent]} and {coupling.names[neighbours[row]]} break {edge.name} "
        f"by about {-reserves[edge_index, row]:.2g} in each orbit, counting a margin of {edge.margin:.3g}"
    )


def _rest_refusal_reason(limits: AgentLimits, state: Array) -> str:
    """Return why a vehicle cannot stay at rest at a state, or an empty string."""
    needed = np.abs(limits.dynamics.hold_input(state[POSITION]))
    available = limits.actuator.inner_box
    if (needed > available).any():
        axis = int(np.argmax(needed - available))
        return (
            f"holding it needs {needed[axis]:.3g} m/s² along {'xyz'[axis]}, and vehicle.max_acceleration leaves "
            f"plans {available[axis]:.3g} m/s²; move it nearer the y axis, or check world.mean_motion"
        )
    return limits.beyond_model(state) if limits.beyond_model else ""


def _own_ellipse_refusal_reason(limits: CoastingLimits, state: Array) -> str:
    """Return why a vehicle cannot coast for ever on the orbit through a state, or an empty string."""
    orbits = limits.orbits
    if abs(orbits.secular_drift(state)) > DRIFT_TOLERANCE:
        return OFF_TRACK_REFUSAL
    model_refusal = limits.beyond_model(state) if limits.beyond_model else ""
    if model_refusal:
        return model_refusal

    excesses = failed_checks(limits.translation_excess(_coasting_plans(orbits, state)))
    if excesses:
        worst = max(excesses, key=excesses.__getitem__)
        names = (constraint.violation_name for constraint in limits.constraints if constraint.name == worst)
        return f"its ellipse breaks the {next(names, worst)} constraint by about {excesses[worst]:.2g} in each orbit"

    for fixture in limits.fixtures:
        relative_orbit = orbits.free_flight_curves(state - fixture.state)
        gap = clearance_outside_ball(fixture.distance, relative_orbit[None], ONE_ORBIT, limits.tolerance)[0]
        if gap < limits.tolerance:
            return f"its ellipse comes within {fixture.distance:.4g} m of {fixture.name} in each orbit"
    return ""


def _coasting_plans(orbits: HcwSolution, states: Array) -> Array:
    """Return the shortest plans that stay on the orbits of those `states`."""
    return orbits.propagate(states[..., None, :], np.arange(2.0))
