"""Checks on what the agents reported of each step, against their packets and against the audit's other findings."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSITION, at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, dot, norm
from budget_dmpc_ros.model.objective import ObjectiveBuilder
from budget_dmpc_ros.planning.goals.report import reported_goal
from budget_dmpc_ros.scenario import schema


def check_statuses(block: FrameBlock, arrival: schema.ArrivalSection, costs: Sequence[ObjectiveBuilder] | None) -> None:
    """Check the statuses of a block. Call this last, since a claim to be certified is judged by the other checks.

    Args:
        block: The step records.
        arrival: How near its goal a plan must be for its agent to have arrived.
        costs: Each agent's cost. If None, the reported costs are not checked.
    """
    block.compare_status("budget", block.budgets)
    block.compare_status("measured_update", block.updates)
    goals = at_rest(block.field("statuses", "goal", np.zeros(len(POSE))))
    _check_arrivals(block, goals, arrival)
    if costs:
        _check_costs(block, goals, costs)
    _check_certified_claims(block)


def _check_arrivals(block: FrameBlock, goals: Array, arrival: schema.ArrivalSection) -> None:
    distances, angles = _goal_errors(block, goals)
    excess = np.maximum(distances - arrival.position, angles - arrival.attitude)
    claims_arrival = block.field("statuses", "arrived") > 0
    text = "it claims arrival, but its plan is off its goal"
    block.require("status", excess, block.agreement, text, where=claims_arrival, knowable=False)


def _goal_errors(block: FrameBlock, goals: Array) -> tuple[Array, Array]:
    """Return the largest distance and angle of each plan from its goal, (F, N) each.

    If an agent looks at a point from a moving goal, only the first stage of its plan must look there.
    """
    problem = block.problem
    sample_time = problem.true_constraints.sample_time
    stage_times = sample_time * np.arange(problem.horizon + 1.0)
    goal_trajectories = np.repeat(goals[:, :, None], len(stage_times), axis=2)
    look_points = np.full((*block.shape, 3), np.nan)
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            goal = reported_goal(status, problem.orbits)
            if goal.moves:
                goal_trajectories[row, agent] = goal.states(stage_times)
                look_points[row, agent] = goal.look_points(0.0)

    stage_distances, stage_angles = pose_errors(block.plans, goal_trajectories)
    distances = stage_distances.max(axis=-1)
    angles = stage_angles.max(axis=-1)
    if np.isnan(look_points).all():
        return distances, angles

    x_axes = so3.to_matrix(block.plans[:, :, 0, ATTITUDE])[..., 0]
    seconds = np.array(block.steps) * sample_time
    lines = problem.chart.lines_of_sight(block.plans[:, :, 0, POSITION], look_points, seconds[:, None])
    pointing_errors = np.arctan2(norm(np.cross(x_axes, lines)), dot(x_axes, lines))
    return distances, np.where(np.isnan(pointing_errors), angles, pointing_errors)


def _check_costs(block: FrameBlock, goals: Array, costs: Sequence[ObjectiveBuilder]) -> None:
    """Compute each plan's cost again, wherever the record holds the very shifts that the agent planned with."""
    is_computable = block.shift_follows & ~block.neighbours.lists_any(~block.shift_follows)
    values = np.zeros(block.shape)
    for row, agent in np.argwhere(is_computable).tolist():
        neighbours = np.unique(block.frames[row].statuses[agent].neighbours).astype(np.intp)
        objective = costs[agent].build(
            goals[row, agent],
            block.shifts[row, agent],
            neighbours=neighbours,
            others=block.shifts[row, neighbours],
            previous_input=block.previous_inputs[row, agent, 0],
        )
        values[row, agent] = objective.value(block.plans[row, agent], block.inputs[row, agent])
    block.compare_status("cost", values, is_computable)


def _check_certified_claims(block: FrameBlock) -> None:
    """Log each status that wrongly says certified, and each that says that it is not."""
    says_certified = block.field("statuses", "certified", True) > 0
    lists_failures = np.zeros(block.shape, dtype=bool)
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            lists_failures[row, agent] = bool(status.failures)
    is_false_claim = block.complete & says_certified & (block.at_fault | lists_failures)
    block.flag("claim", is_false_claim, "its status wrongly says certified")

    def text(row: int, agent: int) -> str:
        failures = "; ".join(block.frames[row].statuses[agent].failures)
        return f"it reported: {failures or 'not certified'}"

    block.flag("uncertified", ~says_certified, text)
