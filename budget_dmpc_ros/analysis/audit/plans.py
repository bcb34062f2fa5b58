"""Checks on each agent's own trajectories: the chain of plans, the dynamics, the local limits and the budget."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.analysis.audit.tolerances import update_agreement
from budget_dmpc_ros.certificate.plan import trajectory_mismatch


def check_plans(block: FrameBlock) -> None:
    """Run them all, and set `block.chained`."""
    block.flag("missing", ~block.whole, "its packets are not all in the record", knowable=False)
    _chain(block)
    _dynamics(block)
    _limits(block)
    if block.terms.scheme.uncertifiable_reason:
        block.flag("no_margin", block.whole, "the trajectory_only rule has no certificate")
    else:
        excess = block.updates - block.budgets
        block.require("budget", excess, block.terms.tolerance, "its plan moved further from its shift than ρ")
    misreport = np.abs(block.field("plans", "measured_update") - block.updates)
    allowed = update_agreement(block.agreement, block.updates)
    block.require("update", misreport, allowed, "the μ that it reported is not how far its plan moved")
    promised = block.preceded & (block.anchors == block.earlier_anchors) & (block.earlier_frozen > 0)
    text = "it changed a plan that it had promised to keep"
    block.require("frozen", block.updates, block.agreement, text, where=promised)
    block.require("frozen", block.earlier_frozen - 1.0 - block.frozen, 0.0, "it cut short a promise", where=promised)


def _chain(block: FrameBlock) -> None:
    expected = np.roll(block.earlier_plans, -1, axis=2)
    for agent, limits in enumerate(block.terms.limits):
        expected[:, agent, -1] = limits.terminal.extend(block.earlier_plans[:, agent, -1])[0]
    steps = np.array(block.steps)[:, None]
    afresh = block.whole & np.where(block.preceded, block.anchors != block.earlier_anchors, steps > 0)
    block.flag(
        "anchor", afresh & (block.preceded | (block.anchors == steps)), "it abandoned its plan and started afresh"
    )
    gap = trajectory_mismatch(block.shifts, expected)
    continued = block.preceded & ~afresh
    block.require("shift", gap, block.agreement, "its shift does not follow from its plan", where=continued)
    block.chained = block.whole & np.where(block.preceded, gap <= block.agreement, steps == 0)
    start = trajectory_mismatch(block.plans[:, :, :1], block.shifts[:, :, :1])
    block.require("start", start, block.agreement, "its plan does not start where its shift does")


def _dynamics(block: FrameBlock) -> None:
    fleet, gap = block.terms.limits, np.empty((*block.shape, block.terms.horizon))
    for dynamics in {limits.dynamics for limits in fleet}:
        alike = [agent for agent, limits in enumerate(fleet) if limits.dynamics == dynamics]
        plans = block.plans[:, alike]
        flown = dynamics.step(plans[:, :, :-1], block.inputs[:, alike])
        gap[:, alike] = trajectory_mismatch(plans[:, :, 1:, None], flown[..., None, :])
    allowed = block.agreement + np.array([limits.terminal.extension_error for limits in fleet])
    block.require(
        "dynamics",
        gap.max(axis=-1),
        allowed,
        lambda row, agent: (
            f"its inputs do not lead to stage {np.argmax(~(gap[row, agent] <= allowed[row, agent])) + 1}"
        ),
    )


def _limits(block: FrameBlock) -> None:
    """The shift is the fallback, so it must be admissible too. Its inputs were those of the plan before."""
    states, inputs = np.stack([block.plans, block.shifts]), np.stack([block.inputs, np.zeros(block.inputs.shape)])
    excess = [
        limits.excess(states[:, :, agent], inputs[:, :, agent]) for agent, limits in enumerate(block.terms.limits)
    ]
    for name in dict.fromkeys(name for own in excess for name in own):
        plan, shift = np.stack([own.get(name, np.zeros(states.shape[:2])) for own in excess], axis=-1)
        block.require(name, plan, 0.0, f"its plan breaks the {name} constraint")
        block.require(name, shift, 0.0, f"its shift breaks the {name} constraint", where=plan <= 0)
