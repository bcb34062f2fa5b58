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

NAME = "preflight"
LONGEST = 600.0  # s; all that is heard is kept


def listen(options: LaunchOptions, seconds: float, network: bool, scratch: Path) -> PreflightFindings | int:
    """The findings; or the exit status, if the node was stopped or has said itself what is wrong."""
    if not 0 < seconds <= LONGEST:
        raise LaunchError(f"--seconds {seconds:g} is impossible; give more than 0, and at most {LONGEST:g}")
    given = RosParameters(options.ros_arguments).for_node(full_name(options.namespace, NAME))

    def load(*more: str) -> Formation:
        return Formation(settings.load(options.scenario, settings.scenario_keys(given), [*options.overrides, *more]))

    if not (formation := load()).external:
        model = formation.scenario.plant.model
        raise LaunchError(f"plant.model is {model}, so there is no lab to listen to; add --set plant.model=external")
    bridge, cautions = chosen_bridge(formation, options, given)
    remarks = [line.removeprefix("warning: ") for line in check_parameters({NAME: given}, options) + cautions]
    check_ros_arguments(options.ros_arguments)
    folder, out = create_folder(scratch / "run", formation.scenario), scratch / "recording"
    own = {"scenario": str(folder / SCENARIO), "resolved": True, "out": str(out), "seconds": seconds, "bridge": bridge}
    if options.use_sim_time:
        own["use_sim_time"] = True
    graph = GraphSpec(options.namespace, "", [NodeSpec("listener", NAME, own, vital=True)], [], [])
    status = run_graph(PreparedLaunch(options, graph, formation, graph.write_parameters(scratch), network))
    if status == BAD_INPUT or not out.exists():
        return status or 1
    findings = assess_lab(formation, pickle.loads(out.read_bytes()), lambda plant: load(f"plant={json.dumps(plant)}"))
    return dataclasses.replace(findings, warnings=remarks + findings.warnings)
