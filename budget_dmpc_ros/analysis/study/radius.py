"""The analytic radius within which the terminal cost decreases, from a bound on the nonlinear remainder."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.terminals.goal import GoalTerminal

# rad. The remainder is bounded only where no rotation of one step goes beyond this.
_LARGEST_TURN = 1.0


class TerminalRadius(NamedTuple):
    """Radii are in the Euclidean norm of the 12 error coordinates."""

    unsaturated: float  # the unprojected law is admissible within this
    remainder: float  # c_φ, valid within `unsaturated`
    root: float  # of a r + b r² = (γ - 1) λ_min(W)
    radius: float  # where both hold
    level: float  # of the largest terminal set inside `radius`
    extent: float  # the furthest point of the terminal set in use


def analytic_radius(terminal: GoalTerminal) -> TerminalRadius:
    """The paper's sufficient condition, for its semi-implicit step.

    Translation is linear. The rate's remainder is the gyroscopic term. The attitude's is h times that, plus
    Log(Exp θ Exp w) - θ - w for w = h Ω⁺, which is at most ‖J_r⁻¹ - I‖ |w| along the way.
    """
    dynamics, design, scale = terminal.dynamics, terminal.design, terminal.scale
    if dynamics.exact:
        raise ScenarioError("the analytic radius is derived for semi_implicit", ("controller", "integrator"))
    step, inertia = dynamics.sample_time, np.array(dynamics.inertia)
    closed = design.a - design.b @ design.gain
    unsaturated = float(((terminal.input_limits - np.abs(terminal.feedforward)) / norm(design.gain)).min())

    # |(Ω_y Ω_z, Ω_z Ω_x, Ω_x Ω_y)| ≤ |Ω|² / √3
    gyroscopic = step * float(np.abs((np.roll(inertia, 1) - np.roll(inertia, 2)) / inertia).max()) / math.sqrt(3)
    turn = step * (float(np.linalg.norm(closed[9:], 2)) + gyroscopic * unsaturated)  # |w| ≤ turn |e|
    # ‖J_r⁻¹(φ) - I‖ / |φ| grows with |φ|, so its value at the largest turn bounds it.
    half = _LARGEST_TURN / 2
    slope = math.hypot(1 - half / math.tan(half), half) / _LARGEST_TURN
    remainder = math.hypot(gyroscopic, step * gyroscopic + slope * (1 + turn) * turn)

    weights = np.diag(terminal.state_weights) + design.gain.T @ np.diag(terminal.input_weights) @ design.gain
    surplus = (scale - 1) * np.linalg.eigvalsh(weights)[0]
    linear = 2 * scale * np.linalg.norm(closed.T @ design.riccati, 2) * remainder
    quadratic = scale * np.linalg.norm(design.riccati, 2) * remainder**2
    root = float(2 * surplus / (linear + math.sqrt(linear**2 + 4 * quadratic * surplus)))
    radius, least = min(root, unsaturated, _LARGEST_TURN / (1 + turn)), float(np.linalg.eigvalsh(terminal.matrix)[0])
    return TerminalRadius(unsaturated, remainder, root, radius, least * radius**2, math.sqrt(terminal.level / least))
