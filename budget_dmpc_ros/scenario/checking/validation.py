"""Checks that involve more than one key. Each raises a `ScenarioError` that names the key to change."""

import re

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.custom import PairConstraint
from budget_dmpc_ros.model.constraints.single_agent.pose import PoseConstraint
from budget_dmpc_ros.model.timetable import MAX_READINGS
from budget_dmpc_ros.scenario.checking.names import check_names, check_references
from budget_dmpc_ros.scenario.checking.phases import check_phases
from budget_dmpc_ros.scenario.checking.poses import check_poses
from budget_dmpc_ros.scenario.checking.starts import refuse_unsafe_starts
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.reading.keys import format_value
from budget_dmpc_ros.scenario.reading.plugins import instantiate, verify_lipschitz
from budget_dmpc_ros.scenario.schema import BudgetSection, CouplingSection, Scenario

BUDGET_RULES = ("directional", "regrowing", "adaptive", "windowed", "fixed", "trajectory_only")
MAX_ORBIT_PER_SAMPLE = 1.0  # rad; by half an orbit, no held input can stop a vehicle
MAX_DELAY = 100  # samples; a pilot remembers no more of its commands
NO_WRITE_OFF = "a write-off needs controller.terminal: rest, and a budget rule with a certificate"


def validate(scenario: Scenario) -> None:
    """Refuse a resolved scenario that contradicts itself. Whether a certified start exists is decided later."""
    check_names(scenario)
    check_references(scenario)
    _check_max_distance(scenario.coupling)
    _check_budget(scenario.controller.budget)
    mode_of(scenario).check_settings(scenario)
    _check_world(scenario)
    _check_plant(scenario)
    _check_planar_faults(scenario)
    _check_sensors(scenario)
    _check_sensor_faults(scenario)
    _check_lipschitz_constants(scenario)

    formation = Formation(scenario)
    _check_pose_constraints(formation)
    _check_custom_pairs(formation)
    _check_offset(formation)
    check_poses(formation)
    check_phases(formation)
    refuse_unsafe_starts(formation)
    _check_write_offs(formation)


def _check_max_distance(coupling: CouplingSection) -> None:
    if coupling.max_distance is not None and coupling.max_distance <= coupling.min_distance:
        message = f"must be above min_distance, {coupling.min_distance:g}, not {coupling.max_distance:g}"
        raise ScenarioError(message, ("coupling", "max_distance"))


def _check_budget(budget: BudgetSection) -> None:
    """Refuse an unknown budget rule, and a first budget above the largest."""
    if budget.rule and budget.rule not in BUDGET_RULES and not re.fullmatch(r"\w+(\.\w+)*:\w+", budget.rule):
        message = f"must be one of {', '.join(BUDGET_RULES)}, or module:Class, not {format_value(budget.rule)}"
        raise ScenarioError(message, ("controller", "budget", "rule"))
    if resolved_value(budget.initial) > resolved_value(budget.maximum):
        message = f"must be at most maximum, {budget.maximum:g}, not {budget.initial:g}"
        raise ScenarioError(message, ("controller", "budget", "initial"))


def _check_world(scenario: Scenario) -> None:
    """Refuse a centre without a box, and an orbit that turns too far in one sample."""
    world = scenario.world
    if world.box is None and any(world.box_center):
        raise ScenarioError("there is no box to centre; give world.box too", ("world", "box_center"))

    orbit_angle = world.mean_motion * scenario.controller.sample_time
    if orbit_angle > MAX_ORBIT_PER_SAMPLE:
        raise ScenarioError(
            f"the orbit turns {orbit_angle:.3g} rad in one sample, and the limit is {MAX_ORBIT_PER_SAMPLE:g}; shorten "
            "controller.sample_time, or check that this is in rad/s (low Earth orbit is about 0.0011)",
            ("world", "mean_motion"),
        )


def _check_plant(scenario: Scenario) -> None:
    """Refuse what the chosen plant cannot do, or lacks."""
    plant = scenario.plant
    if plant.model == "basilisk" and scenario.world.mean_motion == 0:
        message = "must be above 0 for plant.model: basilisk, which flies an orbit; on a lab floor use continuous"
        raise ScenarioError(message, ("world", "mean_motion"))
    if plant.model == "external" and scenario.faults.pushes:
        raise ScenarioError("only a simulated plant can be pushed, and plant.model is external", ("faults", "pushes"))

    if not re.fullmatch(r"[\w.-][\w./-]{0,199}", plant.frame_id, re.ASCII):
        message = (
            f"{format_value(plant.frame_id)} is not a valid frame name; "
            "give one like hill or map, with no space or leading slash"
        )
        raise ScenarioError(message, ("plant", "frame_id"))

    for index, agent in enumerate(scenario.agents):
        if agent.start is None and plant.model != "external":
            message = f"{agent.name} needs `start: {{position: [x, y, z]}}`, unless plant.model is external"
            raise ScenarioError(message, ("agents", index, "start"))


def _check_planar_faults(scenario: Scenario) -> None:
    """Refuse a fault that would move a planar vehicle out of its plane."""
    if not scenario.vehicle.planar:
        return
    for number, push in enumerate(scenario.faults.pushes):
        if push.velocity[2] or push.displacement[2]:
            raise ScenarioError("a planar vehicle cannot be pushed along z; make it 0", ("faults", "pushes", number))
    for number, fault in enumerate(scenario.faults.vehicle):
        if any([fault.acceleration[2], fault.force[2], *fault.torque[:2]]):
            message = "a planar vehicle feels only Fx, Fy and τz; make the other components 0"
            raise ScenarioError(message, ("faults", "vehicle", number))


def _check_sensors(scenario: Scenario) -> None:
    """Refuse faults on an external plant, too long a delay, and a sensor rate that does not suit the sample time."""
    plant = scenario.plant
    sample_time = scenario.controller.sample_time
    for kind in ("sensor", "vehicle"):
        if plant.model == "external" and getattr(scenario.faults, kind):
            message = f"only a simulated {kind} can be given faults; to rehearse, set plant.model to continuous"
            raise ScenarioError(message, ("faults", kind))

    longest_delay = MAX_DELAY * sample_time
    if plant.command_delay + sum(fault.delay for fault in scenario.faults.sensor) > longest_delay:
        message = f"with the delays in faults.sensor, must be at most {MAX_DELAY} samples, {longest_delay:g} s"
        raise ScenarioError(message, ("plant", "command_delay"))

    if plant.sensor_rate and not 1 <= round(plant.sensor_rate * sample_time, 9) <= MAX_READINGS:
        message = (
            f"must give 1 to {MAX_READINGS} measurements a sample: "
            f"{1 / sample_time:.4g} to {MAX_READINGS / sample_time:.4g} Hz"
        )
        raise ScenarioError(message, ("plant", "sensor_rate"))


def _check_sensor_faults(scenario: Scenario) -> None:
    """Refuse a sensor fault that the simulated sensor cannot have."""
    plant = scenario.plant
    for number, fault in enumerate(scenario.faults.sensor):
        key = ("faults", "sensor", number)
        if fault.bunch and not plant.sensor_rate:
            raise ScenarioError("one state a sample cannot come in bunches; set plant.sensor_rate", (*key, "bunch"))
        if fault.world_twist and plant.sensor_rate and plant.source == "pose":
            raise ScenarioError("a pose has no twist; set plant.source to odom", (*key, "world_twist"))
        if fault.frame and not fault.agent:
            message = "a frame that all share is the world frame; name one agent in `agent`"
            raise ScenarioError(message, (*key, "frame"))
        if fault.exchanged_with and fault.agent in (None, fault.exchanged_with):
            message = "an exchange takes two agents; name another agent in `agent`"
            raise ScenarioError(message, (*key, "exchanged_with"))


def _check_lipschitz_constants(scenario: Scenario) -> None:
    """Test the constants that each of the user's constraints declares, about the scenario's starts and goals."""
    for number, custom in enumerate(scenario.coupling.custom):
        key = ("coupling", "custom", number, "type")
        constraint = instantiate(custom.type, PairConstraint, key, **custom.parameters)  # type: ignore[type-abstract]
        states = []
        for agent in scenario.agents:
            if agent.start:
                states.append(state_of(agent.start, scenario.world))
            states.append(state_of(agent.goal, scenario.world))
        verify_lipschitz(type(constraint).__name__, constraint, np.array(states), scenario.coupling.min_distance, key)


class _OnFirstOfPair(PairConstraint):
    """A constraint on one agent's pose, applied to the first of a pair, so that it can be sampled as those are."""

    def __init__(self, constraint: PoseConstraint) -> None:
        self.per_metre = constraint.per_metre
        self.per_radian = constraint.per_radian
        self._constraint = constraint

    def value(self, first: Array, second: Array) -> Array:
        return self._constraint.value(first)


def _check_pose_constraints(formation: Formation) -> None:
    """Test the Lipschitz constants of each constraint on one agent's pose, about the starts and goals."""
    poses = np.vstack([formation.starts, formation.goals])
    first_agents: dict[PoseConstraint, int] = {}
    for agent, constraints in enumerate(formation.problem.true_constraints.constraints):
        for constraint in constraints:
            if isinstance(constraint, PoseConstraint):
                first_agents.setdefault(constraint, agent)

    min_distance = formation.scenario.coupling.min_distance
    for constraint, agent in first_agents.items():
        verify_lipschitz(type(constraint).__name__, _OnFirstOfPair(constraint), poses, min_distance, ("agents", agent))


def _check_custom_pairs(formation: Formation) -> None:
    """Refuse a user's constraint between two agents that are not neighbours."""
    neighbours = formation.problem.coupling.neighbours
    for number, custom in enumerate(formation.scenario.coupling.custom):
        for entry, (first, second) in enumerate(custom.pairs):
            if formation.index[second] not in neighbours[formation.index[first]]:
                message = f"{first} and {second} exchange no plans; add the pair to coupling.graph"
                raise ScenarioError(message, ("coupling", "custom", number, "pairs", entry))


def _check_offset(formation: Formation) -> None:
    """Refuse an offset ε that does not cover what the tolerance can take from a reserve."""
    offset = resolved_value(formation.scenario.coupling.offset)
    lipschitz = float(formation.problem.coupling.lipschitz.max())
    least_offset = float(formation.problem.coupling.reserve_tolerance.max())
    if not offset > least_offset:
        raise ScenarioError(
            f"must be above (1 + L) × controller.tolerance = {least_offset:.4g}, where L = {lipschitz:.4g} is the "
            f"largest Lipschitz constant, not {offset:g}; raise it, or lower the tolerance",
            ("coupling", "offset"),
        )


def _check_write_offs(formation: Formation) -> None:
    """Refuse a scripted write-off that the controller does not support, or whose agent has not crashed."""
    faults = formation.scenario.faults
    timetable = formation.timetable
    for number, write_off in enumerate(faults.write_offs):
        key = ("faults", "write_offs", number)
        if not formation.problem.can_write_off:
            raise ScenarioError(NO_WRITE_OFF, key)
        step = timetable.step_at(write_off.time)
        if not any(crash.node == write_off.agent and timetable.covers(crash, step) for crash in faults.crashes):
            raise ScenarioError(f"{write_off.agent} is alive at {write_off.time:g} s; add it to faults.crashes", key)
