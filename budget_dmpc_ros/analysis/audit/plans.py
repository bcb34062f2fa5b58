"""Checks on each agent's own trajectories: the chain of plans, the dynamics, the local limits and the budget."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.analysis.audit.tolerances import update_agreement
from budget_dmpc_ros.certificate.plan import trajectory_mismatch


def check_plans(block: FrameBlock) -> None:
    """Run every check of this module on a block, and set `block.shift_follows`."""
    block.flag("missing", ~block.complete, "its packets are not all in the record", knowable=False)
    _check_chain(block)
    _check_dynamics(block)
    _check_limits(block)
    _check_updates(block)
    _check_frozen_plans(block)


def _check_chain(block: FrameBlock) -> None:
    """Check that each shift follows from the plan before, and that each plan starts where its shift does."""
    steps = np.array(block.steps)[:, None]
    has_new_chain = block.chain_starts != block.previous_chain_starts
    restarted = block.complete & np.where(block.has_previous, has_new_chain, steps > 0)
    restart_is_shown = block.has_previous | (block.chain_starts == steps)
    block.flag("anchor", restarted & restart_is_shown, "it abandoned its plan and restarted its chain")

    expected_shifts = np.roll(block.previous_plans, -1, axis=2)
    for agent, limits in enumerate(block.problem.limits):
        appended_states, _ = limits.terminal.extend(block.previous_plans[:, agent, -1])
        expected_shifts[:, agent, -1] = appended_states
    shift_mismatch = trajectory_mismatch(block.shifts, expected_shifts)
    text = "its shift does not follow from its plan"
    block.require("shift", shift_mismatch, block.agreement, text, where=block.has_previous & ~restarted)
    block.shift_follows = block.complete & np.where(block.has_previous, shift_mismatch <= block.agreement, steps == 0)

    start_mismatch = trajectory_mismatch(block.plans[:, :, :1], block.shifts[:, :, :1])
    block.require("start", start_mismatch, block.agreement, "its plan does not start where its shift does")


def _check_dynamics(block: FrameBlock) -> None:
    """Check that each plan's inputs lead from each of its states to the next."""
    fleet_limits = block.problem.limits
    mismatch = np.empty((*block.shape, block.problem.horizon))
    for dynamics in {limits.dynamics for limits in fleet_limits}:
        agents = [agent for agent, limits in enumerate(fleet_limits) if limits.dynamics == dynamics]
        plans = block.plans[:, agents]
        propagated = dynamics.step(plans[:, :, :-1], block.inputs[:, agents])
        mismatch[:, agents] = trajectory_mismatch(plans[:, :, 1:, None], propagated[..., None, :])
    allowed = block.agreement + np.array([limits.terminal.extension_error for limits in fleet_limits])

    def text(row: int, agent: int) -> str:
        failed_stages = ~(mismatch[row, agent] <= allowed[row, agent])
        return f"its inputs do not lead to stage {np.argmax(failed_stages) + 1}"

    block.require("dynamics", mismatch.max(axis=-1), allowed, text)


def _check_limits(block: FrameBlock) -> None:
    """Check each plan against its agent's own constraints, and each shift too, since that is the fallback.

    A shift's inputs were checked with the plan before, so zeros stand in for them.
    """
    states = np.stack([block.plans, block.shifts])
    inputs = np.stack([block.inputs, np.zeros(block.inputs.shape)])

    # For each constraint, (2, F, N). An agent that does not have the constraint has no excess.
    excesses: dict[str, np.ndarray] = {}
    for agent, limits in enumerate(block.problem.limits):
        for name, excess in limits.excess(states[:, :, agent], inputs[:, :, agent]).items():
            if name not in excesses:
                excesses[name] = np.zeros((2, *block.shape))
            excesses[name][..., agent] = excess

    for name, (plan_excess, shift_excess) in excesses.items():
        block.require(name, plan_excess, 0.0, f"its plan breaks the {name} constraint")
        block.require(name, shift_excess, 0.0, f"its shift breaks the {name} constraint", where=plan_excess <= 0)


def _check_updates(block: FrameBlock) -> None:
    """Check that each plan's update μ is within its budget ρ, and was truly reported."""
    if block.problem.scheme.uncertifiable_reason:
        block.flag("no_margin", block.complete, "the trajectory_only rule has no certificate")
    else:
        excess = block.updates - block.budgets
        block.require("budget", excess, block.problem.tolerance, "its plan moved further from its shift than ρ")

    report_error = np.abs(block.field("plans", "measured_update") - block.updates)
    allowed = update_agreement(block.agreement, block.updates)
    block.require("update", report_error, allowed, "the μ that it reported is not how far its plan moved")


def _check_frozen_plans(block: FrameBlock) -> None:
    """Check that an agent that committed to keep its plan for some samples does so, for all of them."""
    is_committed = block.continues_chain & (block.previous_frozen > 0)
    text = "it changed a plan that it had committed to keep"
    block.require("frozen", block.updates, block.agreement, text, where=is_committed)

    samples_dropped = block.previous_frozen - 1.0 - block.frozen
    text = "it cut short its commitment to keep its plan"
    block.require("frozen", samples_dropped, 0.0, text, where=is_committed)
