"""Checks on budgets that are offers: that plans were offered, and gave way to the offers ahead of them."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.orbit.prioritised import PrioritisedPlanning
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.plan import trajectory_mismatch


def check_offers(block: FrameBlock) -> None:
    """An offer that was taken is checked as a plan, so only those that were not need be looked at here."""
    budgets, coupling = block.terms.scheme, block.terms.coupling
    if not isinstance(budgets, PrioritisedPlanning):
        return
    offers = block.shifts.copy()
    for row, frame in enumerate(block.frames):
        for agent, packet in frame.budgets.items():
            if packet.offer.size:
                offers[row, agent] = state_rows(packet.offer)
    moved, untaken = (trajectory_mismatch(block.plans, other) for other in (block.shifts, offers))
    block.require("offer", untaken, block.agreement, "its plan is not its offer", where=moved > block.agreement)
    short, dropped = np.zeros(block.shape), block.whole & (untaken > block.agreement)
    for row, agent in np.argwhere((moved > block.agreement) & dropped.any(axis=1, keepdims=True)).tolist():
        ahead = budgets.higher_priority(block.steps[row], agent, np.flatnonzero(dropped[row]))
        short[row, agent] = -coupling.reserves(agent, ahead, block.plans[row, agent], offers[row, ahead]).min(
            initial=0.0
        )
    block.require(
        "offer", short, block.terms.tolerance + block.rounding, "its plan is not clear of an offer ahead of it"
    )
