"""Checks that involve more than one key. Each raises a ScenarioError that names the key to change."""

import re
from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.constraints.pairwise.custom import PairConstraint
from budget_dmpc_ros.model.timetable import MAX_READINGS
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason, pair_refusal_reason, start_refusal_reason
from budget_dmpc_ros.scenario.checking.starts import refuse_unsafe_starts
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.reading.keys import Key, format_value, suggestion
from budget_dmpc_ros.scenario.reading.plugins import instantiate, verify_lipschitz
from budget_dmpc_ros.scenario.schema import Scenario

RESERVED_NAMES = (SYNC, "plant", "recorder", "visualiser", "markers", "all", "finish", "arm", "hold", "disarm")
BUDGET_RULES = ("directional", "regrowing", "adaptive", "windowed", "fixed", "trajectory_only")
MAX_NAME_LENGTH = 64
MAX_ORBIT_PER_SAMPLE = 1.0  # rad; by half an orbit, no held input can stop a vehicle
MAX_DELAY = 100  # samples; a pilot remembers no more of its commands
NO_WRITE_OFF = "a write-off needs controller.terminal: rest, and a budget rule with a certificate"
_FLAT = 1e-9


def validate(scenario: Scenario) -> None:
    """Refuse a resolved scenario that contradicts itself. Whether a certified start exists is decided later."""
    _check_names(scenario)
    _check_references(scenario)
    _check_controller(scenario)
    _check_plant(scenario)
    _check_sensors(scenario)
    _check_custom_constants(scenario)
    formation = Formation(scenario)
    _check_edges(formation)
    if not formation.external:
        _check_poses(formation, "start", formation.starts)
    _check_poses(formation, "goal", formation.goals)
    _check_objects(formation)
    refuse_unsafe_starts(formation)
    _check_write_offs(formation)


def _check_names(scenario: Scenario) -> None:
    seen: dict[str, str] = {}
    entries = [
        (kind, n, named.name) for kind in ("agents", "objects") for n, named in enumerate(getattr(scenario, kind))
    ]
    for kind, index, name in entries:
        key = (kind, index, "name")
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or "__" in name or len(name) > MAX_NAME_LENGTH:
            mended = "_".join(re.findall("[A-Za-z0-9]+", name))
            mended = (mended if mended[:1].isalpha() else f"sc{mended or index + 1}")[:MAX_NAME_LENGTH]
            raise ScenarioError(
                f"ROS cannot use the name {format_value(name)}; give a letter, then letters, digits and single underscores, "
                f"at most {MAX_NAME_LENGTH} in all, such as {mended}",
                key,
            )
        if name in RESERVED_NAMES:
            raise ScenarioError(f"{name!r} is reserved; choose any name but {', '.join(RESERVED_NAMES)}", key)
        if seen.setdefault(name, f"{kind}.{index}") != f"{kind}.{index}":
            raise ScenarioError(f"the name {name!r} is repeated from {seen[name]}; give each its own", key)


def _check_known(name: str, valid: Collection[str], key: Key) -> None:
    if name not in valid:
        raise ScenarioError(f"no agent is named {format_value(name)}; {suggestion(name, valid, 'names')}", key)


def _check_references(scenario: Scenario) -> None:
    names = dict.fromkeys(agent.name for agent in scenario.agents)
    nodes, coupling, faults = {**names, SYNC: None}, scenario.coupling, scenario.faults
    lists: dict[Key, list[list[str]]] = {
        ("coupling", "graph"): coupling.graph if isinstance(coupling.graph, list) else [],
        **{("coupling", "custom", number, "pairs"): custom.pairs for number, custom in enumerate(coupling.custom)},
    }
    for key, pairs in lists.items():
        for number, pair in enumerate(pairs):
            for side, name in enumerate(pair):
                _check_known(name, names, (*key, number, side))
            if pair[0] == pair[1]:
                raise ScenarioError(f"{pair[0]} is paired with itself; name two different agents", (*key, number))
    for number, change in enumerate(scenario.goal_changes):
        _check_known(change.agent, names, ("goal_changes", number, "agent"))
    for number, push in enumerate(faults.pushes):
        _check_known(push.agent, names, ("faults", "pushes", number, "agent"))
    for number, word in enumerate(faults.write_offs):
        _check_known(word.agent, names, ("faults", "write_offs", number, "agent"))
    for kind, spells in (("sensor", faults.sensor), ("vehicle", faults.vehicle)):
        for number, spell in enumerate(spells):
            for setting in ("agent", "exchanged_with"):
                if (named := getattr(spell, setting, None)) is not None:
                    _check_known(named, names, ("faults", kind, number, setting))
    for number, crash in enumerate(faults.crashes):
        _check_known(crash.node, nodes, ("faults", "crashes", number, "node"))
    for number, partition in enumerate(faults.partitions):
        for place, name in enumerate(partition.nodes):
            _check_known(name, nodes, ("faults", "partitions", number, "nodes", place))


def _check_controller(scenario: Scenario) -> None:
    controller, coupling, budget = scenario.controller, scenario.coupling, scenario.controller.budget
    if coupling.max_distance is not None and coupling.max_distance <= coupling.min_distance:
        message = f"must be above min_distance, {coupling.min_distance:g}, not {coupling.max_distance:g}"
        raise ScenarioError(message, ("coupling", "max_distance"))
    if budget.rule and budget.rule not in BUDGET_RULES and not re.fullmatch(r"\w+(\.\w+)*:\w+", budget.rule):
        message = f"must be one of {', '.join(BUDGET_RULES)}, or module:Class, not {format_value(budget.rule)}"
        raise ScenarioError(message, ("controller", "budget", "rule"))
    if resolved_value(budget.initial) > resolved_value(budget.maximum):
        message = f"must be at most maximum, {budget.maximum:g}, not {budget.initial:g}"
        raise ScenarioError(message, ("controller", "budget", "initial"))
    mode_of(scenario).check_settings(scenario)
    if scenario.world.box is None and any(scenario.world.box_center):
        raise ScenarioError("there is no box to centre; give world.box too", ("world", "box_center"))
    if (turn := scenario.world.mean_motion * controller.sample_time) > MAX_ORBIT_PER_SAMPLE:
        raise ScenarioError(
            f"the orbit turns {turn:.3g} rad in one sample, and the limit is {MAX_ORBIT_PER_SAMPLE:g}; shorten "
            "controller.sample_time, or check that this is in rad/s (low Earth orbit is about 0.0011)",
            ("world", "mean_motion"),
        )


def _check_plant(scenario: Scenario) -> None:
    plant = scenario.plant
    if plant.model == "basilisk" and scenario.world.mean_motion == 0:
        message = "must be above 0 for plant.model: basilisk, which flies an orbit; on a lab floor use continuous"
        raise ScenarioError(message, ("world", "mean_motion"))
    if plant.model == "external" and scenario.faults.pushes:
        raise ScenarioError("only a simulated plant can be pushed, and plant.model is external", ("faults", "pushes"))
    if not re.fullmatch(r"[\w.-][\w./-]{0,199}", plant.frame_id, re.ASCII):
        message = f"{format_value(plant.frame_id)} is no frame name; give one like hill or map, with no space or leading slash"
        raise ScenarioError(message, ("plant", "frame_id"))
    for index, agent in enumerate(scenario.agents):
        if agent.start is None and plant.model != "external":
            message = f"{agent.name} needs `start: {{position: [x, y, z]}}`, unless plant.model is external"
            raise ScenarioError(message, ("agents", index, "start"))
    for number, push in enumerate(scenario.faults.pushes):
        if scenario.vehicle.planar and (push.velocity[2] or push.displacement[2]):
            raise ScenarioError("a planar vehicle cannot be pushed along z; make it 0", ("faults", "pushes", number))
    for number, fault in enumerate(scenario.faults.vehicle):
        if scenario.vehicle.planar and any([fault.acceleration[2], fault.force[2], *fault.torque[:2]]):
            message = "a planar vehicle feels only Fx, Fy and τz; make the rest 0"
            raise ScenarioError(message, ("faults", "vehicle", number))


def _check_sensors(scenario: Scenario) -> None:
    plant, faults, step = scenario.plant, scenario.faults, scenario.controller.sample_time
    for kind in ("sensor", "vehicle"):
        if plant.model == "external" and getattr(faults, kind):
            message = f"only a simulated {kind} can be given faults; to rehearse, set plant.model to continuous"
            raise ScenarioError(message, ("faults", kind))
    if plant.command_delay + sum(fault.delay for fault in faults.sensor) > MAX_DELAY * step:
        message = f"with the delays in faults.sensor, must be at most {MAX_DELAY} samples, {MAX_DELAY * step:g} s"
        raise ScenarioError(message, ("plant", "command_delay"))
    if plant.sensor_rate and not 1 <= round(plant.sensor_rate * step, 9) <= MAX_READINGS:
        message = f"must give 1 to {MAX_READINGS} measurements a sample: {1 / step:.4g} to {MAX_READINGS / step:.4g} Hz"
        raise ScenarioError(message, ("plant", "sensor_rate"))
    for number, fault in enumerate(faults.sensor):
        twistless = plant.sensor_rate and plant.source == "pose"
        for setting, impossible, message in (
            ("bunch", not plant.sensor_rate, "one state a sample cannot come in bunches; set plant.sensor_rate"),
            ("world_twist", twistless, "a pose has no twist; set plant.source to odom"),
            ("frame", not fault.agent, "a frame that all share is the world; name one agent"),
            ("exchanged_with", fault.agent in (None, fault.exchanged_with), "name another agent in `agent`"),
        ):
            if getattr(fault, setting) and impossible:
                raise ScenarioError(message, ("faults", "sensor", number, setting))


def _check_custom_constants(scenario: Scenario) -> None:
    for number, custom in enumerate(scenario.coupling.custom):
        key = ("coupling", "custom", number, "type")
        made = instantiate(custom.type, PairConstraint, key, **custom.parameters)  # type: ignore[type-abstract]
        poses = [
            state_of(pose, scenario.world) for agent in scenario.agents for pose in (agent.start, agent.goal) if pose
        ]
        verify_lipschitz(made, np.array(poses), scenario.coupling.min_distance, key)


def _check_edges(formation: Formation) -> None:
    coupling = formation.scenario.coupling
    for number, custom in enumerate(coupling.custom):
        for place, (first, second) in enumerate(custom.pairs):
            if formation.index[second] not in formation.problem.coupling.neighbours[formation.index[first]]:
                message = f"{first} and {second} exchange no plans; add the pair to coupling.graph"
                raise ScenarioError(message, ("coupling", "custom", number, "pairs", place))
    largest = float(formation.problem.coupling.lipschitz.max())
    least = float(formation.problem.coupling.reserve_tolerance.max())
    if not resolved_value(coupling.offset) > least:
        raise ScenarioError(
            f"must be above (1 + L) × controller.tolerance = {least:.4g}, where L = {largest:.4g} is the largest "
            f"Lipschitz constant, not {coupling.offset:g}; raise it, or lower the tolerance",
            ("coupling", "offset"),
        )


def _check_poses(formation: Formation, which: str, states: Array) -> None:
    def refusal(message: str, key: Key) -> ScenarioError:
        error = ScenarioError(message, key)
        error.inadmissible_start = which == "start"
        return error

    held = which == "goal" or formation.mode.holds_starts
    height = float((formation.goals if formation.external else formation.starts)[0, POSITION][2])
    for index, (name, state) in enumerate(zip(formation.names, states, strict=True)):
        key = ("agents", index, which)
        if formation.vehicles[index].planar:
            _check_flat(name, state, height, key)
        limits = formation.problem.limits[index]
        if not limits.speed_limit > 0:
            margin = resolved_value(formation.scenario.agents[index].vehicle.max_speed) - limits.speed_limit
            causes = "tracking errors and the orbit's curve" if formation.problem.chart.stretch else "tracking errors"
            message = f"must be above the {margin:.3g} m/s that {causes} may add"
            raise ScenarioError(message, ("agents", index, "vehicle", "max_speed"))
        if objection := own_refusal_reason(limits, state, held):
            blamed = next((own.state_key for own in limits.constraints if own.refusal_reason(state)), "position")
            if blamed in ("position", "velocity") and getattr(formation.scenario.agents[index], which).orbit:
                blamed = "orbit"
            raise refusal(f"{name}'s {which} cannot be used: {objection}", (*key, blamed))
    coupling = formation.problem.coupling
    objection_to = start_refusal_reason if which == "start" else pair_refusal_reason
    for index in reversed(range(formation.size)):  # of two that clash, the later is usually the newer
        if objection := objection_to(coupling, index, states, held):
            message = f"at their {which}s, {objection}; change one of them, or the limit under coupling"
            raise refusal(message, ("agents", index, which))


def _check_objects(formation: Formation) -> None:
    objects = formation.problem.objects
    for index, (thing, body) in enumerate(zip(formation.scenario.objects, formation.objects, strict=True)):
        key = ("objects", index, "start")
        if formation.external:
            continue
        if thing.start is None:
            message = f"{thing.name} needs `start: {{position: [x, y, z]}}`, unless plant.model is external"
            raise ScenarioError(message, key)
        if body.planar:
            _check_flat(thing.name, body.start, float(formation.starts[0, POSITION][2]), key)
        gaps = norm(formation.starts[:, POSITION] - body.start[POSITION])
        least = objects.distances[:, index] + objects.margin
        if gaps[agent := int(np.argmax(least - gaps))] < least[agent]:
            name = formation.names[agent]
            error = ScenarioError(
                f"{name} starts {gaps[agent]:.4g} m from {thing.name}, and must keep {least[agent]:.4g}", key
            )
            error.inadmissible_start = True
            raise error


def _check_write_offs(formation: Formation) -> None:
    faults, timetable = formation.scenario.faults, formation.timetable
    for number, word in enumerate(faults.write_offs):
        key, step = ("faults", "write_offs", number), timetable.step_at(word.time)
        if not formation.problem.can_write_off:
            raise ScenarioError(NO_WRITE_OFF, key)
        if not any(crash.node == word.agent and timetable.covers(crash, step) for crash in faults.crashes):
            raise ScenarioError(f"{word.agent} is alive at {word.time:g} s; add it to faults.crashes", key)


def _check_flat(name: str, state: Array, height: float, key: Key) -> None:
    for setting, excess, rule in (
        ("position", state[POSITION][2] - height, f"z must be {height:g}, the height of the first agent"),
        ("velocity", state[VELOCITY][2], "z must be 0"),
        ("orientation_xyzw", norm(state[ATTITUDE][:2]), "roll and pitch must be 0"),
        ("angular_velocity", norm(state[RATE][:2]), "x and y must be 0"),
    ):
        if abs(excess) > _FLAT:
            raise ScenarioError(f"{name} is planar, so {rule}", (*key, setting))
