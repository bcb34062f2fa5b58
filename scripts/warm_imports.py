"""Import what the nodes use, so that the first graph does not compile it in every process at once."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from budget_dmpc_ros.nodes.signals import node_module

if find_spec("rclpy"):
    for node in Path(__file__).parent.glob("*_node"):
        import_module(node_module(node.name.removesuffix("_node")))
