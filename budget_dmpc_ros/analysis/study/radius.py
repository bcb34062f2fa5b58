"""The analytic radius within which the terminal cost decreases, from a bound on the nonlinear remainder.

Under the terminal law, one step takes the error e to A_K e + φ(e), with |φ(e)| ≤ c_φ |e|². The terminal cost γ eᵀ P e
then falls by at least the stage cost eᵀ W e wherever a |e| + b |e|² ≤ (γ - 1) λ_min(W), with a = 2 γ ‖A_Kᵀ P‖ c_φ
and b = γ ‖P‖ c_φ².
"""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.terminals.goal import GoalTerminal

_LARGEST_TURN = 1.0  # rad. The remainder is bounded only where no rotation of one step goes beyond this.
_RATE_ERRORS = slice(9, 12)  # among the 12 error coordinates


class TerminalRadius(NamedTuple):
    """The size of the region about the goal in which the terminal cost is proved to decrease, with its ingredients.

    Radii are in the Euclidean norm of the 12 error coordinates.

    Attributes:
        unsaturated: The radius within which the unprojected law is admissible.
        remainder: c_φ, such that the dynamics' nonlinear part is at most c_φ |e|² for errors e within `unsaturated`.
        root: The radius r at which that part uses up the decrease: a r + b r² = (γ - 1) λ_min(W), as defined at the top
            of this module.
        radius: The radius within which all the conditions hold.
        level: That of the largest terminal set inside `radius`.
        extent: The furthest point of the terminal set in use.
    """

    unsaturated: float
    remainder: float
    root: float
    radius: float
    level: float
    extent: float


def analytic_radius(terminal: GoalTerminal) -> TerminalRadius:
    """Evaluate the paper's sufficient condition, which is for its semi-implicit step."""
    if terminal.dynamics.exact:
        raise ScenarioError("the analytic radius is derived for semi_implicit", ("controller", "integrator"))

    design = terminal.design
    closed_loop = design.a - design.b @ design.gain
    spare_inputs = terminal.input_limits - np.abs(terminal.feedforward)
    unsaturated = float((spare_inputs / norm(design.gain)).min())
    remainder, turn_gain = _remainder_bound(terminal, closed_loop, unsaturated)

    stage_matrix = np.diag(terminal.state_weights) + design.gain.T @ np.diag(terminal.input_weights) @ design.gain
    surplus = (terminal.scale - 1) * np.linalg.eigvalsh(stage_matrix)[0]
    linear = 2 * terminal.scale * np.linalg.norm(closed_loop.T @ design.riccati, 2) * remainder
    quadratic = terminal.scale * np.linalg.norm(design.riccati, 2) * remainder**2
    root = float(2 * surplus / (linear + math.sqrt(linear**2 + 4 * quadratic * surplus)))

    radius = min(root, unsaturated, _LARGEST_TURN / (1 + turn_gain))
    least_eigenvalue = float(np.linalg.eigvalsh(terminal.matrix)[0])
    return TerminalRadius(
        unsaturated=unsaturated,
        remainder=remainder,
        root=root,
        radius=radius,
        level=least_eigenvalue * radius**2,
        extent=math.sqrt(terminal.level / least_eigenvalue),
    )


def _remainder_bound(terminal: GoalTerminal, closed_loop: Array, radius: float) -> tuple[float, float]:
    """Return c_φ within a radius, and the gain that bounds one step's rotation w by |w| ≤ gain |e|.

    Translation is linear. The rate's remainder is the gyroscopic term. The attitude's is h times that, plus
    Log(Exp θ Exp w) - θ - w for w = h Ω⁺, which is at most ‖J_r⁻¹ - I‖ |w| along the way.
    """
    sample_time = terminal.dynamics.sample_time
    inertia = np.array(terminal.dynamics.inertia)

    # |(Ω_y Ω_z, Ω_z Ω_x, Ω_x Ω_y)| ≤ |Ω|² / √3
    euler_coefficients = (np.roll(inertia, 1) - np.roll(inertia, 2)) / inertia
    gyroscopic = sample_time * float(np.abs(euler_coefficients).max()) / math.sqrt(3)
    turn_gain = sample_time * (float(np.linalg.norm(closed_loop[_RATE_ERRORS], 2)) + gyroscopic * radius)

    # ‖J_r⁻¹(φ) - I‖ / |φ| grows with |φ|, so its value at the largest turn bounds it.
    half_turn = _LARGEST_TURN / 2
    jacobian_slope = math.hypot(1 - half_turn / math.tan(half_turn), half_turn) / _LARGEST_TURN
    attitude_remainder = sample_time * gyroscopic + jacobian_slope * (1 + turn_gain) * turn_gain
    return math.hypot(gyroscopic, attitude_remainder), turn_gain
