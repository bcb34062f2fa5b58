"""What a launch settles before any node starts: the scenario, its run folder, and this host's nodes."""

import secrets
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.errors import LaunchError, MissingDependencyError
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.launching.child import serve_preparation
from budget_dmpc_ros.launching.graph import GraphSpec, NodeSpec, full_name
from budget_dmpc_ros.launching.ros_arguments import RosParameters
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.bridges import kinds
from budget_dmpc_ros.nodes.signals import STOP_SIGNALS
from budget_dmpc_ros.record.folder import SCENARIO, create_folder
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.building.budgets import make_rule
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.checking.advice import scenario_warnings
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.reading.keys import format_value
from budget_dmpc_ros.simulation.plants.factory import make_plant

SHARED_RUN_ID = "shared"


def prepare(options: LaunchOptions, scratch: Path) -> tuple[GraphSpec, Formation]:
    """Check everything that can be checked beforehand, then claim the run folder and list this host's nodes.

    Without a recorder on this host, the resolved scenario that its nodes read goes into `scratch`.
    """
    parameters = RosParameters(options.ros_arguments)
    first = options.nodes[0] if options.nodes else SYNC
    shared = parameters.for_node(full_name(options.namespace, first))
    source = options.scenario or shared.get("scenario", options.default_scenario)
    formation = Formation(settings.load(source, settings.scenario_keys(shared), options.overrides))
    bridge, cautions = chosen_bridge(formation, options, shared)
    roles = _roles(formation, options, bridge)
    given = {name: parameters.for_node(full_name(options.namespace, name)) for name in (first, *roles)}
    lines = check_parameters(given, options) + scenario_warnings(formation) + cautions
    make_rule(str(formation.scenario.controller.budget.rule))
    speed, run_id = _speed(formation, options, shared), _run_id(formation, options, shared)
    rviz = _rviz_arguments(formation, options) if options.rviz else []
    check_ros_arguments(options.ros_arguments)
    if not formation.external:
        first_plans(formation)
    if "plant" in roles:
        make_plant(formation)

    out: Path | str | None = scratch / "run"
    if "recorder" in roles:
        out = options.out or settings.checked_text("out", given["recorder"].get("out", "")) or None
    folder = create_folder(out, formation.scenario, Path(source).stem).absolute()
    own = {"scenario": str(folder / SCENARIO), "resolved": True, "run_id": run_id, "speed": speed}
    own |= settings.overridden_parameters(shared, options.overrides)
    if options.use_sim_time is not None:
        own["use_sim_time"] = options.use_sim_time
    extra = {"recorder": {"out": str(folder)}, "relay": {"bridge": bridge}}
    nodes = [
        NodeSpec(
            role,
            name,
            parameters=own | extra.get(role, {}),
            vital=role in ("plant", "recorder") and not formation.external,
        )
        for name, role in roles.items()
    ]
    return GraphSpec(options.namespace, run_id, nodes, lines, rviz), formation


def chosen_bridge(formation: Formation, options: LaunchOptions, shared: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The name of the bridge, if any, and what is to be said of it."""
    if not (name := options.bridge or shared.get("bridge", "")):
        return "", []
    sim_time = shared.get("use_sim_time") is True if options.use_sim_time is None else options.use_sim_time
    bridge, names = kinds.choose_bridge(name, formation.scenario), (*formation.names, *formation.problem.objects.names)
    for group, _, owner in (parameter.partition(".") for parameter in shared):
        if group == "bridge_prefix" and owner not in names:
            raise LaunchError(
                f"parameter {group}: {format_value(owner)} is not one of {', '.join(names)}; write {group}.NAME"
            )
    return bridge.name, [f"warning: {line}." for line in kinds.bridge_warnings(bridge, formation.scenario, sim_time)]


def _roles(formation: Formation, options: LaunchOptions, bridge: str) -> dict[str, str]:
    """The role of each node on this host, by its name. A relay goes with its agent."""
    roles = {"recorder": "recorder", SYNC: SYNC}
    if not formation.external:
        roles["plant"] = "plant"
    roles |= dict.fromkeys(formation.names, "agent")
    if bridge:
        roles |= dict.fromkeys(map(kinds.relay_name, (*formation.names, *formation.problem.objects.names)), "relay")
    if unknown := [name for name in options.nodes if name not in (*roles, "visualiser")]:
        raise LaunchError(f"there is no node {unknown[0]!r}; this graph has {', '.join(roles)} and visualiser")
    wanted = {*options.nodes, *(map(kinds.relay_name, options.nodes) if bridge else ())}
    roles = {name: role for name, role in roles.items() if name in wanted or not wanted}
    if options.visualise or options.rviz or "visualiser" in options.nodes:
        roles["visualiser"] = "visualiser"
    return roles


def check_parameters(given: Mapping[str, Mapping[str, Any]], options: LaunchOptions) -> list[str]:
    """Refuse the parameters `given` to each node if they cannot work together. Returns what is said of the rest."""
    (first, reference), *_ = given.items()
    lines: list[str] = []
    for node, values in given.items():
        for name in (*settings.SHARED_PARAMETERS, *settings.scenario_keys({**reference, **values})):
            if repr(values.get(name)) != repr(reference.get(name)):  # as text, since NaN differs from itself
                raise LaunchError(
                    f"parameter {name}: {first} and {node} are not given the same, but all nodes must agree on it; "
                    "put it under `/**`"
                )
        if not isinstance(clock := values.get("use_sim_time", False), bool):
            raise LaunchError(f"parameter use_sim_time: must be true or false, not {format_value(clock)}")
        if options.included:  # most of a parent's parameters are meant for its own nodes
            lines += [stray.complaint for stray in settings.unknown_parameters(values) if stray.misspelt]
        else:
            lines += settings.check_names(values)
    return list(dict.fromkeys(lines))


def _speed(formation: Formation, options: LaunchOptions, shared: Mapping[str, Any]) -> float:
    speed = settings.checked_speed(shared.get("speed", 1.0) if options.speed is None else options.speed)
    if formation.external and speed != 1:
        raise LaunchError(f"a speed of {speed:g} is impossible: it is 1 on an external plant")
    return speed


def _run_id(formation: Formation, options: LaunchOptions, shared: Mapping[str, Any]) -> str:
    if run_id := options.run_id or settings.checked_text("run_id", shared.get("run_id", "")):
        return run_id
    if formation.external and options.nodes:
        raise LaunchError(
            "nodes that fly real vehicles from several launches need a run id, new for each flight: "
            "a node left over from the last would otherwise arm them. Give every launch the same --run-id or run_id:="
        )
    return SHARED_RUN_ID if options.nodes else f"run-{secrets.token_hex(4)}"


def _rviz_arguments(formation: Formation, options: LaunchOptions) -> list[str]:
    if not shutil.which("rviz2"):
        raise MissingDependencyError("rviz2 is not on PATH; install it, or look at the run with `budget-dmpc report`")
    arguments = ["-d", str(share_dir() / "resource" / "formation.rviz"), "-f", formation.scenario.plant.frame_id]
    if options.use_sim_time:
        arguments += ["--ros-args", "-p", "use_sim_time:=true", "--"]
    return arguments


def check_ros_arguments(arguments: Sequence[str]) -> None:
    """Let rcl refuse now what it would refuse in every node. A launcher that forks must hold no ROS context itself."""
    if arguments:
        command = [sys.executable, "-m", "budget_dmpc_ros.nodes.context", "--ros-args", *arguments]
        if (asked := subprocess.run(command, capture_output=True, errors="replace", timeout=300)).returncode:
            raise LaunchError(asked.stdout.strip() or asked.stderr.strip())


def main() -> int:
    """The executable `prepare_launch`, which the launch files run with their scratch folder."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    serve_preparation(lambda options, scratch: prepare(options, scratch)[0], Path(sys.argv[1]))
    return 0
