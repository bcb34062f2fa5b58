"""The graph as a launch_ros description. The launch files differ only in their default scenario."""

import atexit
import functools
import os
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any, NoReturn

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    TimerAction,
)
from launch.events import Shutdown
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, LaunchArgument, boolean_argument, launch_options
from budget_dmpc_ros.launching.child import prepare_in_child
from budget_dmpc_ros.launching.dds import node_environment
from budget_dmpc_ros.launching.graph import BAD_INPUT, GraphSpec, NodeSpec

PACKAGE = "budget_dmpc_ros"
SIGNAL_SETUP_TIME = 0.5  # s in which processes that have just been started learn to take a signal
EXIT_GRACE = 3.0  # s for the nodes to end by themselves; launch reports one that it signals as it exits as having died


def describe(scenario: str) -> Any:
    """Return the launch description that flies `scenario`, unless its arguments name another."""
    scenario_help = f"A YAML file, or the name of a bundled scenario. Empty: {scenario}."
    arguments = {"scenario": LaunchArgument("", scenario_help), **LAUNCH_ARGUMENTS}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    # The group keeps these defaults from a parent's later arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_actions, args=[scenario])])])


def _actions(context: Any, default_scenario: str) -> list[Any]:
    """Prepare the run in a child process, and return the actions that start its nodes or that report the error."""
    try:
        options = launch_options(context.launch_configurations, default_scenario)
        stops_all = boolean_argument(context.launch_configurations, "shutdown")
        scratch = Path(tempfile.mkdtemp(prefix="budget-dmpc-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        # This blocks, because a parent's namespace, parameters and remappings are out of scope once it has returned.
        graph = prepare_in_child([ExecutableInPackage("prepare_launch", PACKAGE).perform(context)], options, scratch)
    except BudgetDmpcError as error:
        # Only an exception gives launch a status of 1. One raised here would make it forget, and so orphan, the
        # processes that come before this include; from a timer, it stops them in good order.
        return [TimerAction(period=SIGNAL_SETUP_TIME, actions=[OpaqueFunction(function=_fail, args=[error])])]

    lines = [*graph.advice, f"run_id:={shlex.quote(graph.run_id)}"]
    log_actions = [LogInfo(msg=line) for line in lines]
    processes = _FormationProcesses(graph, graph.write_parameters(scratch), stops_all)
    return [*log_actions, *processes.actions]


def _fail(_: Any, error: BudgetDmpcError) -> NoReturn:
    raise error


class _FormationProcesses:
    """The launch actions for one formation's processes, and the handler of their exits.

    A relay, which translates for a PX4 or Basilisk vehicle, is started again if it dies. The end of the run stops these
    processes or, with `stops_all`, the whole launch.

    Attributes:
        actions: The action of every process that has been started, or is about to be.
    """

    def __init__(self, graph: GraphSpec, parameters: Path, stops_all: bool) -> None:
        self._stops_all = stops_all
        self._running_count = len(graph.nodes)
        self._grace_timer: Any = None  # the timer that the end of the run starts
        environment = node_environment(os.environ, network=True)
        self.actions = [
            Node(
                package=PACKAGE,
                executable=f"{node.role}_node",
                name=node.name,
                namespace=graph.namespace,
                parameters=[parameters],
                additional_env={name: value for name, value in environment.items() if name not in os.environ},
                output="screen",
                on_exit=functools.partial(self._on_exit, node),
            )
            for node in graph.nodes
        ]
        if graph.rviz:
            self.actions.append(
                Node(package="rviz2", executable="rviz2", namespace=graph.namespace, arguments=graph.rviz)
            )

    def _on_exit(self, node: NodeSpec, event: Any, context: Any) -> list[Any]:
        """Return the actions that follow a node's exit: its restart, the end of the run, or none."""
        if node.restarts_after(event.returncode) and not (context.is_shutdown or self._grace_timer):
            return [LogInfo(msg=f"{node.name} died, and is started again"), self._restart(node, event)]

        self._running_count -= 1
        ends_run = node.vital or event.returncode == BAD_INPUT
        if context.is_shutdown or not (ends_run or self._grace_timer):
            return []

        if not self._running_count:
            if self._grace_timer:
                self._grace_timer.cancel()
            return [self._stop()]
        if self._grace_timer:
            return []
        self._grace_timer = TimerAction(period=EXIT_GRACE, actions=[self._stop()])
        return [self._grace_timer]

    def _restart(self, node: NodeSpec, event: Any) -> Any:
        """Return an action that runs the command of an exited process again.

        launch's own `respawn` would also bring back one that ended in good order. A new `Node` would lack a parent's
        remappings and parameters, which are out of scope by now.
        """
        process = ExecuteProcess(
            cmd=event.cmd,
            cwd=event.cwd,
            env=event.env,
            name=node.name,
            output="screen",
            on_exit=functools.partial(self._on_exit, node),
        )
        self.actions.append(process)
        return process

    def _stop(self) -> Any:
        if self._stops_all:
            return EmitEvent(event=Shutdown(reason="the formation's run has ended"))
        return EmitEvent(event=ShutdownProcess(process_matcher=lambda process: process in self.actions))
