"""Handles the signals that ask a node or a launcher to stop, from the first import to the exit."""

import importlib
import signal
import sys

from budget_dmpc_ros.dependencies import blame_unmet_requirements
from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.launching.graph import BAD_INPUT

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_NESTED_MODULES = {"relay": "bridges.relay", "listener": "preflight.listener"}


def catch_signals() -> list[int]:
    """Return a list to which each stop signal is appended from now on, including one that has been held back."""
    caught: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: caught.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    return caught


def node_module(role: str) -> str:
    """Return the name of the module whose `main` runs a node of this role."""
    return f"budget_dmpc_ros.nodes.{_NESTED_MODULES.get(role, role)}"


def start_node(role: str) -> int:
    """Import and run a node."""
    return start_program(node_module(role))


def start_program(module: str) -> int:
    """Run the `main` of a module. A signal during its slow imports is held back until it can end cleanly."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        with blame_unmet_requirements():
            return int(importlib.import_module(module).main())
    except BudgetDmpcError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT


def ignore_signals() -> None:
    """Ignore stop signals in a process that is already ending.

    Python drops its handlers as it exits, and a late signal would then kill it.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
