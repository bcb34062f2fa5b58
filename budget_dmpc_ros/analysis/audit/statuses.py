"""Checks on what the agents reported of each step, against their packets and against the audit's other findings."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSITION, at_rest, pose_errors
from budget_dmpc_ros.geometry.vectors import TINY, Array, Mask, norm
from budget_dmpc_ros.model.objective import ObjectiveBuilder
from budget_dmpc_ros.planning.goals.report import reported_goal
from budget_dmpc_ros.record.references import LOOK_AT, pointing_errors, reported_references
from budget_dmpc_ros.scenario import schema


def check_statuses(
    block: FrameBlock,
    arrival: schema.ArrivalSection,
    costs: Sequence[ObjectiveBuilder] | None,
    *,
    may_move: Mask,
    planar: bool,
) -> None:
    """Check the statuses of a block. Call this last, since a claim to be certified is judged by the other checks.

    Args:
        block: The step records.
        arrival: How near its goal a plan must be for its agent to have arrived.
        costs: Each agent's cost. If None, the reported costs are not checked.
        may_move: Where a goal may move although plans end at rest, (F, N).
        planar: Whether the vehicles can only yaw.
    """
    block.compare_status("budget", block.budgets)
    block.compare_status("measured_update", block.updates)
    goals = at_rest(block.field("statuses", "goal", np.zeros(len(POSE))))
    excess = _excess_over_whole_plan(block, goals, arrival)
    if may_move.any():
        excess = np.where(may_move, _excess_at_first_stage(block, goals, arrival, planar), excess)
    claims_arrival = block.field("statuses", "arrived") > 0
    text = "it claims arrival, but its plan is off its goal"
    block.require("status", excess, block.agreement, text, where=claims_arrival, knowable=False)

    if costs:
        _check_costs(block, goals, costs)
    _check_certified_claims(block)


def _excess_over_whole_plan(block: FrameBlock, goals: Array, arrival: schema.ArrivalSection) -> Array:
    """Return by how much each plan exceeds the arrival tolerances of a goal that it can stay on, (F, N)."""
    distances, angles = _goal_errors(block, goals)
    return np.maximum(distances - arrival.position, angles - arrival.attitude)


def _excess_at_first_stage(block: FrameBlock, goals: Array, arrival: schema.ArrivalSection, planar: bool) -> Array:
    """Return the same for a reference that moves. A plan begins on it, and then brakes."""
    starts = block.plans[:, :, 0]
    distances, angles = pose_errors(starts, goals)
    excess = np.maximum(distances - arrival.position, angles - arrival.attitude)

    # The reference's attitude is guidance's own choice under `look_at`, and it may have aimed from the reference.
    look_points = np.array([reported_references(frame)[:, LOOK_AT] for frame in block.frames])
    lines = (look_points - starts[..., POSITION]) * [1.0, 1.0, 0.0 if planar else 1.0]
    parallax = 2 * arrival.position / np.maximum(norm(lines), TINY)
    return np.fmax(excess, pointing_errors(starts[..., ATTITUDE], lines) - arrival.attitude - parallax)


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

    seconds = np.array(block.steps) * sample_time
    lines = problem.chart.lines_of_sight(block.plans[:, :, 0, POSITION], look_points, seconds[:, None])
    off_line = pointing_errors(block.plans[:, :, 0, ATTITUDE], lines)
    return distances, np.where(np.isnan(off_line), angles, off_line)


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
