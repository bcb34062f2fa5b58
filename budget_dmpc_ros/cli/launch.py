"""`budget-dmpc launch`."""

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
    text = {name: description for name, (_, description) in LAUNCH_ARGUMENTS.items()}
    parser.add_argument("--speed", type=float, metavar="X", help=text["speed"])
    for name in ("nodes", "run_id"):
        parser.add_argument(f"--{name.replace('_', '-')}", default="", help=text[name])
    for name in ("rviz", "visualise"):
        parser.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=text[name])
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
    )
    with tempfile.TemporaryDirectory(prefix="budget-dmpc-") as scratch:
        graph, formation = prepare(options, Path(scratch))
        names = ", ".join(node.name for node in graph.nodes)
        for line in (*graph.advice, f"starting {names} (--run-id {graph.run_id})"):
            print(line, flush=True)
        return run_graph(
            PreparedLaunch(options, graph, formation, graph.write_parameters(Path(scratch)), arguments.network)
        )
