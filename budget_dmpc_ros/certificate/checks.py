"""The hard checks on a plan, in plain NumPy. Agents decide by them, and the audit runs them again.

Each returns an excess for every plan of a stack: how far it is beyond a limit and its tolerance. A plan passes if
`excess <= 0`, which NaN does not.
"""

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, coupling_distance
from budget_dmpc_ros.geometry.vectors import Array, nearest_points, norm
from budget_dmpc_ros.scenario.formation import Formation

# A shift replaces a plan's last velocity by zero, so that velocity must be far below any other tolerance.
REST_TOLERANCE = 1e-9
# How far a shift may differ from the one that its receiver computes: rounding, on another processor.
SHIFT_TOLERANCE = 1e-9


def local_excess(formation: Formation, agent: int, states: Array, inputs: Array) -> dict[str, Array]:
    """The input, state and terminal constraints on plans (..., H + 1, 13) with inputs (..., H, 6), by name."""
    vehicle, space, tolerance = formation.vehicles[agent], formation.workspace, formation.tolerance
    future, end = states[..., 1:, :], states[..., -1, :]
    excess = {
        "input": (np.abs(inputs) - vehicle.plan_input).max(axis=(-1, -2)) - tolerance,
        "max_angular_rate": norm(future[..., RATE]).max(axis=-1) - (space.max_rate + tolerance),
        "terminal": vehicle.terminal.excess(end) - (min(REST_TOLERANCE, tolerance) if formation.rests else tolerance),
    }
    if formation.rests:
        hold = vehicle.dynamics.hold_input(end[..., POSITION])
        excess["hold"] = (np.abs(hold) - vehicle.plan_input).max(axis=-1) - tolerance
    else:
        turned = so3.distance(future[..., ATTITUDE], vehicle.goal[ATTITUDE]).max(axis=-1)
        excess["chart"] = turned - (formation.scenario.controller.terminal_set.chart + tolerance)
    if space.between_samples:
        excess["speed"] = norm(states[..., VELOCITY]).max(axis=-1) - space.max_speed
    if space.box is not None:
        excess["box"] = (np.abs(future[..., POSITION]) - space.box).max(axis=(-1, -2)) - tolerance
    if len(space.radii):
        excess["keep_out"] = keep_out_depth(formation, states).max(axis=(-1, -2)) - tolerance
    return excess


def keep_out_depth(formation: Formation, states: Array) -> Array:
    """How far plans reach into each keep-out sphere at each stage, (..., spheres, H)."""
    space = formation.workspace
    offsets = states[..., None, :, POSITION] - space.centers[:, None]
    return space.radii[:, None] - norm(nearest_points(offsets, space.between_samples))


def measured_update(formation: Formation, states: Array, shift: Array) -> Array:
    """μ: the furthest that plans depart from their shifts, in the coupling metric."""
    return coupling_distance(states, shift, formation.attitude_length).max(axis=-1)


def mismatch(states: Array, expected: Array) -> Array:
    """The largest difference between the components of two trajectories, whatever the quaternions' signs."""
    gap = np.abs(states - expected)
    if not np.count_nonzero(gap):
        return gap[..., 0, 0]
    if gap.max() > SHIFT_TOLERANCE:
        gap[..., ATTITUDE] = so3.distance(states[..., ATTITUDE], expected[..., ATTITUDE])[..., None]
    return gap.max(axis=(-1, -2))


def failed(excess: dict[str, Array], plan: int | tuple[()] = ()) -> dict[str, float]:
    """The checks that one plan of a stack does not pass, with their excess."""
    return {name: float(values[plan]) for name, values in excess.items() if not values[plan] <= 0}
