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

begin = AgentNode.begin
on_packet = SyncNode._on_packet
begin_sample = PlantNode._begin_sample


def signal_if_due(node, step):
    if number := events.get((node.get_name(), step)):
        os.kill(os.getpid(), number)


def staged_begin(node, step, window):
    signal_if_due(node, step)
    begin(node, step, window)


def staged_on_packet(node, packet):
    signal_if_due(node, packet.step)
    on_packet(node, packet)


def staged_begin_sample(node, now, timeout):
    signal_if_due(node, step := node._plant.step)
    dies = any(events.get((name, step)) == signal.SIGKILL for name in node.formation.names)
    begin_sample(node, now, timeout if dies else 120.0)


if __name__ == "__main__":
    events = {(node, step): number for node, step, number in json.loads(sys.argv[1])}
    AgentNode.begin = staged_begin
    SyncNode._on_packet = staged_on_packet
    PlantNode._begin_sample = staged_begin_sample
    raise SystemExit(main(sys.argv[2:]))
