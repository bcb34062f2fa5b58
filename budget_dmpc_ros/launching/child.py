"""Prepares a launch in a child process, which runs under the nodes' Python and so has the planner's packages."""

import dataclasses
import json
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from budget_dmpc_ros.errors import BudgetDmpcError, LaunchError
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.launching.graph import GraphSpec

TIMEOUT = 600.0  # s; the search for a large fleet's first plans is the slow part

# The request and the reply go through files, since a user's plug-in may print.
_REQUEST_FILE = "options.json"
_REPLY_FILE = "graph.json"


def prepare_in_child(command: Sequence[str], options: LaunchOptions, scratch: Path) -> GraphSpec:
    """Run `command`, which must call `serve_preparation`, and return the graph that it prepares.

    The folder `scratch` must outlast the nodes.
    """
    (scratch / _REQUEST_FILE).write_text(json.dumps(dataclasses.asdict(options)))
    try:
        child = subprocess.run(
            [*command, scratch], stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, errors="replace", timeout=TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LaunchError(f"the scenario could not be loaded: {error}") from None
    if child.returncode:
        reason = child.stderr.strip().removeprefix("error: ")
        raise LaunchError(reason or f"loading the scenario was cut short, with status {child.returncode}")

    reply = json.loads((scratch / _REPLY_FILE).read_text())
    if "error" in reply:
        raise LaunchError(reply["error"])
    return GraphSpec.from_dict(reply)


def serve_preparation(prepare: Callable[[LaunchOptions, Path], GraphSpec], scratch: Path) -> None:
    """Do the child's part of `prepare_in_child`: read the options, call `prepare`, and write its graph or its error."""
    options = LaunchOptions(**json.loads((scratch / _REQUEST_FILE).read_text()))
    try:
        reply = dataclasses.asdict(prepare(options, scratch))
    except BudgetDmpcError as error:
        reply = {"error": str(error)}
    (scratch / _REPLY_FILE).write_text(json.dumps(reply))
