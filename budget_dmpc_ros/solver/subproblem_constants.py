"""The parts of a subproblem that do not change from sample to sample."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.solver.problem import ROTATING

# The last input keeps this share of its range, for the correction that brings a plan exactly to rest.
LAST_INPUT_SHARE = 0.998


@dataclass(frozen=True)
class SubproblemConstants:
    """The input limits and cost weights of one agent's translation or rotation subproblem, laid out for the SQP.

    Attributes:
        axes: The axes that the vehicle can drive.
        columns: Which of the 3 H inputs are unknowns.
        limits: The bound on the magnitude of each unknown.
        input_hessian: The Hessian of the input and slew costs, by the unknowns.
        pose_stages: How many stages each stage's pose terms count for, (H, 1).
        rate_weights: The weight of each stage's rate, (H, 1).
        terminal: This subproblem's block of the terminal matrix P, (6, 6), or None if there is no terminal cost.
    """

    axes: list[int]
    columns: slice | Indices
    limits: Array
    input_hessian: Array
    pose_stages: Array
    rate_weights: Array
    terminal: Array | None

    def with_shares(self, shares: Array, input_weight: float) -> "SubproblemConstants":
        """Return a copy in which each stage has only its share, (H,), of every weight but that of slew."""
        lost_weights = input_weight * np.repeat(1 - shares, 3)[self.columns]
        return replace(
            self,
            input_hessian=self.input_hessian - 2 * np.diag(lost_weights),
            pose_stages=self.pose_stages * shares[:, None],
            rate_weights=self.rate_weights * shares[:, None],
        )


@functools.lru_cache(maxsize=1024)
def subproblem_constants(limits: AgentLimits, weights: CostWeights, part: int) -> SubproblemConstants:
    """Return the constants of one `part`, TRANSLATING or ROTATING, of an agent's local problems."""
    horizon = limits.horizon
    terminal = limits.terminal.rows
    rate_weight = weights.rate if part == ROTATING else weights.velocity
    input_weight = weights.torque if part == ROTATING else weights.acceleration

    input_limits = np.tile(limits.actuator.outer_box[3 * part : 3 * part + 3], (horizon, 1))
    if terminal.is_stationary:
        input_limits[-1] *= LAST_INPUT_SHARE
    columns = slice(None) if input_limits.all() else np.flatnonzero(input_limits)

    difference = np.eye(3 * horizon) - np.eye(3 * horizon, k=-3)  # each input less the one before
    hessian = 2 * (input_weight * np.eye(3 * horizon) + weights.slew * difference.T @ difference)

    block = slice(6 * part, 6 * part + 6)
    return SubproblemConstants(
        axes=np.flatnonzero(input_limits[0]).tolist(),
        columns=columns,
        limits=input_limits.ravel()[columns],
        input_hessian=hessian[columns][:, columns],
        pose_stages=np.array([1.0] * (horizon - 1) + [terminal.pose_stages])[:, None],
        rate_weights=np.array([rate_weight] * (horizon - 1) + [0.0])[:, None],
        terminal=None if terminal.matrix is None else terminal.matrix[block, block],
    )
