"""`budget-dmpc launch`: flies a scenario as a ROS 2 graph, with one process for each node."""

import argparse
import dataclasses
import tempfile
from pathlib import Path

from budget_dmpc_ros.cli.launcher.preparation import prepare
from budget_dmpc_ros.cli.launcher.processes import PreparedLaunch, require_ros, run_graph
from budget_dmpc_ros.cli.options import add_graph, add_out, add_scenario, graph_options
from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, node_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    parser.add_argument("--speed", type=float, metavar="X", help=LAUNCH_ARGUMENTS["speed"].description)
    parser.add_argument("--nodes", default="", help=LAUNCH_ARGUMENTS["nodes"].description)
    parser.add_argument("--run-id", default="", help=LAUNCH_ARGUMENTS["run_id"].description)
    parser.add_argument("--rviz", action="store_true", help=LAUNCH_ARGUMENTS["rviz"].description)
    parser.add_argument("--visualise", action="store_true", help=LAUNCH_ARGUMENTS["visualise"].description)
    parser.add_argument("--wait-for-client", action="store_true", help=LAUNCH_ARGUMENTS["wait_for_client"].description)
    add_graph(parser)


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    options = dataclasses.replace(
        graph_options(arguments),
        out=arguments.out,
        speed=arguments.speed,
        nodes=node_names(arguments.nodes),
        run_id=arguments.run_id,
        visualise=arguments.visualise,
        rviz=arguments.rviz,
        wait_for_client=arguments.wait_for_client,
    )
    with tempfile.TemporaryDirectory(prefix="budget-dmpc-") as scratch:
        graph, formation = prepare(options, Path(scratch))
        names = ", ".join(node.name for node in graph.nodes)
        for line in (*graph.advice, f"starting {names} (--run-id {graph.run_id})"):
            print(line, flush=True)

        parameter_file = graph.write_parameters(Path(scratch))
        return run_graph(PreparedLaunch(options, graph, formation, parameter_file, arguments.network))
