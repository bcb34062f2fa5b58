"""The paper's three-agent graph."""

from launch import LaunchDescription

from budget_dmpc_ros.launching.description import describe


def generate_launch_description() -> LaunchDescription:
    return describe("three_agents")
