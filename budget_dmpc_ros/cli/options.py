"""Arguments that several subcommands share."""

import argparse

from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, LaunchOptions, absolute_namespace
from budget_dmpc_ros.launching.ros_arguments import remapped_namespace


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the argument SCENARIO, and `--set`."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or the name of a bundled scenario")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in controller.horizon=20; may repeat",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    """Add `--out`."""
    parser.add_argument("--out", metavar="DIR", help="the folder to write; omitted, a new one under runs/")


def add_graph(parser: argparse.ArgumentParser, bridge_help: str = LAUNCH_ARGUMENTS["bridge"].description) -> None:
    """Add the options that say how the ROS graph is reached."""
    parser.add_argument("--namespace", default="", help=LAUNCH_ARGUMENTS["namespace"].description)
    parser.add_argument("--bridge", default="", help=bridge_help)
    parser.add_argument("--use-sim-time", action="store_true", help=LAUNCH_ARGUMENTS["use_sim_time"].description)
    parser.add_argument("--network", action="store_true", help="Let DDS leave loopback. Packets are not authenticated.")
    parser.description = f"{parser.description} After --ros-args come remappings and parameters for every node."


def graph_options(arguments: argparse.Namespace) -> LaunchOptions:
    """Return the launch options in the arguments that `add_scenario` and `add_graph` added."""
    return LaunchOptions(
        scenario=arguments.scenario,
        overrides=arguments.set,
        namespace=absolute_namespace(arguments.namespace, pushed=remapped_namespace(arguments.ros_arguments)),
        use_sim_time=arguments.use_sim_time or None,
        bridge=arguments.bridge,
        ros_arguments=arguments.ros_arguments,
    )
