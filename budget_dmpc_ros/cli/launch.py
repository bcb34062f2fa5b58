"""`budget-dmpc launch`."""

import argparse
import tempfile
from pathlib import Path

from budget_dmpc_ros.cli.options import add_out, add_scenario
from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, Options, absolute_namespace, node_names
from budget_dmpc_ros.launching.ros_arguments import remapped_namespace
from budget_dmpc_ros.starter.preparation import prepare
from budget_dmpc_ros.starter.processes import Launch, require_ros, run_graph


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    text = {name: description for name, (_, description) in LAUNCH_ARGUMENTS.items()}
    parser.add_argument("--speed", type=float, metavar="X", help=text["speed"])
    for name in ("namespace", "nodes", "run_id"):
        parser.add_argument(f"--{name.replace('_', '-')}", default="", help=text[name])
    for name in ("rviz", "visualise", "use_sim_time"):
        parser.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=text[name])
    parser.add_argument("--network", action="store_true", help="Let DDS leave loopback. Packets are not authenticated.")
    parser.description = f"{parser.description} After --ros-args come remappings and parameters for every node."


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    options = Options(
        scenario=arguments.scenario,
        overrides=arguments.set,
        out=arguments.out,
        speed=arguments.speed,
        namespace=absolute_namespace(arguments.namespace, pushed=remapped_namespace(arguments.ros_arguments)),
        nodes=node_names(arguments.nodes),
        run_id=arguments.run_id,
        visualise=arguments.visualise,
        rviz=arguments.rviz,
        use_sim_time=arguments.use_sim_time or None,
        ros_arguments=arguments.ros_arguments,
    )
    with tempfile.TemporaryDirectory(prefix="budget-dmpc-") as scratch:
        graph, formation = prepare(options, Path(scratch))
        names = ", ".join(node.name for node in graph.nodes)
        for line in (*graph.advice, f"starting {names} (--run-id {graph.run_id})"):
            print(line, flush=True)
        return run_graph(Launch(options, graph, formation, graph.write_parameters(Path(scratch)), arguments.network))
