"""When the sync node releases each barrier, and which packets it refuses."""

import math

import numpy as np
from flights import HEAD_ON, formation_of

from budget_dmpc_ros.certificate.packets import Arrival, Budget
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.neighbour_table_format import NO_SPHERE

FORMATION = formation_of(HEAD_ON)


def arrival(sender, step, barrier=0, run_id=0):
    sphere = np.full(7, 1000.1) if barrier == 0 else np.empty(0)
    return Arrival(run_id, FORMATION.digest, sender, step, barrier, sphere, np.empty(0))


def released(server, now, *packets):
    """Deliver the packets, and return the step and barrier of each release that is then due."""
    assert not any(server.receive(packet, now) for packet in packets)
    return [(release.step, release.barrier) for release in server.advance(now)]


def test_each_barrier_opens_once_when_all_have_reached_it():
    server = BarrierServer(FORMATION.screen(0), 1.0)
    for number in range(2):
        assert released(server, 0.0, arrival("sc1", 0, number), arrival("sc1", 0, number)) == []
        assert released(server, 0.0, arrival("sc2", 0, number)) == [(0, number)]
    assert released(server, 5.0, arrival("sc2", 0)) == [] and server.deadline() == math.inf


def test_agents_are_outstanding_only_at_a_barrier_that_others_wait_at():
    server = BarrierServer(FORMATION.screen(0), 1.0)
    counts = []
    for packet in (arrival("sc1", 0), arrival("sc2", 0), arrival("sc2", 0, 1), arrival("sc1", 0, 1)):
        counts.append(server.outstanding_arrivals())
        released(server, 0.0, packet)
    assert [*counts, server.outstanding_arrivals()] == [0, 1, 0, 1, 0]


def test_a_silent_agent_is_waited_for_once_and_its_bounding_sphere_ages():
    server = BarrierServer(FORMATION.screen(0), 1.0)
    released(server, 0.0, arrival("sc1", 0), arrival("sc2", 0))
    assert released(server, 1.0, arrival("sc1", 1)) == []
    assert 1.0 < server.deadline() < 1.5 and released(server, server.deadline()) == [(1, 0)]
    for step in range(2, 11):
        server.receive(arrival("sc1", step), float(step))
        (release,) = server.advance(float(step))
        assert release.ages.tolist() == [0, step if step <= 8 else NO_SPHERE]
    assert float(release.balls[3]) >= 1000.1 + math.dist(release.balls[:3].tolist(), [1000.1] * 3)


def test_a_restarted_server_picks_up_where_the_agents_are():
    server = BarrierServer(FORMATION.screen(0), 1.0)
    assert released(server, 9.0, arrival("sc1", 500), arrival("sc2", 500)) == [(500, 0)]


def test_strangers_and_impossible_steps_are_refused_and_never_block_the_server():
    server = BarrierServer(FORMATION.screen(0), 1.0)
    released(server, 0.0, arrival("sc1", 0), arrival("sc2", 0))
    assert "another run" in server.receive(arrival("sc1", 1, run_id=3), 0.1)
    assert "impossible" in server.receive(arrival("sc1", 10**9), 0.1)
    assert "not meant" in server.receive(Budget(0, FORMATION.digest, "sc1", 1, 0.0), 0.1)
    assert server.refused == 3
    server.receive(arrival("sc1", 10**9), 10.0)  # believed, since all is quiet
    assert (40, 0) in released(server, 13.0, arrival("sc1", 40), arrival("sc2", 40))
