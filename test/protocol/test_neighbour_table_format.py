"""What each agent of a large fleet is told of the rest."""

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import ANYWHERE, prove_far_until
from budget_dmpc_ros.certificate.membership.neighbourhood import MIN_LISTED_AGENTS
from budget_dmpc_ros.certificate.membership.view import MembershipView
from budget_dmpc_ros.certificate.packets import Release
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.planning.route_format import FIXED, FREE, STALLED
from budget_dmpc_ros.protocol.neighbour_table_format import (
    NO_SPHERE,
    decode_neighbour_table,
    encode_spheres,
    releases_by_agent,
)

SIZE = 2 * MIN_LISTED_AGENTS
ROW = [[0, 3.0 * number, 0] for number in range(SIZE)]
FORMATION = formation_of(scenario(ROW, ROW))
PROBLEM = FORMATION.problem


def release_of(seed=0):
    """Return a release of step 20 with random bounding spheres, and those spheres."""
    draw = np.random.default_rng(seed)
    spheres = np.hstack([draw.uniform(-15, 15, (SIZE, 3)), draw.exponential(0.7, (SIZE, 1)), np.zeros((SIZE, 3))])
    ages = np.zeros(SIZE, np.uint8)
    balls, ends = encode_spheres(spheres)
    return Release(0, FORMATION.digest, "sync", 20, 0, ages, balls, ends, np.empty(0)), spheres


def test_a_relayed_sphere_holds_the_shift_and_places_its_end_within_a_hundredth_of_its_radius():
    random = np.random.default_rng(0)
    shifts = random.normal(size=(60, 9, 13)) * np.logspace(-3, 2, 60)[:, None, None] + random.normal(size=(60, 1, 13))
    shifts[0] = shifts[0, 0]  # parked
    balls, ends = encode_spheres(formation_of(HEAD_ON).vehicles[0].terminal.bounding_sphere(shifts))
    release = Release(0, 0, "sync", 0, 0, np.zeros(60, np.uint8), balls, ends, np.empty(0))
    relayed = decode_neighbour_table(release).bounding_spheres
    balls, ends = map(np.array, zip(*relayed.values(), strict=True))
    assert (norm(shifts[..., :3] - balls[:, None, :3]) <= balls[:, 3:]).all()
    assert (norm(shifts[:, -1, :3] - ends) <= 0.01 * balls[:, 3] + 1e-6).all()


@pytest.mark.parametrize("seed", range(5))
def test_an_excerpt_proves_no_more_than_the_whole_table_and_as_much_of_the_next_samples(seed):
    release, spheres = release_of(seed)
    for agent, excerpt in enumerate(releases_by_agent(PROBLEM, release)):
        assert FORMATION.screen(0).refusal_reason(excerpt) == "" and MIN_LISTED_AGENTS <= len(excerpt.members) < SIZE
        rest = np.delete(spheres, excerpt.members, axis=0)
        assert (norm(rest[:, :3] - excerpt.empty_sphere[:3]) - rest[:, 3] >= excerpt.empty_sphere[3]).all()
        part, whole = (
            prove_far_until(PROBLEM, 20, spheres[agent], decode_neighbour_table(each)) for each in (excerpt, release)
        )
        assert all(
            min(whole.step_of(other), 23) <= part.step_of(other) <= whole.step_of(other) for other in range(SIZE)
        )


def test_a_silent_or_unlocated_agent_is_in_every_excerpt_and_gets_the_whole_table():
    release, _ = release_of()
    release.ages[3] = 1
    release.ages[4] = NO_SPHERE
    release.balls[4 * 5 + 3] = ANYWHERE  # the radius of agent 5
    for agent, excerpt in enumerate(releases_by_agent(PROBLEM, release)):
        if agent in (3, 4, 5):
            assert excerpt is release
        else:
            assert {3, 4, 5} <= set(excerpt.members.tolist())


def test_the_route_coordinator_gets_the_whole_table_while_routes_are_wanted():
    release, _ = release_of()
    release.coordinator = 1
    release.progress = np.array([FIXED, FREE, STALLED] + [FREE] * (SIZE - 3), np.int16)
    assert [excerpt is release for excerpt in releases_by_agent(PROBLEM, release)[:3]] == [False, True, False]


def test_an_agent_refuses_an_excerpt_that_leaves_it_out():
    excerpt = releases_by_agent(PROBLEM, release_of()[0])[0]
    stranger = next(agent for agent in range(SIZE) if agent not in excerpt.members)
    table = decode_neighbour_table(excerpt)
    assert MembershipView(PROBLEM, 0).refusal_reason(table) == ""
    assert MembershipView(PROBLEM, stranger).refusal_reason(table) == "it leaves this agent out"


ONLOOKERS = [[side, 2 + 0.9 * (n // 5), 0.9 * (n % 5)] for side in (-8.4, 8.4) for n in range(MIN_LISTED_AGENTS)]
CROSSING = scenario([[-9, 0, 0], [9, 0, 0], *ONLOOKERS], [[9, 0, 0], [-9, 0, 0], *ONLOOKERS])


def test_two_agents_that_have_never_heard_of_each_other_meet_and_pass():
    def unknown(fleet):
        assert 1 not in fleet.agents[0].negotiator.membership.neighbour_table.bounding_spheres

    run = flight(CROSSING, "steps=75", prepare=unknown)
    assert run.summary["certified"] and any(1 in frame.statuses[0].neighbours for frame in run.frames[:-1])
    assert run.states[-1, 0, 0] > 1 and run.states[-1, 1, 0] < -1


def test_a_fleet_that_hears_excerpts_writes_off_the_dead_and_goes_on():
    run = flight(CROSSING, "steps=16", "plant.on_silence=follow", "faults.crashes=[{node: sc2, time: 0.7}]")
    last = run.frames[-2].statuses
    assert all(status.written_off.tolist() == [1] and status.certified for status in last.values())
    assert len(last) == 2 * MIN_LISTED_AGENTS + 1 and last[0].source == "optimiser"


def test_a_distant_agent_that_never_starts_does_not_stop_the_others():
    run = flight(CROSSING, "steps=16", "faults.crashes=[{node: sc2, time: 0}]")
    assert run.frames[-2].statuses[0].source == "optimiser" and run.frames[-2].statuses[0].written_off.tolist() == [1]
