"""Prepares a launch in a child process, which runs under the nodes' Python and so has the planner's packages."""

import dataclasses
import json
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from budget_dmpc_ros.errors import BudgetDmpcError, LaunchError
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.launching.graph import GraphSpec

LONGEST = 600.0  # s; the search for a large fleet's first plans is the slow part
# These go through files, since a user's plug-in may print.
_QUESTION, _ANSWER = "options.json", "graph.json"


def prepare_in_child(command: Sequence[str], options: LaunchOptions, scratch: Path) -> GraphSpec:
    """Run `command`, which calls `answer`. The folder `scratch` must outlast the nodes."""
    (scratch / _QUESTION).write_text(json.dumps(dataclasses.asdict(options)))
    try:
        child = subprocess.run(
            [*command, scratch], stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, errors="replace", timeout=LONGEST
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LaunchError(f"the scenario could not be loaded: {error}") from None
    if child.returncode:
        reason = child.stderr.strip().removeprefix("error: ")
        raise LaunchError(reason or f"loading the scenario was cut short, with status {child.returncode}")
    reply = json.loads((scratch / _ANSWER).read_text())
    if "error" in reply:
        raise LaunchError(reply["error"])
    return GraphSpec.from_dict(reply)


def serve_preparation(prepare: Callable[[LaunchOptions, Path], GraphSpec], scratch: Path) -> None:
    """The child's side of `ask`."""
    options = LaunchOptions(**json.loads((scratch / _QUESTION).read_text()))
    try:
        reply = dataclasses.asdict(prepare(options, scratch))
    except BudgetDmpcError as error:
        reply = {"error": str(error)}
    (scratch / _ANSWER).write_text(json.dumps(reply))
