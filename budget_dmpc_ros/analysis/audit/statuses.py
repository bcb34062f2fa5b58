"""What the agents said of each step, against the packets and against what the audit found."""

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
    """Run this last: a claim is judged by the other checks. Without `costs`, the stated ones are not checked."""
    frames = block.frames
    block.compare("budget", block.budgets)
    block.compare("measured_update", block.updates)
    goals = at_rest(block.field("statuses", "goal", np.zeros(len(POSE))))
    distance, angle = _from_goals(block, goals)
    arrived = block.field("statuses", "arrived") > 0
    excess = np.maximum(distance - arrival.position, angle - arrival.attitude)
    text = "it claims arrival, but its plan is off its goal"
    block.require("status", excess, block.agreement, text, where=arrived, knowable=False)
    if costs:
        _costs(block, goals, costs)

    certified = block.field("statuses", "certified", True) > 0
    doubted = np.array(
        [[a in f.statuses and bool(f.statuses[a].failures) for a in range(len(block.names))] for f in frames]
    )
    block.flag("claim", block.whole & certified & (block.at_fault | doubted), "its status wrongly says certified")
    block.flag(
        "uncertified",
        ~certified,
        lambda row, agent: "it reported: " + ("; ".join(frames[row].statuses[agent].failures) or "not certified"),
    )


def _from_goals(block: FrameBlock, goals: Array) -> tuple[Array, Array]:
    """The furthest that each plan is from its goal. One that looks from a moving goal need only begin by doing so."""
    sample_time = block.terms.true_constraints.sample_time
    stage_times = sample_time * np.arange(block.terms.horizon + 1.0)
    courses = np.repeat(goals[:, :, None], len(stage_times), axis=2)
    looks = np.full((*block.shape, 3), np.nan)
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            goal = reported_goal(status, block.terms.orbits)
            if goal.moves:
                courses[row, agent] = goal.states(stage_times)
                looks[row, agent] = goal.look_points(0.0)
    distances, angles = pose_errors(block.plans, courses)
    if np.isnan(looks).all():
        return distances.max(axis=-1), angles.max(axis=-1)
    ahead = so3.to_matrix(block.plans[:, :, 0, ATTITUDE])[..., 0]
    seconds = np.array(block.steps) * sample_time
    sights = block.terms.chart.lines_of_sight(block.plans[:, :, 0, POSITION], looks, seconds[:, None])
    off = np.arctan2(norm(np.cross(ahead, sights)), dot(ahead, sights))
    return distances.max(axis=-1), np.where(np.isnan(off), angles.max(axis=-1), off)


def _costs(block: FrameBlock, goals: Array, costs: Sequence[ObjectiveBuilder]) -> None:
    known = block.chained & ~block.heard.naming(~block.chained)
    values = np.zeros(block.shape)
    for row, agent in np.argwhere(known).tolist():
        neighbours, shifts = np.unique(block.frames[row].statuses[agent].neighbours).astype(np.intp), block.shifts[row]
        objective = costs[agent].build(
            goals[row, agent],
            shifts[agent],
            neighbours=neighbours,
            others=shifts[neighbours],
            previous_input=block.earlier_inputs[row, agent, 0],
        )
        values[row, agent] = objective.value(block.plans[row, agent], block.inputs[row, agent])
    block.compare("cost", values, known)
