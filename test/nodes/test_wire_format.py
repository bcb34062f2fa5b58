"""rclpy and the package's codec agree on the bytes of every packet."""

import dataclasses

import numpy as np
from flights import flight
from rclpy.serialization import deserialize_message, serialize_message

from budget_dmpc_ros import load_scenario, msg
from budget_dmpc_ros.certificate.packets import Arrival, Release, Truth
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.control_packets import Health, Order
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet


def test_rclpy_and_the_codec_read_each_others_bytes():
    frame = Fleet(Formation(load_scenario("gather3"))).sample()
    none = np.empty(0)
    ages = np.array([0, 255, 3], "u1")
    balls = np.arange(12, dtype="f4")
    ends = np.arange(-4, 5, dtype="i1")
    packets = [*frame.packets(), dataclasses.replace(frame.statuses[0], state=none, failures=["ρ", "", "odd"])]
    packets += [Truth(1, 2, "plant", 3, frame.states.ravel()), Order(2**64 - 1, 2, "sync", 0, "arm", 1.5, 2.5)]
    packets += [Health(1, 2, "a", -1, "map", "ρ"), dataclasses.replace(frame.statuses[0], condition=3, alarms=["x"])]
    for sender in ("a", "ab", "abcde", "abcdefgh"):  # each leaves other padding before the arrays
        packets += [
            Arrival(1, 2, sender, -1, 2, bounding_sphere, claim, 2.5)
            for bounding_sphere in (none, np.ones(7))
            for claim in (none, np.ones(9))
        ]
        packets += [Release(1, 2, sender, 5, 0, ages[:n], balls[: 4 * n], ends[: 3 * n], none) for n in (0, 3)]
    assert {type(packet) for packet in packets} == set(codec.PACKET_TYPES.values())
    for packet in packets:
        message = deserialize_message(codec.encode(packet), getattr(msg, type(packet).__name__))
        # rclpy returns its whole buffer, which it sizes generously.
        back = codec.decode(type(packet), serialize_message(message)[: len(codec.encode(packet))])
        for field in dataclasses.fields(packet):
            np.testing.assert_array_equal(getattr(message, field.name), getattr(packet, field.name))
            np.testing.assert_array_equal(getattr(back, field.name), getattr(packet, field.name))


def test_rclpy_reads_the_packets_in_an_envelope():
    frame = flight("gather3", "steps=6").frames[5]
    envelope = Envelope((frame.plans[0], frame.shifts[1], frame.plans[2], frame.statuses[0]), listening=True)
    message = deserialize_message(codec.encode_envelope(envelope), msg.Envelope)
    assert message.listening
    assert [plan.sender for plan in message.plans] == ["sc1", "sc3"]
    np.testing.assert_array_equal(message.shifts[0].states, frame.shifts[1].states)
    np.testing.assert_array_equal(message.statuses[0].command, frame.statuses[0].command)
