"""Who is sent what, and that a flight is the same when implied packets are withheld."""

import dataclasses
from collections import defaultdict

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of

from budget_dmpc_ros.certificate.packets import OFF_PLAN, SYNC, Arrival, Budget, PostSolve, Shift
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.implied_packets import is_implied
from budget_dmpc_ros.protocol.outbox import REQUEST_LIFETIME, Outbox
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope
from budget_dmpc_ros.simulation.transport import InProcessTransport

FORMATION = formation_of(HEAD_ON, "steps=9")
PROBLEM = FORMATION.problem
SCREEN = FORMATION.screen(0)
FRAMES = flight(HEAD_ON, "steps=9").frames


def packets(step, agent=0):
    """Return an agent's shift, budget and plan of one step."""
    return [box[agent] for box in (FRAMES[step].shifts, FRAMES[step].budgets, FRAMES[step].plans)]


def arrival(agent, step, barrier, **fields):
    return Arrival(*SCREEN.header(f"sc{agent + 1}", step), barrier, np.empty(0), np.empty(0), **fields)


class Sender:
    """The outbox of sc1, and the inboxes that it writes to."""

    def __init__(self):
        transport = InProcessTransport()
        self.outbox = Outbox(transport, PROBLEM, SCREEN, 0)
        self.inboxes = defaultdict(list)
        for name in ("sc2", SYNC, RECORDER):
            transport.subscribe(name, self.inboxes[name].append)

    def send(self, outgoing, may_imply=True, listening=(1,)):
        """Return the packets that have reached sc2 since the last call."""
        for packet in outgoing:
            self.outbox.send(packet, listening, may_imply=may_imply)
        self.outbox.flush(listening)
        received = [packet for envelope in self.inboxes["sc2"] for packet in envelope.packets]
        self.inboxes["sc2"].clear()
        return received


@pytest.mark.parametrize("may_imply", [True, False])
def test_after_the_first_sample_only_the_plan_need_travel(may_imply):
    sender = Sender()
    assert sender.send(packets(0), may_imply) == packets(0)
    for step in range(1, 4):
        assert sender.send(packets(step), may_imply) == packets(step)[2 if may_imply else 0 :]


@pytest.mark.parametrize("may_imply", [True, False])
def test_an_arrival_tells_the_sync_node_whether_its_packet_is_implied(may_imply):
    sender = Sender()
    sender.send([*packets(0), packets(1)[0], arrival(0, 1, 0)], may_imply)
    (envelope,) = sender.inboxes[SYNC]
    assert [packet.implied for packet in envelope.packets] == [may_imply]


@pytest.mark.parametrize(
    ("number", "change"),
    [
        (0, {"anchor": 1}),
        (0, {"condition": OFF_PLAN}),
        (0, {"states": packets(0)[0].states}),
        (0, {"step": 2}),
        (1, {"budget": 0.01}),
        (1, {"offer": np.ones(3)}),
    ],
)
def test_a_packet_with_any_unusual_field_is_not_implied(number, change):
    packet = packets(1)[number]
    plan = packets(0)[2]
    assert is_implied(PROBLEM, 0, packet, plan)
    assert not is_implied(PROBLEM, 0, dataclasses.replace(packet, **change), plan)


def release_for(agent, step, barrier):
    """Return the envelope of a release that went out at its deadline, with the arrival of that `agent` alone."""
    sync = BarrierServer(SCREEN, window=1)
    assert not sync.receive(arrival(agent, step, barrier, implied=True), 0)
    return Envelope((sync.advance(1)[barrier],))


@pytest.mark.parametrize("barrier", [0, 1])
@pytest.mark.parametrize("release_first", [True, False])
def test_a_packet_is_sent_after_all_if_its_release_went_out_without_the_arrival(barrier, release_first):
    sender = Sender()
    packet = packets(1)[barrier]
    release = release_for(1, 1, barrier)
    sender.send(packets(0) + packets(1)[:barrier])
    if release_first:
        sender.outbox.observe(release)
    assert sender.send([packet]) == ([packet] if release_first else [])
    sender.outbox.observe(release)
    assert sender.send([]) == ([] if release_first else [packet])
    sender.outbox.observe(release)
    assert sender.send([]) == []


@pytest.mark.parametrize(("agent", "step", "barrier"), [(0, 1, 0), (1, 0, 0), (1, 1, 1)])
def test_a_release_with_the_arrival_or_of_another_barrier_leaves_the_packet_withheld(agent, step, barrier):
    sender = Sender()
    sender.send([*packets(0), packets(1)[0]])
    sender.outbox.observe(release_for(agent, step, barrier))
    assert sender.send([]) == []


def fly_withholding_implied(*overrides, lost=lambda packet: False):
    """Withhold implied packets, as over ROS. Return the flight, and how many were withheld."""
    withheld = {}

    def prepare(fleet):
        send = fleet._send
        deliver = fleet._deliver
        plans = {}

        def mark(outgoing, *rest):
            for packet in outgoing:
                if isinstance(packet, PostSolve):
                    plans[packet.sender] = packet
                elif isinstance(packet, Shift | Budget):
                    agent = fleet.formation.index[packet.sender]
                    if implied := is_implied(PROBLEM, agent, packet, plans.get(packet.sender)):
                        withheld[id(packet)] = packet
                elif isinstance(packet, Arrival):
                    packet.implied = implied
            send(outgoing, *rest)

        def deliver_the_rest(to, packet, now, validated=False):  # a packet that is changed here is validated again
            if id(packet) not in withheld and not lost(packet):
                deliver(to, packet, now)

        fleet._send = mark
        fleet._deliver = deliver_the_rest

    return flight(HEAD_ON, *overrides, prepare=prepare), len(withheld)


def test_withholding_implied_packets_does_not_change_the_flight():
    run, withheld = fly_withholding_implied()
    assert run.summary["certified"] and run.summary["missed_packets"] == 0 and withheld > 2 * run.summary["steps"]
    assert np.array_equal(run.states, flight(HEAD_ON).states)


def test_no_implied_packet_is_rebuilt_without_the_plan_before_it():
    run, _ = fly_withholding_implied(
        "steps=18", lost=lambda packet: isinstance(packet, PostSolve) and packet.step == 15
    )
    for step, heard_and_missed in ((14, (1, 0)), (16, (0, 1)), (17, (1, 0))):
        assert {(s.neighbours.size, s.missed_packets) for s in run.frames[step].statuses.values()} == {heard_and_missed}
    assert run.summary["certified"]


def test_an_agent_that_asks_is_sent_what_it_has_missed_and_is_written_to_for_a_while():
    sender = Sender()
    assert sender.send([*packets(0), *packets(1), *packets(2)[:2]], listening=()) == []
    sender.outbox.observe(Envelope((packets(2, agent=1)[0],), listening=True))
    sender.outbox.flush(())
    assert sender.inboxes["sc2"] == [Envelope((packets(1)[2],), listening=False)]  # or neither would ever stop
    sender.send(packets(2)[2:], listening=())
    counts = [len(sender.send(packets(step), listening=())) for step in range(3, 8)]
    assert counts == [1] * REQUEST_LIFETIME + [0] * (5 - REQUEST_LIFETIME)


@pytest.mark.parametrize("change", [{"run_id": 1}, {"sender": "stranger"}])
def test_a_request_from_outside_the_run_is_ignored(change):
    sender = Sender()
    sender.send(packets(0), listening=())
    sender.outbox.observe(Envelope((dataclasses.replace(packets(0, agent=1)[0], **change),), listening=True))
    assert sender.send([], listening=()) == []


def test_the_recorder_gets_every_packet_of_a_sample_with_its_status():
    sender = Sender()
    status = FRAMES[1].statuses[0]
    sender.send([*packets(0), *packets(1), status])
    assert sender.inboxes[RECORDER] == [Envelope((*packets(1), status))]
