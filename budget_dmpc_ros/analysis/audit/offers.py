"""Checks under prioritised planning: that each new plan was offered, and gave way to offers of higher priority."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.orbit.prioritised import PrioritisedPlanning
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.plan import trajectory_mismatch
from budget_dmpc_ros.geometry.vectors import Array


def check_offers(block: FrameBlock) -> None:
    """Check each plan that moved against its own offer, and against the withdrawn offers of higher priority.

    An offer that was taken is a plan, which `check_pairs` has already compared with the other plans.
    """
    problem = block.problem
    if not isinstance(problem.scheme, PrioritisedPlanning):
        return

    offers = _offers(block)
    has_moved = trajectory_mismatch(block.plans, block.shifts) > block.agreement
    offer_mismatch = trajectory_mismatch(block.plans, offers)
    block.require("offer", offer_mismatch, block.agreement, "its plan is not its offer", where=has_moved)

    is_withdrawn = block.complete & (offer_mismatch > block.agreement)
    shortfalls = np.zeros(block.shape)
    for row, agent in np.argwhere(has_moved & is_withdrawn.any(axis=1, keepdims=True)).tolist():
        others = problem.scheme.higher_priority(block.steps[row], agent, np.flatnonzero(is_withdrawn[row]))
        reserves = problem.coupling.reserves(agent, others, block.plans[row, agent], offers[row, others])
        shortfalls[row, agent] = -reserves.min(initial=0.0)
    text = "its plan is not clear of an offer ahead of it"
    block.require("offer", shortfalls, problem.tolerance + block.rounding, text)


def _offers(block: FrameBlock) -> Array:
    """Return each agent's offer, (F, N, H + 1, 13). An agent that made none offers its shift."""
    offers = block.shifts.copy()
    for row, frame in enumerate(block.frames):
        for agent, packet in frame.budgets.items():
            if packet.offer.size:
                offers[row, agent] = state_rows(packet.offer)
    return offers
