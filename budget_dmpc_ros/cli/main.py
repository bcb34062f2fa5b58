"""Parses the command line and runs one subcommand. Each module has `add_arguments(parser)` and `run(arguments)`."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from budget_dmpc_ros.dependencies import blame_unmet_requirements
from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.launching.arguments import split_command
from budget_dmpc_ros.launching.graph import BAD_INPUT

COMMANDS = {
    "launch": "fly a scenario as a ROS 2 graph, one process a node",
    "preflight": "listen to a lab's topics, command nothing, and say whether it could fly",
    "simulate": "fly the same agents in one process, without ROS",
    "check": "validate a scenario, print its resolved settings, and look for a certified start",
    "audit": "verify a recorded run again, without the optimiser",
    "report": "write an HTML page about one or more runs",
    "reproduce": "compute the paper's study again, beside the paper's figures",
    "campaign": "fly a scenario for many seeds and settings, on all cores",
}
EXIT_STATUS = (
    "Exit status: 0 certified; 1 ran, but not certified, or the audit failed; 2 bad input or no certified start."
)


def _make_parser(chosen: str) -> argparse.ArgumentParser:
    """Return the parser. Only the module of the `chosen` command is imported, and only its arguments are added."""
    parser = argparse.ArgumentParser(
        prog="budget-dmpc", description="Certified distributed MPC of spacecraft formations.", epilog=EXIT_STATUS
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, epilog=EXIT_STATUS)
        if name == chosen:
            module = importlib.import_module(f"budget_dmpc_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    argv = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: its idle threads would spin
    for stream in (sys.stdout, sys.stderr):  # messages hold symbols such as ρ and ², which some consoles lack
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    command = argv[0] if argv else ""
    ros_arguments: list[str] = []
    if command in ("launch", "preflight"):
        argv, ros_arguments = split_command(argv)

    try:
        with blame_unmet_requirements():
            arguments = _make_parser(command).parse_args(argv)
            arguments.ros_arguments = ros_arguments
            return int(arguments.run(arguments))
    except BudgetDmpcError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as in `budget-dmpc check x | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
