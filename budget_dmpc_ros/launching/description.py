"""The graph as a launch_ros description. The launch files differ only in their default scenario."""

import atexit
import functools
import os
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, GroupAction, LogInfo, OpaqueFunction, Shutdown
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from budget_dmpc_ros.launching.arguments import LAUNCH_ARGUMENTS, flag, launch_options
from budget_dmpc_ros.launching.child import ask
from budget_dmpc_ros.launching.dds import node_environment
from budget_dmpc_ros.launching.graph import BAD_INPUT, NodeSpec

PACKAGE = "budget_dmpc_ros"


def describe(scenario: str) -> Any:
    """The launch description that flies `scenario` unless it is told of another."""
    about = f"A YAML file, or the name of a bundled scenario. Empty: {scenario}."
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in {"scenario": ("", about), **LAUNCH_ARGUMENTS}.items()
    ]
    # The group keeps these defaults from a parent's later arguments of the same names.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_actions, args=[scenario])])])


def _actions(context: Any, default_scenario: str) -> list[Any]:
    """An error raised here is logged by launch, which then stops in good order whatever it has started."""
    options = launch_options(context.launch_configurations, default_scenario)
    stops_all = flag(context.launch_configurations, "shutdown")
    scratch = Path(tempfile.mkdtemp(prefix="budget-dmpc-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    # This blocks, because a parent's namespace, parameters and remappings are out of scope once it has returned.
    graph = ask([ExecutableInPackage("prepare_launch", PACKAGE).perform(context)], options, scratch)
    processes: list[Any] = []

    def on_exit(node: NodeSpec, event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or not (node.vital or event.returncode == BAD_INPUT):
            return []
        if stops_all:
            return [Shutdown(reason=f"{node.name} has ended")]
        return [EmitEvent(event=ShutdownProcess(process_matcher=lambda process: process in processes))]

    parameters = graph.write_parameters(scratch)
    environment = node_environment(os.environ, network=True)
    for node in graph.nodes:
        processes.append(
            Node(
                package=PACKAGE,
                executable=f"{node.role}_node",
                name=node.name,
                namespace=graph.namespace,
                parameters=[parameters],
                additional_env={name: value for name, value in environment.items() if name not in os.environ},
                output="screen",
                on_exit=functools.partial(on_exit, node),
            )
        )
    if graph.rviz:
        processes.append(Node(package="rviz2", executable="rviz2", namespace=graph.namespace, arguments=graph.rviz))
    return [*(LogInfo(msg=line) for line in (*graph.advice, f"run_id:={shlex.quote(graph.run_id)}")), *processes]
