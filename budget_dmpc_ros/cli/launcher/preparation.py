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

SHARED_RUN_ID = "shared"  # of a simulated run that is started by several launches
ROS_CHECK_TIMEOUT = 300  # s for the child process in which rcl checks the arguments


def prepare(options: LaunchOptions, scratch: Path) -> tuple[GraphSpec, Formation]:
    """Check everything that can be checked beforehand, then claim the run folder and list this host's nodes.

    Without a recorder on this host, the resolved scenario that its nodes read goes into `scratch`.
    """
    # All nodes must agree on the shared parameters, so those of any one will do.
    parameters = RosParameters(options.ros_arguments)
    first_node = options.nodes[0] if options.nodes else SYNC
    shared = parameters.for_node(full_name(options.namespace, first_node))
    source = options.scenario or shared.get("scenario", options.default_scenario)
    formation = Formation(settings.load(source, settings.scenario_keys(shared), options.overrides))

    bridge, bridge_warnings = chosen_bridge(formation, options, shared)
    roles = _roles(formation, options, bridge)
    by_node = {name: parameters.for_node(full_name(options.namespace, name)) for name in (first_node, *roles)}
    advice = check_parameters(by_node, options) + scenario_warnings(formation) + bridge_warnings
    make_rule(str(formation.scenario.controller.budget.rule))  # raises if a user's rule cannot be loaded
    speed = _speed(formation, options, shared)
    run_id = _run_id(formation, options, shared)
    if options.wait_for_client and formation.external:
        raise LaunchError("only a simulated run can wait for a client: a run on an external plant begins with `arm`")
    rviz = _rviz_arguments(formation, options) if options.rviz else []
    check_ros_arguments(options.ros_arguments)
    if not formation.external:
        first_plans(formation)  # raises if no certified start exists
    if "plant" in roles:
        make_plant(formation)  # raises if its simulator is not installed

    out: Path | str | None = scratch / "run"
    if "recorder" in roles:
        out = options.out or settings.checked_text("out", by_node["recorder"].get("out", "")) or None
    folder = create_folder(out, formation.scenario, Path(source).stem).absolute()

    common = {"scenario": str(folder / SCENARIO), "resolved": True, "run_id": run_id, "speed": speed}
    common |= settings.overridden_parameters(shared, options.overrides)
    if options.use_sim_time is not None:
        common["use_sim_time"] = options.use_sim_time
    if options.wait_for_client:
        common["wait_for_client"] = True
    by_role = {"recorder": {"out": str(folder)}, "relay": {"bridge": bridge}}
    nodes = []
    for name, role in roles.items():
        vital = role in ("plant", "recorder") and not formation.external
        nodes.append(NodeSpec(role, name, common | by_role.get(role, {}), vital))
    return GraphSpec(options.namespace, run_id, nodes, advice, rviz), formation


def chosen_bridge(formation: Formation, options: LaunchOptions, shared: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the name of the bridge that the options or the `shared` parameters ask for, or "", and its warnings."""
    name = options.bridge or shared.get("bridge", "")
    if not name:
        return "", []
    bridge = kinds.choose_bridge(name, formation.scenario)

    bodies = _body_names(formation)
    for parameter in shared:
        group, _, body = parameter.partition(".")
        if group == "bridge_prefix" and body not in bodies:
            raise LaunchError(
                f"parameter {group}: {format_value(body)} is not one of {', '.join(bodies)}; write {group}.NAME"
            )

    sim_time = options.use_sim_time
    if sim_time is None:
        sim_time = shared.get("use_sim_time") is True
    return bridge.name, [f"warning: {line}." for line in kinds.bridge_warnings(bridge, formation.scenario, sim_time)]


def _body_names(formation: Formation) -> list[str]:
    return [*formation.names, *formation.problem.objects.names]


def _roles(formation: Formation, options: LaunchOptions, bridge: str) -> dict[str, str]:
    """Return the role of each node on this host, by its name. A relay goes with its agent."""
    roles = {"recorder": "recorder", SYNC: SYNC}
    if not formation.external:
        roles["plant"] = "plant"
    roles |= dict.fromkeys(formation.names, "agent")
    if bridge:
        roles |= {kinds.relay_name(name): "relay" for name in _body_names(formation)}

    for name in options.nodes:
        if name not in roles and name != "visualiser":
            raise LaunchError(f"there is no node {name!r}; this graph has {', '.join(roles)} and visualiser")
    if options.nodes:
        wanted = set(options.nodes)
        if bridge:
            wanted |= {kinds.relay_name(name) for name in options.nodes}
        roles = {name: role for name, role in roles.items() if name in wanted}

    if options.visualise or options.rviz or "visualiser" in options.nodes:
        roles["visualiser"] = "visualiser"
    return roles


def check_parameters(by_node: Mapping[str, Mapping[str, Any]], options: LaunchOptions) -> list[str]:
    """Raise `LaunchError` if the nodes' parameters cannot work together, and return warnings about unknown ones."""
    first_node, reference = next(iter(by_node.items()))
    warnings: list[str] = []
    for node, values in by_node.items():
        scenario_keys = settings.scenario_keys({**reference, **values})
        for name in (*settings.SHARED_PARAMETERS, *scenario_keys):
            if repr(values.get(name)) != repr(reference.get(name)):  # as text, since NaN differs from itself
                raise LaunchError(
                    f"parameter {name}: {first_node} and {node} are not given the same, "
                    "but all nodes must agree on it; put it under `/**`"
                )

        sim_time = values.get("use_sim_time", False)
        if not isinstance(sim_time, bool):
            raise LaunchError(f"parameter use_sim_time: must be true or false, not {format_value(sim_time)}")

        if options.included:  # most of a parent's parameters are meant for its own nodes
            warnings += [unknown.message for unknown in settings.unknown_parameters(values) if unknown.misspelt]
        else:
            warnings += settings.check_names(values)
    return list(dict.fromkeys(warnings))  # each only once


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
    """Let rcl refuse now the arguments that it would refuse in every node.

    This runs in a child process, since a launcher that forks must hold no ROS context itself.
    """
    if not arguments:
        return
    command = [sys.executable, "-m", "budget_dmpc_ros.nodes.context", "--ros-args", *arguments]
    child = subprocess.run(command, capture_output=True, errors="replace", timeout=ROS_CHECK_TIMEOUT)
    if child.returncode:
        raise LaunchError(child.stdout.strip() or child.stderr.strip())


def main() -> int:
    """Run as the executable `prepare_launch`, to which the launch files give their scratch folder."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    serve_preparation(lambda options, scratch: prepare(options, scratch)[0], Path(sys.argv[1]))
    return 0
