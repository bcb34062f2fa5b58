"""Checks on objects: that plans kept clear of them as they were observed, and that the observations were true."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import norm


def check_objects(block: FrameBlock) -> None:
    """Check each plan against the objects that its agent observed, and each observation against the truth.

    The record does not say how old an observation was. So a plan must keep the distance for a fresh observation, and
    an observation may be as wrong as the oldest that is allowed.
    """
    objects = block.problem.objects
    if not objects.names:
        return

    shortfalls = np.zeros((*block.shape, len(objects.names)))
    observation_errors = np.zeros(shortfalls.shape)
    for row, frame in enumerate(block.frames):
        for agent, status in frame.statuses.items():
            observed = state_rows(status.objects)
            forecast = objects.forecast(agent, 0, [Observation(0, state) for state in observed], 1)
            shortfalls[row, agent] = objects.shortfall(block.plans[row, agent], forecast)
            observation_errors[row, agent] = norm(observed[:, POSITION] - block.chart_objects[row, :, POSITION])

    block.require(
        "object",
        shortfalls.max(axis=-1),
        block.problem.tolerance + block.agreement,
        lambda row, agent: f"its plan is not shown to be clear of {objects.names[np.argmax(shortfalls[row, agent])]}",
    )

    max_age_seconds = objects.max_age * objects.dynamics.sample_time
    forecast_error = objects.forecast_error(np.array([[max_age_seconds]]))[:, 0]
    excess = np.nan_to_num(observation_errors) - objects.margin - 2 * forecast_error
    block.require(
        "sensor",
        excess.max(axis=-1),
        0.0,
        lambda row, agent: f"{objects.names[np.argmax(excess[row, agent])]} is not where it saw it",
        knowable=False,
    )
