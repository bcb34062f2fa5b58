"""Checks on what was flown: commands, the plant's response, tracking errors, execution margins and the true states."""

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
from budget_dmpc_ros.geometry.vectors import Array, Mask
from budget_dmpc_ros.pilot.fault_detection.policy import FaultPolicy
from budget_dmpc_ros.simulation.plants.base import PlantSetup

# Distances in metres and angles in radians, each (F, N).
PoseErrors = tuple[Array, Array]


def check_flight(block: FrameBlock, log: FindingLog, plant: PlantSetup, policy: FaultPolicy) -> None:
    """Run every check of this module on a block."""
    problem = block.problem
    commands = block.field("statuses", "command", np.zeros(INPUT_SIZE))
    _check_command_limits(block, commands, plant)
    _check_plant_response(block, commands, plant)
    _check_conditions(block, commands, policy)
    _check_measurements(block)
    if block.steps[0] == 0 and plant.settings.model != "external":
        _check_initial_states(block, plant)

    end_errors = pose_errors(block.chart_states[1:], block.plans[:, :, 1])
    _check_tracking(block, end_errors, block.has_next[:, None], "ended")
    if problem.drift_bound:
        _check_drift_bound(block, problem.drift_bound)
    if not problem.scheme.uncertifiable_reason:
        _check_execution_margins(block, end_errors)
    _check_true_paths(block, log)


def _check_command_limits(block: FrameBlock, commands: Array, plant: PlantSetup) -> None:
    """Check each command against its vehicle's actuator.

    Limits along body axes hold at the attitude that the agent aimed for. On a real plant, that is the attitude in the
    middle of the sample.
    """
    believed_states = np.where(np.isnan(block.measured), block.plans[:, :, 0], block.measured)
    excess = np.empty(block.shape)
    for agent, vehicle in enumerate(plant.vehicles):
        attitudes = believed_states[:, agent, ATTITUDE]
        if vehicle.actuator.turns_with_body and plant.settings.model != "nominal":
            attitudes = vehicle.mean_attitude(believed_states[:, agent], commands[:, agent, TORQUE])
        excess[:, agent] = vehicle.actuator.excess(commands[:, agent], attitudes).max(axis=-1)
    block.require("command", excess, block.problem.tolerance, "its command is beyond the vehicle's limits")


def _check_plant_response(block: FrameBlock, commands: Array, plant: PlantSetup) -> None:
    """Check that each command leads to the next true state, where the plant is the model itself.

    That is so of a nominal plant without noise, but for the errors and pushes that the scenario declares. It is not so
    of a vehicle that is given a fault, whose thrust is aimed by a false attitude, or that is on a true orbit.
    """
    settings = plant.settings
    has_noise = any(value for _, value in settings.noise)
    if settings.model != "nominal" or plant.chart.is_perturbed or has_noise:
        return

    follows_model = np.full(block.shape, not plant.has_sensor_effects)
    for row, step in enumerate(block.steps):
        faulty_agents = [agent for agent, _ in plant.faults(step)]
        follows_model[row, faulty_agents] = False

    delivered = commands / np.repeat([1 + settings.mass_error, 1 + settings.inertia_error], 3)
    expected = np.empty(block.states.shape)
    for agent, vehicle in enumerate(plant.vehicles):
        expected[:, agent] = vehicle.dynamics.step(block.states[:, agent], delivered[:, agent])
    for push in plant.pushes:
        if push.step - 1 in block.steps:
            row = block.steps.index(push.step - 1)
            expected[row, push.agent, POSITION] += push.displacement
            expected[row, push.agent, VELOCITY] += push.velocity

    mismatch = trajectory_mismatch(np.nan_to_num(block.next_states)[:, :, None], np.nan_to_num(expected)[:, :, None])
    text = "its command does not lead to its next state"
    is_checked = block.has_next[:, None] & follows_model
    block.require("plant", mismatch, block.agreement, text, where=is_checked, knowable=False)


def _check_conditions(block: FrameBlock, commands: Array, policy: FaultPolicy) -> None:
    """Check that a vehicle's condition was passed on and heeded.

    An agent that reports any condition but "on its plan" is uncertified, and so is each neighbour that hears of it.
    """
    in_shift = block.field("shifts", "condition").astype(int)
    in_status = block.field("statuses", "condition").astype(int)
    announced_trouble = block.complete & (in_shift != ON_PLAN)
    block.flag(
        "condition",
        block.complete & (in_status != ON_PLAN),
        lambda row, agent: f"it {CONDITIONS[in_status[row, agent]]}",
    )
    block.flag(
        "condition",
        announced_trouble & (in_status == ON_PLAN),
        lambda row, agent: f"it told its neighbours that it {CONDITIONS[in_shift[row, agent]]}",
    )

    # An agent that missed a packet may have rebuilt that shift from the plan before, and never heard the condition.
    missed_nothing = block.field("statuses", "missed_packets") == 0
    was_warned = block.complete & block.neighbours.lists_any(announced_trouble) & missed_nothing
    block.flag("condition", was_warned & (in_shift == ON_PLAN), "it heard that a neighbour is in trouble")

    hid_condition = block.continues_chain & (in_shift != block.previous_conditions)
    block.flag("condition", block.complete & hid_condition, "its shift does not give the condition that it was in")
    block.require("budget", block.budgets, 0.0, "it asks to move, though it must hold", where=in_shift >= BLIND)

    thrusts_adrift = (in_status == ADRIFT) & ~_only_brakes(block, commands, policy)
    block.flag("command", thrusts_adrift, "it thrusts, though its thrust is cut")


def _only_brakes(block: FrameBlock, commands: Array, policy: FaultPolicy) -> Mask:
    """Return whether each thrust and torque is zero, or opposes the measured motion under a policy that may brake."""
    only_brakes = np.ones(block.shape, dtype=bool)
    for inputs, rates in ((ACCELERATION, VELOCITY), (TORQUE, RATE)):
        is_zero = ~commands[..., inputs].any(axis=-1)
        power = (commands[..., inputs] * block.measured[..., rates]).sum(axis=-1)
        only_brakes &= is_zero | ((power < 0) & policy.brakes)
    return only_brakes


def _check_measurements(block: FrameBlock) -> None:
    """Check that each measurement shows the tracking bound to hold, allowing for its noise, and is near the truth."""
    tracking = block.problem.tracking
    parts = ("position", "attitude")
    has_measurement = np.logical_not(np.isnan(block.measured).any(axis=-1))
    block.flag("measurement", block.complete & ~has_measurement, "it had no measurement")

    errors_from_plan = pose_errors(block.measured, block.plans[:, :, 0])
    for part, error, bound in zip(parts, errors_from_plan, tracking.measured_bounds, strict=True):
        text = f"its measured {part} is too far from its plan"
        block.require("measurement", error - bound, tracking.tolerance, text, where=has_measurement)
        block.compare_status(f"{part}_error", error, has_measurement)

    # If the measurement and the truth are both within a bound of the plan, they are within two bounds of each other.
    errors_from_truth = pose_errors(block.measured, block.chart_states[:-1])
    for part, error, bound in zip(parts, errors_from_truth, (tracking.position, tracking.attitude), strict=True):
        text = f"its measured {part} is not its true one"
        excess = error - 2 * bound
        block.require("sensor", excess, 2 * tracking.tolerance, text, where=np.isfinite(error), knowable=False)


def _check_initial_states(block: FrameBlock, plant: PlantSetup) -> None:
    """Check that a simulated fleet starts where the scenario says, and on its plans. The block must begin at step 0."""
    chart = block.problem.chart
    is_first_frame = np.arange(len(block.steps))[:, None] == 0
    starts = chart.to_hill(np.array([vehicle.start for vehicle in plant.vehicles]), 0.0)
    mismatch = np.broadcast_to(trajectory_mismatch(block.states[0, :, None], starts[:, None]), block.shape)
    allowed = block.agreement + 2 * chart.rounding_error(0.0)  # into the chart and out again
    text = "it does not start where the scenario says"
    block.require("plant", mismatch, allowed, text, where=is_first_frame, knowable=False)

    start_errors = pose_errors(block.chart_states[:-1], block.plans[:, :, 0])
    _check_tracking(block, start_errors, is_first_frame, "began")


def _check_tracking(block: FrameBlock, errors: PoseErrors, where: Mask, verb: str) -> None:
    """Check true errors against the tracking bounds. The `verb`, "began" or "ended", says when in the step."""
    tracking = block.problem.tracking
    distances, angles = errors
    is_known = np.isfinite(distances + angles)
    text = f"the state in which it {verb} is unknown"
    block.flag("tracking", block.complete & where & ~is_known, text, knowable=False)

    excesses = {"tracking_bound": distances - tracking.position, "attitude_tracking_bound": angles - tracking.attitude}
    for key, excess in excesses.items():
        text = f"it {verb} the step beyond {key} of its plan"
        block.require("tracking", excess, tracking.tolerance, text, where=where & is_known, knowable=False)


def _check_drift_bound(block: FrameBlock, drift_bound: DriftBound) -> None:
    """Check the drift bound on the measured state at the start of each step, and on the true state at its end.

    The record does not hold the uncertainty of an agent's estimate, so the estimate may use the whole bound.
    """

    def excess(states: Array, stage: int, where: Mask) -> Array:
        excesses = np.zeros(block.shape)
        is_known = where & np.isfinite(states).all(axis=-1)
        for row, agent in np.argwhere(is_known).tolist():
            planned = block.plans[row, agent, stage]
            excesses[row, agent] = drift_bound.excess(agent, block.steps[row] + stage, states[row, agent], planned)
        return excesses

    allowed = block.problem.tolerance + block.agreement
    text = "without thrust it would drift beyond drift_bound of its plan"
    measured_excess = excess(block.measured, 0, block.complete)
    block.require("measurement", measured_excess, allowed, text)
    true_excess = excess(block.chart_states[1:], 1, block.complete & block.has_next[:, None])
    block.require("tracking", true_excess, allowed, text, knowable=False)


def _check_execution_margins(block: FrameBlock, errors: PoseErrors) -> None:
    """Check that the tracking errors of each pair of neighbours fit in the margin that their tightened edge leaves.

    A pair that is too far apart to have a tightened edge needs only the tracking bounds.
    """
    problem = block.problem
    distances, angles = errors
    is_known = block.complete & block.has_next[:, None] & np.isfinite(distances + angles)

    listed = block.neighbours
    both_known = is_known[listed.rows, listed.reporters] & is_known[listed.rows, listed.others]
    rows = listed.rows[both_known]
    agents = listed.reporters[both_known]
    others = listed.others[both_known]

    # The errors of all steps are passed as those of one large fleet.
    row_offsets = rows * len(block.names)
    slack = problem.tracking.execution_slack(
        problem.coupling,
        (row_offsets + agents, row_offsets + others),
        spare=problem.scheme.guaranteed_reserve(block.budgets[rows, others], block.updates[rows, others]),
        errors=(distances.ravel(), angles.ravel()),
    )
    shortfalls = -slack.min(axis=0)
    excess = np.full(block.shape, -np.inf)
    np.maximum.at(excess, (rows, agents), shortfalls)

    def text(row: int, agent: int) -> str:
        worst = np.argmax(np.where((rows == row) & (agents == agent), shortfalls, -np.inf))
        return f"execution errors exceed its margin to {block.names[others[worst]]}"

    block.require("execution_margin", excess, 0.0, text, knowable=False)


def _check_true_paths(block: FrameBlock, log: FindingLog) -> None:
    """Check the vehicles' true paths against the user's limits, between the samples too."""
    for row in np.flatnonzero(block.has_next).tolist():
        for violation in true_violations(block.problem, block.frames[row], block.next_frames[row]):
            name = block.names[violation.agent]
            log.add(block.steps[row], name, "true_state", f"it {violation.text}", violation.amount)
