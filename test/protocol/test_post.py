"""Who is sent what, and that a flight is the same when the usual packets are left unsaid."""

import dataclasses

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of

from budget_dmpc_ros.certificate.packets import OFF_PLAN, Arrival, Budget, PostSolve, Release, Shift, Status
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.barrier import Barrier
from budget_dmpc_ros.protocol.envelope import BUNDLE, FROM_SYNC, KINDS, Envelope, opened, unbundled
from budget_dmpc_ros.protocol.implied import is_implied
from budget_dmpc_ros.protocol.post import ASKED_FOR, Post

TERMS, FRAMES = formation_of(HEAD_ON).terms, flight(HEAD_ON, "steps=9").frames


def packets(step, agent=0):
    return [box[agent] for box in (FRAMES[step].shifts, FRAMES[step].budgets, FRAMES[step].plans)]


def sent(post, written, terse=True, listening=(1,)):
    """The bytes of the packets that go out."""
    letters = []
    for packet in written:
        post.write(packet, codec.encode(packet), terse)
        letters += post.collect(listening)
    return [codec.encode(Post(TERMS, 0, agent).open(letter)) for agent, letter in letters]


@pytest.mark.parametrize("terse", [True, False])
def test_after_the_first_sample_only_the_plan_need_travel(terse):
    post = Post(TERMS, 0, 0)
    for step in range(4):
        assert sent(post, packets(step), terse) == list(map(codec.encode, packets(step)[2 * (terse and step > 0) :]))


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
def test_any_other_packet_is_not_implied(number, change):
    packet, plan = packets(1)[number], packets(0)[2]
    assert is_implied(TERMS, 0, packet, plan) and not is_implied(TERMS, 0, dataclasses.replace(packet, **change), plan)


def release_for(agent, step, barrier):
    """The envelope of a release that went out at its deadline, with the word of that `agent` alone."""
    sync = Barrier(screen := formation_of(HEAD_ON).screen(0), window=1)
    word = Arrival(*screen.header(f"sc{agent + 1}", step), barrier, np.empty(0), np.empty(0), implied=True)
    assert not sync.receive(word, 0)
    return Envelope(0, FROM_SYNC, KINDS.index(Release), codec.encode(sync.advance(1)[barrier])).sealed()


@pytest.mark.parametrize("barrier", [0, 1])
@pytest.mark.parametrize("release_first", [True, False])
@pytest.mark.parametrize("shared", [True, False])
def test_a_packet_is_sent_after_all_if_its_release_went_out_without_the_word(barrier, release_first, shared):
    def outgoing():
        letters = post.broadcast() if shared else [letter for _, letter in post.collect([1])]
        return [opened(letter).data for letter in letters]

    post, packet = Post(TERMS, 0, 0), packets(1)[barrier]
    for earlier in packets(0) + packets(1)[:barrier]:
        post.write(earlier, codec.encode(earlier), True)
    assert len(outgoing()) == (1 if barrier else 3)
    release = release_for(1, 1, barrier)
    if release_first:
        post.open(release)
    assert post.write(packet, codec.encode(packet), True) != release_first
    post.open(release)
    assert outgoing() == [codec.encode(packet)]
    post.open(release)
    assert outgoing() == []


@pytest.mark.parametrize(("agent", "step", "barrier"), [(0, 1, 0), (1, 0, 0), (1, 1, 1)])
def test_a_release_with_the_word_or_of_another_barrier_leaves_it_unsaid(agent, step, barrier):
    sent(post := Post(TERMS, 0, 0), [*packets(0), packets(1)[0]])
    post.open(release_for(agent, step, barrier))
    assert post.collect([1]) == []


def tersely(*overrides, lost=lambda packet: False):
    """Flies as over ROS. Returns the flight, and how many packets were left unsaid."""
    unsaid = {}

    def prepare(fleet):
        send, deliver, plans = fleet._send, fleet._deliver, {}

        def mark(outgoing, *rest):
            for packet in outgoing:
                if isinstance(packet, PostSolve):
                    plans[packet.sender] = packet
                elif isinstance(packet, Shift | Budget):
                    agent = fleet.formation.index[packet.sender]
                    if implied := is_implied(TERMS, agent, packet, plans.get(packet.sender)):
                        unsaid[id(packet)] = packet
                elif isinstance(packet, Arrival):
                    packet.implied = implied
            send(outgoing, *rest)

        fleet._send = mark
        fleet._deliver = lambda to, packet, now: id(packet) in unsaid or lost(packet) or deliver(to, packet, now)

    return flight(HEAD_ON, *overrides, prepare=prepare), len(unsaid)


def test_the_flight_is_the_same():
    run, unsaid = tersely()
    assert run.summary["certified"] and run.summary["missed_packets"] == 0 and unsaid > 2 * run.summary["steps"]
    assert np.array_equal(run.states, flight(HEAD_ON).states)


def test_without_the_plan_before_nothing_is_made_up():
    run, _ = tersely("steps=18", lost=lambda packet: isinstance(packet, PostSolve) and packet.step == 15)
    for step, heard_and_missed in ((14, (1, 0)), (16, (0, 1)), (17, (1, 0))):
        assert {(s.neighbours.size, s.missed_packets) for s in run.frames[step].statuses.values()} == {heard_and_missed}
    assert run.summary["certified"]


def test_one_that_asks_is_sent_what_it_has_missed_and_is_written_to_for_a_while():
    post, other = Post(TERMS, 0, 0), Post(TERMS, 0, 1)
    assert sent(post, [*packets(0), *packets(1), *packets(2)[:2]], listening=()) == []
    other.write(shift := packets(2, agent=1)[0], codec.encode(shift), True)
    post.open(other.collect([0])[0][1])
    ((_, letter),) = post.collect(())
    assert opened(letter).data == codec.encode(packets(1)[2]) and not opened(letter).listening  # or neither would stop
    sent(post, packets(2)[2:], listening=())
    counts = [len(sent(post, packets(step), listening=())) for step in range(3, 8)]
    assert counts == [1] * ASKED_FOR + [0] * (5 - ASKED_FOR)


def test_the_recorder_gets_every_packet_of_a_sample():
    sent(post := Post(TERMS, 0, 0), [*packets(0), *packets(1)])
    envelopes = unbundled(bundle := post.bundle(status := codec.encode(FRAMES[1].statuses[0])))
    assert [envelope.data for envelope in envelopes] == [*map(codec.encode, packets(1)), status]
    assert KINDS[envelopes[-1].kind] is Status
    with pytest.raises(RecordError, match="it is a bundle"):
        post.open(bundle)


def test_a_damaged_envelope_is_refused():
    whole = Envelope(0, 0, KINDS.index(Release), b"abc").sealed()
    for damaged in (b"", whole[:15], whole[:-1], b"\7" + whole[1:], whole[:14] + b"\11" + whole[15:]):
        with pytest.raises(RecordError, match="not an Envelope"):
            opened(damaged)
    with pytest.raises(RecordError, match="other than an agent's packets"):
        unbundled(Envelope(0, 0, BUNDLE, whole).sealed())
