"""Checks on the objects: that plans kept clear of what was seen, that it was true, and what really happened."""

import numpy as np

from budget_dmpc_ros.auditing.block import Block
from budget_dmpc_ros.auditing.findings import Ledger
from budget_dmpc_ros.certificate.objects import Sighting
from budget_dmpc_ros.certificate.packets import rows
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm


def check_objects(block: Block, ledger: Ledger) -> None:
    """The record does not say how old a sighting was, so a plan is held to the radius of a fresh one."""
    objects, reality = block.terms.objects, block.terms.reality
    if not objects.names:
        return
    short, wrong = np.zeros((2, *block.shape, len(objects.names)))
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            seen = rows(status.objects)
            forecast = objects.forecast(agent, 0, [Sighting(0, state) for state in seen], 1)
            short[row, agent] = objects.shortfall(block.plans[row, agent], forecast)
            wrong[row, agent] = norm(seen[:, POSITION] - block.charted_objects[row, :, POSITION])
        if block.followed[row]:
            paths = reality.paths(block.states[row], block.outcomes[row])
            distances = objects.distances_along(paths, reality.paths(block.objects[row], block.object_outcomes[row]))
            for agent, what, amount in objects.violations(distances):
                ledger.add(block.steps[row], block.names[agent], "true_state", f"it broke {what}", amount)
    block.require(
        "object",
        short.max(axis=-1),
        block.terms.tolerance + block.agreement,
        lambda row, agent: f"its plan is not shown to be clear of {objects.names[np.argmax(short[row, agent])]}",
    )
    oldest = objects.most_age * objects.dynamics.sample_time
    excess = np.nan_to_num(wrong) - objects.margin - 2 * objects.spread(np.array([[oldest]]))[:, 0]
    block.require(
        "sensor",
        excess.max(axis=-1),
        0.0,
        lambda row, agent: f"{objects.names[np.argmax(excess[row, agent])]} is not where it saw it",
        knowable=False,
    )
