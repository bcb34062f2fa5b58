"""Checks on the objects: that plans kept clear of what was seen, and that it was true."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm


def check_objects(block: FrameBlock) -> None:
    """The record does not say how old a sighting was, so a plan is held to the radius of a fresh one."""
    objects = block.terms.objects
    if not objects.names:
        return
    short, wrong = np.zeros((2, *block.shape, len(objects.names)))
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            seen = state_rows(status.objects)
            forecast = objects.forecast(agent, 0, [Observation(0, state) for state in seen], 1)
            short[row, agent] = objects.shortfall(block.plans[row, agent], forecast)
            wrong[row, agent] = norm(seen[:, POSITION] - block.charted_objects[row, :, POSITION])
    block.require(
        "object",
        short.max(axis=-1),
        block.terms.tolerance + block.agreement,
        lambda row, agent: f"its plan is not shown to be clear of {objects.names[np.argmax(short[row, agent])]}",
    )
    oldest = objects.max_age * objects.dynamics.sample_time
    excess = np.nan_to_num(wrong) - objects.margin - 2 * objects.forecast_error(np.array([[oldest]]))[:, 0]
    block.require(
        "sensor",
        excess.max(axis=-1),
        0.0,
        lambda row, agent: f"{objects.names[np.argmax(excess[row, agent])]} is not where it saw it",
        knowable=False,
    )
