"""The graph as a launch_ros description. The launch files differ only in their default scenario."""

import os
import shlex
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.nodes.arguments import LAUNCH_ARGUMENTS, launch_options
from budget_dmpc_ros.nodes.dds import dds_environment
from budget_dmpc_ros.nodes.graph import prepare


def _actions(context: Any) -> list[Any]:
    try:
        graph = prepare(launch_options(context.launch_configurations))
    except BudgetDmpcError as error:
        raise SystemExit(f"error: {error}") from None
    actions = [LogInfo(msg=line) for line in (*graph.advice, f"run_id:={shlex.quote(graph.run_id)}")]
    environment = dds_environment({"OPENBLAS_NUM_THREADS": "1", **os.environ}, network=True)
    for node in graph.nodes:
        actions.append(
            Node(
                package="budget_dmpc_ros",
                executable=f"{node.role}_node",
                name=node.name,
                namespace=graph.namespace,
                parameters=[
                    {name: ParameterValue(value, value_type=type(value)) for name, value in node.parameters.items()}
                ],
                additional_env={name: value for name, value in environment.items() if name not in os.environ},
                output="screen",
                on_exit=[Shutdown(reason=f"{node.name} has ended")] if node.vital else None,
            )
        )
    if graph.rviz:
        actions.append(Node(package="rviz2", executable="rviz2", namespace=graph.namespace, arguments=graph.rviz))
    return actions


def describe(scenario: str) -> Any:
    """The launch description whose `scenario` argument has this default."""
    arguments = {"scenario": (scenario, "A YAML file, or the name of a bundled scenario."), **LAUNCH_ARGUMENTS}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_actions)])
