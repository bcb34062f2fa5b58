"""What the agents said of each step, against the packets and against what the audit found."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import Block
from budget_dmpc_ros.geometry.state import POSE, at_rest, pose_errors
from budget_dmpc_ros.planning.problem import make_objective


def check_statuses(block: Block) -> None:
    """Run this last: a claim is judged by the other checks."""
    formation, frames = block.formation, block.frames
    block.compare("budget", block.budgets)
    block.compare("measured_update", block.updates)
    goals = at_rest(block.field("statuses", "goal", np.zeros(len(POSE))))
    distance, angle = (error.max(axis=-1) for error in pose_errors(block.plans, goals[:, :, None]))
    arrival, arrived = formation.scenario.controller.arrival, block.field("statuses", "arrived") > 0
    excess = np.maximum(distance - arrival.position, angle - arrival.attitude)
    block.require("status", excess, block.agreement, "it claims arrival, but its plan is off its goal", arrived, False)

    if not formation.rests:  # otherwise the cost is about an aim that guidance chose, which is not recorded
        known = block.chained & ~(block.heard & ~block.chained[:, None]).any(axis=2)
        costs = np.zeros(block.shape)
        for row, agent in np.argwhere(known).tolist():
            neighbours, shifts = np.flatnonzero(block.heard[row, agent]), block.shifts[row]
            previous = block.earlier_inputs[row, agent, 0]
            cost = make_objective(
                formation, agent, goals[row, agent], shifts[agent], neighbours, shifts[neighbours], previous
            )
            costs[row, agent] = cost.value(block.plans[row, agent], block.inputs[row, agent])
        block.compare("cost", costs, known)

    certified = block.field("statuses", "certified", True) > 0
    doubted = np.array(
        [[a in f.statuses and bool(f.statuses[a].failures) for a in range(formation.size)] for f in frames]
    )
    block.flag("claim", block.whole & certified & (block.at_fault | doubted), "its status wrongly says certified")
    block.flag(
        "uncertified",
        ~certified,
        lambda row, agent: "it reported: " + ("; ".join(frames[row].statuses[agent].failures) or "not certified"),
    )
