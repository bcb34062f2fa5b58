"""Runs the one node of `budget-dmpc preflight` as a launch would, and judges what it has heard."""

import dataclasses
import json
import pickle
from pathlib import Path

from budget_dmpc_ros.cli.launcher.preparation import check_parameters, check_ros_arguments, chosen_bridge
from budget_dmpc_ros.cli.launcher.processes import PreparedLaunch, run_graph
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.launching.graph import BAD_INPUT, GraphSpec, NodeSpec, full_name
from budget_dmpc_ros.launching.ros_arguments import RosParameters
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.preflight.findings import PreflightFindings, assess_lab
from budget_dmpc_ros.record.folder import SCENARIO, create_folder
from budget_dmpc_ros.scenario.formation import Formation

NODE_NAME = "preflight"
MAX_SECONDS = 600.0  # of listening, since all that is heard is kept in memory


def listen(options: LaunchOptions, seconds: float, network: bool, scratch: Path) -> PreflightFindings | int:
    """Listen to a lab, and judge it.

    Args:
        options: The scenario, and how the lab's graph is reached.
        seconds: How long to listen, on the ROS clock.
        network: Whether DDS may leave loopback.
        scratch: A folder for the node's files.

    Returns:
        The findings; or an exit status, if the node was stopped or has said itself what is wrong.
    """
    if not 0 < seconds <= MAX_SECONDS:
        raise LaunchError(f"--seconds {seconds:g} is impossible; give more than 0, and at most {MAX_SECONDS:g}")
    parameters = RosParameters(options.ros_arguments).for_node(full_name(options.namespace, NODE_NAME))

    def load(*more_overrides: str) -> Formation:
        overrides = [*options.overrides, *more_overrides]
        return Formation(settings.load(options.scenario, settings.scenario_keys(parameters), overrides))

    formation = load()
    if not formation.external:
        model = formation.scenario.plant.model
        raise LaunchError(f"plant.model is {model}, so there is no lab to listen to; add --set plant.model=external")
    bridge, bridge_warnings = chosen_bridge(formation, options, parameters)
    warnings = check_parameters({NODE_NAME: parameters}, options) + bridge_warnings
    check_ros_arguments(options.ros_arguments)

    folder = create_folder(scratch / "run", formation.scenario)
    recording_file = scratch / "recording"
    node_parameters = {
        "scenario": str(folder / SCENARIO),
        "resolved": True,
        "out": str(recording_file),
        "seconds": seconds,
        "bridge": bridge,
    }
    if options.use_sim_time:
        node_parameters["use_sim_time"] = True
    node = NodeSpec("listener", NODE_NAME, node_parameters, vital=True)
    graph = GraphSpec(options.namespace, run_id="", nodes=[node], advice=[], rviz=[])
    status = run_graph(PreparedLaunch(options, graph, formation, graph.write_parameters(scratch), network))
    if status == BAD_INPUT or not recording_file.exists():
        return status or 1

    recording = pickle.loads(recording_file.read_bytes())
    findings = assess_lab(formation, recording, lambda plant: load(f"plant={json.dumps(plant)}"))
    warnings = [line.removeprefix("warning: ") for line in warnings]
    return dataclasses.replace(findings, warnings=warnings + findings.warnings)
