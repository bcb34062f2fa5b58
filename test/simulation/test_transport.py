"""The transport within one process."""

from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.simulation.transport import InProcessTransport

ENVELOPE = Envelope((Budget(0, 0, "sc1", 0, 0.1),))


def test_every_reader_of_a_receivers_inbox_gets_the_same_object_until_it_unsubscribes():
    transport = InProcessTransport()
    first = []
    second = []
    bystander = []
    transport.subscribe("sync", first.append)
    transport.subscribe("sync", second.append)
    transport.subscribe("sc2", bystander.append)
    transport.send(ENVELOPE, ["sync", "absent"])
    transport.unsubscribe("sync", second.append)
    transport.send(ENVELOPE, ["sync"])
    assert (len(first), len(second), len(bystander)) == (2, 1, 0)
    assert first[0] is second[0] is ENVELOPE


def test_a_node_is_connected_once_its_peers_read_their_inboxes():
    transport = InProcessTransport()
    transport.subscribe("sync", print)
    assert transport.is_connected(["sync"])
    assert not transport.is_connected(["sync", "sc2"])
    assert not transport.is_connected(["sync"], senders=["sc2"])
