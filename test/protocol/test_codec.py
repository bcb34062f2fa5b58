"""Envelopes to and from their serialised messages."""

import dataclasses

import numpy as np
import pytest
from flights import HEAD_ON, flight

from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.transport import Envelope

FRAME = flight(HEAD_ON, "steps=2").frames[1]
SAMPLE = FRAME.shifts[0], FRAME.budgets[0], FRAME.plans[0], FRAME.statuses[0]


@pytest.mark.parametrize("listening", [True, False])
@pytest.mark.parametrize("sender", ["a", "abcde", "ρρρρ"])  # each leaves other padding
def test_an_envelope_survives_serialisation(sender, listening):
    packets = tuple(dataclasses.replace(packet, sender=sender) for packet in SAMPLE)
    envelope = codec.decode_envelope(codec.encode_envelope(Envelope(packets, listening)))
    assert envelope.listening == listening
    assert list(map(type, envelope.packets)) == list(map(type, packets))
    np.testing.assert_equal(list(map(dataclasses.astuple, envelope.packets)), list(map(dataclasses.astuple, packets)))


def test_the_arrays_of_a_decoded_packet_are_aligned():
    (plan,) = codec.decode_envelope(codec.encode_envelope(Envelope((FRAME.plans[0],)))).packets
    assert plan.states.flags.aligned and plan.inputs.flags.aligned


def test_a_damaged_envelope_is_refused_by_name():
    whole = codec.encode_envelope(Envelope(SAMPLE))
    endless = whole[:8] + b"\xff\xff\xff\x7f" + whole[12:]  # the number of shifts
    for damaged in (b"", whole[:15], whole[:-9], whole + bytes(8), endless, codec.encode(SAMPLE[0])):
        with pytest.raises(RecordError, match=f"{len(damaged)} bytes are not a valid Envelope message"):
            codec.decode_envelope(damaged)
