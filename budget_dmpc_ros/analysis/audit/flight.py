"""Checks on what was flown: commands, the plant's answer, tracking errors, execution margins and the true states."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import Block
from budget_dmpc_ros.analysis.audit.findings import Ledger
from budget_dmpc_ros.certificate.budgets import has_margin
from budget_dmpc_ros.certificate.checks import mismatch
from budget_dmpc_ros.certificate.execution import execution_slack, true_paths, true_violations
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, INPUT_SIZE, POSITION, RATE, VELOCITY, pose_errors
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS
from budget_dmpc_ros.scenario.defaults import expected_noise


def check_flight(block: Block, ledger: Ledger) -> None:
    """Run them all."""
    formation, commands = block.formation, block.field("statuses", "command", np.zeros(INPUT_SIZE))
    _commands(block, commands)
    _plant(block, commands)
    _measurements(block)
    if block.steps[0] == 0 and not formation.external:
        first = np.arange(len(block.steps))[:, None] == 0
        gap = np.broadcast_to(mismatch(block.states[0, :, None], formation.starts[:, None]), block.shape)
        block.require("plant", gap, block.agreement, "it does not start where the scenario says", first, knowable=False)
        _tracking(block, pose_errors(block.states, block.plans[:, :, 0]), first, "began")
    errors = pose_errors(block.outcomes, block.plans[:, :, 1])
    _tracking(block, errors, block.followed[:, None], "ended")
    if has_margin(formation):
        _margins(block, errors)
    for row in np.flatnonzero(block.followed).tolist():
        paths = true_paths(formation, block.states[row], block.outcomes[row])
        for agent, what, amount in true_violations(formation, paths, block.outcomes[row]):
            ledger.add(block.steps[row], formation.names[agent], "true_state", f"it broke {what}", float(amount))


def _commands(block: Block, commands: Array) -> None:
    """Limits along body axes hold at the attitude that the agent aimed for: on a real plant, that of mid-sample."""
    formation, delivered = block.formation, commands.copy()
    if formation.scenario.vehicle.thrust_frame == "body":
        believed = np.where(np.isnan(block.measured), block.plans[:, :, 0], block.measured)
        lead = 0.5 * formation.sample_time * (formation.scenario.plant.model != "nominal")
        attitude = so3.multiply(believed[..., ATTITUDE], so3.exp(lead * believed[..., RATE]))
        delivered[..., ACCELERATION] = so3.rotate(so3.inverse(attitude), commands[..., ACCELERATION])
    excess = (np.abs(delivered) - np.array([vehicle.max_input for vehicle in formation.vehicles])).max(axis=-1)
    block.require("command", excess, formation.tolerance, "its command is beyond the vehicle's limits")


def _plant(block: Block, commands: Array) -> None:
    """A nominal plant without noise is the model itself, but for the errors and pushes that the scenario declares."""
    formation, plant = block.formation, block.formation.scenario.plant
    if plant.model != "nominal" or any(value for _, value in plant.noise):
        return
    delivered = commands / np.repeat([1 + plant.mass_error, 1 + plant.inertia_error], 3)
    expected = np.empty(block.states.shape)
    for agent, vehicle in enumerate(formation.vehicles):
        expected[:, agent] = vehicle.dynamics.step(block.states[:, agent], delivered[:, agent])
    for push in formation.scenario.faults.pushes:
        if (step := max(formation.step_at(push.time), 1) - 1) in block.steps:
            pushed, free = expected[block.steps.index(step), formation.index[push.agent]], [1, 1, not formation.planar]
            pushed[POSITION] += np.multiply(push.displacement, free)
            pushed[VELOCITY] += np.multiply(push.velocity, free)
    gap = mismatch(np.nan_to_num(block.outcomes)[:, :, None], np.nan_to_num(expected)[:, :, None])
    text = "its command does not lead to its next state"
    block.require("plant", gap, block.agreement, text, block.followed[:, None], knowable=False)


def _measurements(block: Block) -> None:
    """What the agent saw must vouch for the tracking bound, with room for the noise of the measurement."""
    formation, noise = block.formation, expected_noise(block.formation.scenario)
    seen = ~np.isnan(block.measured).any(axis=-1)
    block.flag("measurement", block.whole & ~seen, "it had no measurement")
    for name, errors, bound in zip(
        ("position", "attitude"),
        pose_errors(block.measured, block.plans[:, :, 0]),
        (formation.tracking_bound, formation.attitude_tracking_bound),
        strict=True,
    ):
        excess = errors - (bound - NOISE_DEVIATIONS * getattr(noise, name))
        block.require("measurement", excess, formation.tolerance, f"its measured {name} is too far from its plan", seen)
        block.compare(f"{name}_error", errors, seen)


def _tracking(block: Block, errors: tuple[Array, Array], where: np.ndarray, moment: str) -> None:
    formation, known = block.formation, np.isfinite(errors[0] + errors[1])
    block.flag("tracking", block.whole & where & ~known, f"the state in which it {moment} is unknown", knowable=False)
    for name, excess in (
        ("tracking_bound", errors[0] - formation.tracking_bound),
        ("attitude_tracking_bound", errors[1] - formation.attitude_tracking_bound),
    ):
        text = f"it {moment} the step beyond {name} of its plan"
        block.require("tracking", excess, formation.tolerance, text, where & known, knowable=False)


def _margins(block: Block, errors: tuple[Array, Array]) -> None:
    """The margin comes from the tightened edge. A pair that is too far apart to have one needs only the bounds."""
    formation, known = block.formation, block.whole & block.followed[:, None] & np.isfinite(errors[0] + errors[1])
    row, own, other = np.nonzero(block.heard & known[:, :, None] & known[:, None])
    pairs = row * formation.size + own, row * formation.size + other
    flat = errors[0].ravel(), errors[1].ravel()
    excess = np.full(block.heard.shape, -np.inf)
    excess[row, own, other] = -execution_slack(
        formation, pairs, block.budgets.ravel(), block.updates.ravel(), flat
    ).min(0)
    block.require(
        "execution_margin",
        excess.max(axis=2),
        0.0,
        lambda row, agent: f"execution errors exceed its margin to {formation.names[np.argmax(excess[row, agent])]}",
        knowable=False,
    )
