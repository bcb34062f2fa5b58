"""Starts a graph's nodes as child processes, for machines without `ros2 launch`, and leaves none behind.

On Linux the children are forked before any ROS context exists, so the libraries are loaded once and not once a node.
"""

import contextlib
import ctypes
import gc
import importlib
import importlib.util
import math
import multiprocessing
import multiprocessing.connection
import os
import shlex
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from budget_dmpc_ros.errors import MissingDependencyError
from budget_dmpc_ros.launching.arguments import LaunchOptions
from budget_dmpc_ros.launching.dds import node_environment
from budget_dmpc_ros.launching.graph import BAD_INPUT, GraphSpec, NodeSpec
from budget_dmpc_ros.nodes.signals import STOP_SIGNALS, catch_signals, node_module
from budget_dmpc_ros.scenario.building.pilot import warm_up
from budget_dmpc_ros.scenario.formation import Formation

STOP_TIMEOUT = 8.0  # s that nodes have to stop before they are killed
RESTART_PERIOD = 0.5  # s between two restarts of one node, at the least, in case it dies as it starts
POLL_PERIOD = 0.1  # s between two looks at the signals

# Options of Linux's `prctl`.
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15


def require_ros() -> None:
    """Raise `MissingDependencyError`, with what to do, unless ROS and this package's messages are installed."""
    if not all(importlib.util.find_spec(name) for name in ("rclpy", "budget_dmpc_ros.msg")):
        raise MissingDependencyError(
            "the graph needs ROS 2 and this package's compiled messages. PyPI has ROS only for Linux on x86-64; "
            "elsewhere install ROS 2 and build this package with colcon (docs/installation.md). "
            "`budget-dmpc simulate` flies the same agents without ROS."
        )


@dataclass(frozen=True)
class PreparedLaunch:
    """Everything that `budget-dmpc launch` needs to start this host's nodes, once the checks have passed.

    Attributes:
        options: What the user asked for.
        graph: The nodes to start.
        formation: The scenario, and all that is derived from it.
        parameters: The file of the parameters that the launcher gives to the nodes.
        network: Whether DDS may leave loopback.
    """

    options: LaunchOptions
    graph: GraphSpec
    formation: Formation
    parameters: Path
    network: bool

    def ros_arguments(self, name: str) -> list[str]:
        """Return one node's ROS arguments. Of two remappings the first wins, and of two parameters the last."""
        naming = ["-r", f"__node:={name}", "-r", f"__ns:={self.graph.namespace}"]
        return ["--ros-args", *naming, *self.options.ros_arguments, "--params-file", str(self.parameters)]

    def restart_command(self, node: NodeSpec) -> str:
        """Return the shell command that starts one node of the running graph again."""
        options = self.options
        file = Path(options.scenario)
        scenario = str(file.absolute()) if file.is_file() else options.scenario
        command = ["budget-dmpc", "launch", scenario]
        command += [f"--set={override}" for override in options.overrides]
        command += [f"--nodes={node.name}", f"--run-id={self.graph.run_id}", f"--speed={node.parameters['speed']}"]
        if self.graph.namespace != "/":
            command.append(f"--namespace={self.graph.namespace}")
        if self.network:
            command.append("--network")
        if options.use_sim_time:
            command.append("--use-sim-time")
        if options.ros_arguments:
            command += ["--ros-args", *options.ros_arguments]
        return shlex.join(command)


def _run_rviz() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    os.execvp("rviz2", sys.argv)


def _run_child(main: Callable[[], int | None], argv: list[str], environment: dict[str, str]) -> None:
    """Run `main` in a new child process, with these arguments and this environment."""
    if sys.platform == "linux":  # stop if the launcher is killed, and show the node's name in `ps` and `top`
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        ctypes.CDLL(None).prctl(_PR_SET_NAME, argv[0].encode())
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = argv
    sys.exit(main())


class _ChildProcesses:
    """The child processes of a launch, and the means to start one.

    Attributes:
        processes: The newest process of each node, by the node's name.
    """

    def __init__(self, launch: PreparedLaunch) -> None:
        self._launch = launch
        self._environment = node_environment(os.environ, launch.network)
        self.processes: dict[str, BaseProcess] = {}

    def start_node(self, node: NodeSpec) -> None:
        """Start a node, in the place of any process of that name."""
        module = importlib.import_module(node_module(node.role))
        self.start(module.main, [node.name, *self._launch.ros_arguments(node.name)])

    def start(self, main: Callable[[], int | None], argv: list[str]) -> None:
        """Run `main` in a process that is named by `argv[0]`."""
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # a child takes them once it has its own handlers
        try:
            child = context.Process(target=_run_child, args=(main, argv, self._environment))
            child.start()
            self.processes[argv[0]] = child
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def _start_all(launch: PreparedLaunch, children: _ChildProcesses) -> None:
    """Load what the nodes share, and then start every node, and rviz if it is wanted."""
    from budget_dmpc_ros.nodes.runtime import load_messages  # only after `require_ros`

    graph = launch.graph
    if sys.platform == "linux" and not launch.formation.external:
        # With more nodes than cores, a node that is woken by a packet should not evict the one that is sending it.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    load_messages()
    for node in graph.nodes:  # before any fork, so that the children share them
        importlib.import_module(node_module(node.role))
    agents = [node.name for node in graph.nodes if node.role == "agent"]
    if agents:
        warm_up(launch.formation, launch.formation.index[agents[0]])
    gc.freeze()  # or each child's collector would copy the pages that they share

    for node in graph.nodes:
        children.start_node(node)
    if graph.rviz:
        children.start(_run_rviz, ["rviz2", *graph.rviz, *launch.ros_arguments("rviz2")])


def _supervise(launch: PreparedLaunch, children: _ChildProcesses, signals: list[int]) -> None:
    """Wait until the run is over or a signal comes. Meanwhile restart relays that die, and report other deaths."""
    running = list(launch.graph.nodes)
    processes = children.processes
    restarted_at: dict[str, float] = {}
    while running and not signals:
        multiprocessing.connection.wait([processes[node.name].sentinel for node in running], timeout=POLL_PERIOD)
        ended = [node for node in running if not processes[node.name].is_alive()]
        for node in ended:
            status = processes[node.name].exitcode or 0
            if node.restarts_after(status):
                earliest_restart = restarted_at.get(node.name, -math.inf) + RESTART_PERIOD
                time.sleep(max(earliest_restart - time.monotonic(), 0.0))
                restarted_at[node.name] = time.monotonic()
                children.start_node(node)
                print(f"{node.name} died with status {status}, and is started again", file=sys.stderr)
                continue

            running.remove(node)
            # A recorder's status of 1 is its verdict on the run, and no crash.
            has_crashed = status < 0 or (status == 1 and node.role != "recorder")
            if has_crashed:
                print(f"{node.name} died with status {status}; {_consequence_of_death(launch, node)}", file=sys.stderr)
            ends_run = node.vital and (status != 0 or node.role == "recorder")
            if ends_run or status == BAD_INPUT:
                return


def _consequence_of_death(launch: PreparedLaunch, node: NodeSpec) -> str:
    if node.vital:
        return "the run cannot go on without it"
    if node.role == "recorder":
        return "the others fly on, unrecorded"
    return f"the others fly on. To bring it back:\n  {launch.restart_command(node)}"


def _stop_all(children: list[BaseProcess]) -> None:
    """Ask every child to stop, and kill those that have not within `STOP_TIMEOUT`."""
    for child in children:
        child.terminate()
    deadline = time.monotonic() + STOP_TIMEOUT
    for child in children:
        child.join(max(deadline - time.monotonic(), 0.0))
        if child.is_alive():
            child.kill()
            child.join()


def run_graph(launch: PreparedLaunch) -> int:
    """Run the nodes until they end or a signal comes.

    Returns:
        `BAD_INPUT` if any node refused its input. Otherwise 1 if the recorder failed or, on a host without the
        recorder, if any node did; else 0.
    """
    signals = catch_signals()
    children = _ChildProcesses(launch)
    try:
        _start_all(launch, children)
        _supervise(launch, children, signals)
    finally:
        _stop_all(list(children.processes.values()))

    statuses = {node.name: children.processes[node.name].exitcode for node in launch.graph.nodes}
    if BAD_INPUT in statuses.values():
        return BAD_INPUT
    failed = statuses["recorder"] if "recorder" in statuses else any(statuses.values())
    return 1 if failed else 0
