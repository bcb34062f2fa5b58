"""`budget-dmpc preflight`: listens to a lab's topics, and says whether the scenario could fly there."""

import argparse
import json
import tempfile
from pathlib import Path

from budget_dmpc_ros.cli.launcher.listening import listen
from budget_dmpc_ros.cli.launcher.processes import require_ros
from budget_dmpc_ros.cli.options import add_graph, add_scenario, graph_options
from budget_dmpc_ros.nodes.preflight.text import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--seconds", type=float, default=5.0, metavar="S", help="how long to listen; 5 if omitted")
    add_graph(parser, bridge_help="basilisk or px4: read that bridge's own topics.")
    parser.epilog = "Exit status: 0 it could fly; 1 it could not; 2 bad input."


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    with tempfile.TemporaryDirectory(prefix="budget-dmpc-") as scratch:
        findings = listen(graph_options(arguments), arguments.seconds, arguments.network, Path(scratch))
    if isinstance(findings, int):  # the exit status of a node that recorded nothing
        return findings

    if arguments.json:
        print(json.dumps(findings.as_dict(), indent=1))
    else:
        print("\n".join(describe(findings)))
    return 1 if findings.causes else 0
