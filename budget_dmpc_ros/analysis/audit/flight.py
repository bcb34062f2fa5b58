"""Checks on what was flown: commands, the plant's answer, tracking errors, execution margins and the true states."""

import numpy as np

from budget_dmpc_ros.analysis.audit.block import FrameBlock
from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.certificate.orbit.drift_bound import DriftBound
from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND, CONDITIONS, ON_PLAN
from budget_dmpc_ros.certificate.plan import trajectory_mismatch
from budget_dmpc_ros.certificate.verdict import true_violations
from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    INPUT_SIZE,
    POSITION,
    RATE,
    TORQUE,
    VELOCITY,
    pose_errors,
)
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.simulation.plants.base import PlantSetup


def check_flight(block: FrameBlock, ledger: FindingLog, bodies: PlantSetup, policy: FaultPolicy) -> None:
    """Run them all."""
    terms, commands = block.terms, block.field("statuses", "command", np.zeros(INPUT_SIZE))
    _commands(block, commands, bodies)
    _plant(block, commands, bodies)
    _conditions(block, commands, policy)
    _measurements(block)
    if block.steps[0] == 0 and bodies.settings.model != "external":
        first, starts = np.arange(len(block.steps))[:, None] == 0, np.array([v.start for v in bodies.vehicles])
        gap = np.broadcast_to(
            trajectory_mismatch(block.states[0, :, None], terms.chart.to_hill(starts, 0.0)[:, None]), block.shape
        )
        text = "it does not start where the scenario says"
        allowed = block.agreement + 2 * terms.chart.rounding_error(0.0)  # into the chart and out again
        block.require("plant", gap, allowed, text, where=first, knowable=False)
        _tracking(block, pose_errors(block.charted[:-1], block.plans[:, :, 0]), first, "began")
    errors = pose_errors(block.charted[1:], block.plans[:, :, 1])
    _tracking(block, errors, block.followed[:, None], "ended")
    if terms.drift_bound:
        _drifts(block, terms.drift_bound)
    if not terms.scheme.uncertifiable_reason:
        _margins(block, errors)
    for row in np.flatnonzero(block.followed).tolist():
        for violation in true_violations(terms, block.frames[row], block.successors[row]):
            name = block.names[violation.agent]
            ledger.add(block.steps[row], name, "true_state", f"it {violation.text}", violation.amount)


def _commands(block: FrameBlock, commands: Array, bodies: PlantSetup) -> None:
    """Limits along body axes hold at the attitude that the agent aimed for: on a real plant, that of mid-sample."""
    believed = np.where(np.isnan(block.measured), block.plans[:, :, 0], block.measured)
    excess = np.empty(block.shape)
    for agent, vehicle in enumerate(bodies.vehicles):
        attitudes = believed[:, agent, ATTITUDE]
        if vehicle.actuator.turns_with_body and bodies.settings.model != "nominal":
            attitudes = vehicle.mean_attitude(believed[:, agent], commands[:, agent, TORQUE])
        excess[:, agent] = vehicle.actuator.excess(commands[:, agent], attitudes).max(axis=-1)
    block.require("command", excess, block.terms.tolerance, "its command is beyond the vehicle's limits")


def _plant(block: FrameBlock, commands: Array, bodies: PlantSetup) -> None:
    """A nominal plant without noise is the model itself, but for the errors and pushes that the scenario declares.

    That says nothing of a vehicle that is given a fault, whose thrust is aimed by a false attitude, or on a true orbit.
    """
    plant = bodies.settings
    if plant.model != "nominal" or bodies.chart.is_perturbed or any(value for _, value in plant.noise):
        return
    as_meant = np.full(block.shape, not bodies.has_sensor_effects)
    for row, step in enumerate(block.steps):
        as_meant[row, [agent for agent, _ in bodies.faults(step)]] = False
    delivered = commands / np.repeat([1 + plant.mass_error, 1 + plant.inertia_error], 3)
    expected = np.empty(block.states.shape)
    for agent, vehicle in enumerate(bodies.vehicles):
        expected[:, agent] = vehicle.dynamics.step(block.states[:, agent], delivered[:, agent])
    for shove in bodies.pushes:
        if shove.step - 1 in block.steps:
            pushed = expected[block.steps.index(shove.step - 1), shove.agent]
            pushed[POSITION] += shove.displacement
            pushed[VELOCITY] += shove.velocity
    gap = trajectory_mismatch(np.nan_to_num(block.outcomes)[:, :, None], np.nan_to_num(expected)[:, :, None])
    text = "its command does not lead to its next state"
    block.require("plant", gap, block.agreement, text, where=block.followed[:, None] & as_meant, knowable=False)


def _conditions(block: FrameBlock, commands: Array, policy: FaultPolicy) -> None:
    """An agent that says anything but that its vehicle is on its plan is uncertified, and so are those who heard it."""
    told, stated = (block.field(box, "condition").astype(int) for box in ("shifts", "statuses"))
    adrift, troubled = stated == ADRIFT, block.whole & (told != ON_PLAN)
    block.flag("condition", block.whole & (stated != ON_PLAN), lambda row, a: f"it {CONDITIONS[stated[row, a]]}")
    block.flag(
        "condition",
        troubled & (stated == ON_PLAN),
        lambda row, agent: f"it told its neighbours that it {CONDITIONS[told[row, agent]]}",
    )
    # One that missed a packet may have rebuilt that shift from the plan before, and then never heard the condition.
    warned = block.heard.naming(troubled) & (block.field("statuses", "missed_packets") == 0)
    block.flag("condition", block.whole & warned & (told == ON_PLAN), "it heard that a neighbour is in trouble")
    hidden = block.preceded & (block.anchors == block.earlier_anchors) & (told != block.earlier_conditions)
    block.flag("condition", block.whole & hidden, "its shift does not give the condition that it was in")
    block.require("budget", block.budgets, 0.0, "it asks to move, though it must hold", where=told >= BLIND)
    block.flag("command", adrift & ~_only_brakes(block, commands, policy), "it thrusts, though its thrust is cut")


def _only_brakes(block: FrameBlock, commands: Array, policy: FaultPolicy) -> np.ndarray:
    """Whether each thrust and torque is zero, or opposes the measured motion where the `policy` lets it brake."""
    brakes = np.ones(block.shape, dtype=bool)
    for inputs, rates in ((ACCELERATION, VELOCITY), (TORQUE, RATE)):
        power = (commands[..., inputs] * block.measured[..., rates]).sum(axis=-1)
        brakes &= ~commands[..., inputs].any(axis=-1) | ((power < 0) & policy.brakes)
    return brakes


def _measurements(block: FrameBlock) -> None:
    """What the agent saw must vouch for the tracking bound, with room for the noise of the measurement."""
    tracking, seen = block.terms.tracking, ~np.isnan(block.measured).any(axis=-1)
    block.flag("measurement", block.whole & ~seen, "it had no measurement")
    errors = pose_errors(block.measured, block.plans[:, :, 0])
    for name, measured, bound in zip(("position", "attitude"), errors, tracking.measured_bounds, strict=True):
        text = f"its measured {name} is too far from its plan"
        block.require("measurement", measured - bound, tracking.tolerance, text, where=seen)
        block.compare(f"{name}_error", measured, seen)
    # If both are within a bound of the plan, they are within two of each other.
    lies, bounds = pose_errors(block.measured, block.charted[:-1]), (tracking.position, tracking.attitude)
    for name, lie, bound in zip(("position", "attitude"), lies, bounds, strict=True):
        text, excess = f"its measured {name} is not its true one", lie - 2 * bound
        block.require("sensor", excess, 2 * tracking.tolerance, text, where=np.isfinite(lie), knowable=False)


def _tracking(block: FrameBlock, errors: tuple[Array, Array], where: np.ndarray, moment: str) -> None:
    tracking, known = block.terms.tracking, np.isfinite(errors[0] + errors[1])
    block.flag("tracking", block.whole & where & ~known, f"the state in which it {moment} is unknown", knowable=False)
    for name, excess in (
        ("tracking_bound", errors[0] - tracking.position),
        ("attitude_tracking_bound", errors[1] - tracking.attitude),
    ):
        text = f"it {moment} the step beyond {name} of its plan"
        block.require("tracking", excess, tracking.tolerance, text, where=where & known, knowable=False)


def _drifts(block: FrameBlock, drifting: DriftBound) -> None:
    """The record does not hold the doubt of an agent's estimate, so that is held to the whole bound."""
    for check, states, stage in (("measurement", block.measured, 0), ("tracking", block.charted[1:], 1)):
        known = block.whole & np.isfinite(states).all(axis=-1) & (block.followed[:, None] | (stage == 0))
        excess = np.zeros(block.shape)
        for row, agent in np.argwhere(known).tolist():
            planned = block.plans[row, agent, stage]
            excess[row, agent] = drifting.excess(agent, block.steps[row] + stage, states[row, agent], planned)
        text = "without thrust it would drift beyond drift_bound of its plan"
        block.require(check, excess, block.terms.tolerance + block.agreement, text, knowable=stage == 0)


def _margins(block: FrameBlock, errors: tuple[Array, Array]) -> None:
    """The margin comes from the tightened edge. A pair that is too far apart to have one needs only the bounds."""
    terms, known = block.terms, block.whole & block.followed[:, None] & np.isfinite(errors[0] + errors[1])
    row, own, other = block.heard.rows, block.heard.own, block.heard.other
    row, own, other = (part[known[row, own] & known[row, other]] for part in (row, own, other))
    slack = terms.tracking.execution_slack(
        terms.coupling,
        (row * len(block.names) + own, row * len(block.names) + other),
        spare=terms.scheme.guaranteed_reserve(block.budgets[row, other], block.updates[row, other]),
        errors=(errors[0].ravel(), errors[1].ravel()),
    )
    short, excess = -slack.min(axis=0), np.full(block.shape, -np.inf)
    np.maximum.at(excess, (row, own), short)

    def text(frame: int, agent: int) -> str:
        worst = np.argmax(np.where((row == frame) & (own == agent), short, -np.inf))
        return f"execution errors exceed its margin to {block.names[other[worst]]}"

    block.require("execution_margin", excess, 0.0, text, knowable=False)
