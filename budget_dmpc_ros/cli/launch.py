"""`budget-dmpc launch`."""

import argparse

from budget_dmpc_ros.cli.options import add_out, add_scenario
from budget_dmpc_ros.nodes.arguments import LAUNCH_ARGUMENTS, node_names
from budget_dmpc_ros.nodes.graph import Options, prepare
from budget_dmpc_ros.nodes.processes import require_ros, run_graph


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    text = {name: description for name, (_, description) in LAUNCH_ARGUMENTS.items()}
    parser.add_argument("--speed", type=float, default=1.0, metavar="X", help=text["speed"])
    for name in ("namespace", "nodes", "run_id"):
        parser.add_argument(f"--{name.replace('_', '-')}", default="", help=text[name])
    for name in ("rviz", "visualise", "use_sim_time"):
        parser.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=text[name])
    parser.add_argument("--network", action="store_true", help="Let DDS leave loopback. Packets are not authenticated.")


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    shared = {
        name: getattr(arguments, name)
        for name in ("out", "speed", "namespace", "run_id", "visualise", "rviz", "use_sim_time")
    }
    graph = prepare(Options(arguments.scenario, arguments.set, nodes=node_names(arguments.nodes), **shared))
    for line in (*graph.advice, f"starting {', '.join(node.name for node in graph.nodes)} (--run-id {graph.run_id})"):
        print(line, flush=True)
    return run_graph(graph, arguments.network)
