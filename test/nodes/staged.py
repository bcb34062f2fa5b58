"""`staged.py EVENTS ...` is `budget-dmpc ...` for runs with real deadlines. Forked nodes inherit its changes.

EVENTS is a JSON list of [node, step, signal]: the node signals itself as it comes to that step, however late the test
that watches it may be. The plant waits two minutes for a command, except in a step in which a node is killed.
"""

import json
import os
import signal
import sys

from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.nodes.agent import AgentNode
from budget_dmpc_ros.nodes.plant import PlantNode
from budget_dmpc_ros.nodes.sync import SyncNode

begin, on_arrival, publish = AgentNode.begin, SyncNode._on_arrival, PlantNode._publish


def comes_to(node, step):
    if number := events.get((node.get_name(), step)):
        os.kill(os.getpid(), number)


def staged_begin(node, step, window):
    comes_to(node, step)
    begin(node, step, window)


def staged_arrival(node, packet):
    comes_to(node, packet.step)
    on_arrival(node, packet)


def staged_publish(node, now, wait):
    comes_to(node, step := node._plant.step)
    dies = any(events.get((name, step)) == signal.SIGKILL for name in node.formation.names)
    publish(node, now, wait if dies else 120.0)


if __name__ == "__main__":
    events = {(node, step): number for node, step, number in json.loads(sys.argv[1])}
    AgentNode.begin, SyncNode._on_arrival, PlantNode._publish = staged_begin, staged_arrival, staged_publish
    raise SystemExit(main(sys.argv[2:]))
