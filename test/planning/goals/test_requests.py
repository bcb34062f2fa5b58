import numpy as np
import pytest
from flights import flight, formation_of, scenario

from budget_dmpc_ros.planning.goals.claims import Claim, ClaimKind, pack_claims
from budget_dmpc_ros.planning.goals.encoding import MAX_SENT_POINTS, GoalCodec
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.requests import RequestState
from budget_dmpc_ros.planning.goals.trajectory import Trajectory, Waypoints
from budget_dmpc_ros.planning.goals.waypoint_store import PIECE_POINTS, WaypointStore
from budget_dmpc_ros.protocol.claim_screen import claims_refusal_reason
from budget_dmpc_ros.scenario.problem.goals import read_goal_keys
from budget_dmpc_ros.simulation.fleet import Fleet

PARKED = [[-1, 0, 0], [1, 0, 0], [0, 2, 0]]
ALONE = scenario(PARKED[:1], PARKED[:1])
PAIR = scenario(PARKED[:2], PARKED[:2])


def pose(*position):
    return FixedPose((*map(float, position), 0.0, 0.0, 0.0, 1.0))


def crawl(points):
    times = np.linspace(0, 100, points)
    rows = np.tile([0.0, -1, 0, 0, 0, 0, 0, 1], (points, 1))
    rows[:, 0] = times
    rows[:, 2] = -0.001 * times
    return Trajectory(Waypoints(rows), start_time=0.1)


def built(fleet, agent, **keys):
    return fleet.formation.goal_builder.build(read_goal_keys(keys), fleet.formation.names[agent], 0.3)


def fly_for(fleet, samples):
    return [fleet.sample().statuses for _ in range(samples)]


def test_arrived_is_false_from_a_request_until_its_goal_is_reached():
    fleet = Fleet(formation_of(ALONE))
    assert fly_for(fleet, 2)[-1][0].arrived
    request = fleet.agents[0].request_goal(pose(-1, 0.1, 0))
    states = []
    for _ in range(30):
        assert fleet.sample().statuses[0].arrived == (request.state == RequestState.ARRIVED)
        states.append(request.state)
    assert list(dict.fromkeys(states)) == [RequestState.PENDING, RequestState.FLYING, RequestState.ARRIVED]
    assert request.position_error < 0.01


def test_a_refusal_leaves_the_old_request_flying_and_a_new_goal_preempts_it():
    fleet = Fleet(formation_of(ALONE, "world.box=[9,9,9]"))
    agent = fleet.agents[0]
    first = agent.request_goal(pose(-1, 3, 0))
    fly_for(fleet, 4)
    outside = agent.request_goal(pose(20, 0, 0))
    assert fly_for(fleet, 1)[-1][0].refused == outside.reason
    assert (first.state, outside.state) == (RequestState.FLYING, RequestState.REFUSED)

    second = agent.request_goal(pose(-1, 4, 0))
    assert not fly_for(fleet, 4)[-1][0].refused
    assert (first.state, second.state) == (RequestState.PREEMPTED, RequestState.FLYING)

    agent.cancel_goal(second)
    last = fly_for(fleet, 30)[-1][0]
    assert second.state == RequestState.CANCELLED and last.arrived and 0.05 < last.goal[1] < 1.5


def test_a_goal_that_an_object_covers_ends_stuck_with_the_reason():
    source = ALONE | {"objects": [{"name": "rock", "start": {"position": [-1, 0.8, 0]}}], "world": {"mean_motion": 0}}
    requests = []

    def send(fleet, frame):
        if not requests:
            requests.append(fleet.agents[0].request_goal(pose(-1, 0.3, 0)))

    flight(source, "controller.arrival.stuck_after=10", each=send)
    assert requests[0].state == RequestState.STUCK and "rock" in requests[0].reason


def test_every_kind_of_goal_comes_back_from_its_numbers():
    fleet = Fleet(formation_of(PAIR))
    codec = GoalCodec(["sc1", "sc2"], None, WaypointStore([]))
    path = [{"time": 0, "position": [0, 1, 0]}, {"time": 1, "position": [0, 2, 0]}]
    for keys in (
        {"trajectory": path, "look_at": [1, 2, 3]},
        {"trajectory": path, "relative_to": "sc2", "frame": "world", "look_at": "sc2"},
        {"position": [0, 1, 0], "relative_to": "sc2", "orientation_rpy_deg": [1, 2, 3]},
    ):
        goal = built(fleet, 0, **keys)
        numbers = codec.encode(goal)
        assert codec.decode(numbers) == goal
        assert not claims_refusal_reason(pack_claims([Claim(ClaimKind.GOAL, 0, 1, 0, numbers)]), 1, 2, 0)


def test_a_long_trajectory_reaches_all_once_and_outlasts_restarts_without_the_sync_node():
    crashes = "faults.crashes=[{node: sync, time: 1.5}, {node: sc1, time: 2.5, duration: 0.3}]"
    fleet = Fleet(
        formation_of(scenario(PARKED, PARKED), crashes, "faults.packet_loss=0.2", "controller.sample_time=0.1")
    )
    fly_for(fleet, 1)
    goal = crawl(3 * PIECE_POINTS)
    fleet.agents[0].request_goal(goal)
    fly_for(fleet, 22)
    assert all(agent.goals.goals[0] == goal for agent in fleet.agents)
    assert max(agent.goals.claims().size for agent in fleet.agents) < 40

    fly_for(fleet, 35)
    assert fleet.agents[0].goals.own == goal


def test_a_trajectory_past_the_limit_is_refused():
    request = Fleet(formation_of(ALONE)).agents[0].request_goal(crawl(MAX_SENT_POINTS + 1))
    assert request.state == RequestState.REFUSED and "may have 10,000" in request.reason


@pytest.mark.parametrize("faults", ["{}", "{partitions: [{nodes: [sc1], time: 0, duration: 0.8}]}"])
def test_a_circle_of_leaders_is_refused_or_else_broken_when_it_comes_to_light(faults):
    fleet = Fleet(formation_of(PAIR, f"faults={faults}"))
    goals = [
        built(fleet, 0, relative_to="sc2", position=[-2, 0.1, 0]),
        built(fleet, 1, relative_to="sc1", position=[2, 0, 0]),
    ]
    requests = [agent.request_goal(goal) for agent, goal in zip(fleet.agents, goals, strict=True)]
    statuses = fly_for(fleet, 16)[-1]
    assert any("in a circle" in status.refused for status in statuses.values())
    assert all(request.state != RequestState.PENDING for request in requests)
    assert not all(agent.goals.own.leader for agent in fleet.agents)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=["the leader first", "the follower first"])
def test_a_goal_that_would_have_a_leader_chase_its_follower_is_refused(order):
    fleet = Fleet(formation_of(PAIR, "controller.sample_time=0.5"))
    goals = [
        built(fleet, 0, trajectory=[{"time": 0, "position": PARKED[0]}], look_at="sc2"),
        built(fleet, 1, relative_to="sc1", position=[2, 0.1, 0]),
    ]
    for agent in order:
        request = fleet.agents[agent].request_goal(goals[agent])
        fly_for(fleet, 6)
    assert request.state == RequestState.REFUSED and "turn in a circle for ever" in request.reason


def test_a_place_too_near_to_another_followers_is_refused_unless_that_one_leaves_it():
    places = [{"relative_to": "sc1", "position": offset} for offset in ([2, 0, 0], [1, 2, 0])]
    fleet = Fleet(formation_of(scenario(PARKED, [PARKED[0], *places]), "controller.sample_time=0.5"))
    request = fleet.agents[1].request_goal(built(fleet, 1, relative_to="sc1", position=[1, 1.5, 0]))
    fly_for(fleet, 6)
    assert "at their places beside sc1, sc2 and sc3 break min_distance by 0.2;" in request.reason

    swap = [fleet.agents[agent].request_goal(built(fleet, agent, **places[2 - agent])) for agent in (1, 2)]
    fly_for(fleet, 4)
    assert [request.state for request in swap] == [RequestState.FLYING] * 2


def test_an_agent_that_is_given_a_far_leader_raises_no_alarm_while_it_begins_to_listen():
    far_apart = [[0, 0, 0], [50, 0, 0]]
    fleet = Fleet(formation_of(scenario(far_apart, far_apart), "world.mean_motion=0"))
    fly_for(fleet, 4)
    request = fleet.agents[1].request_goal(built(fleet, 1, relative_to="sc1", position=far_apart[1]))
    assert not any(statuses[1].notes for statuses in fly_for(fleet, 12))
    assert request.state == RequestState.ARRIVED


AT_ORIGIN = np.r_[0, np.eye(13)[9]]


@pytest.mark.parametrize(
    ("kind", "step", "numbers", "reason"),
    [
        (9, 0, [], "do not divide"),
        (ClaimKind.GOAL, 1e6, AT_ORIGIN, "impossible in step"),
        (ClaimKind.GOAL, 0, AT_ORIGIN[:-1], "no known kind"),
        (ClaimKind.GOAL, 0, np.r_[AT_ORIGIN, AT_ORIGIN], "no known kind"),
        (ClaimKind.GOAL, 0, [3, 0, 1], "no known kind"),
        (ClaimKind.PENDING, 0, np.r_[3, 2, 1, AT_ORIGIN], "unknown body"),
        (ClaimKind.GOAL, 0, [1, 0, 0, 0, 1, 0, 7, 0, 0, 0, 0], "no points"),
        (ClaimKind.GOAL, 0, [np.nan], "not finite"),
        (ClaimKind.PHASE, 0, [1, 5, 2], "PHASE is impossible"),
        (ClaimKind.PROGRESS, 0, np.zeros(12), "PROGRESS is impossible"),
        (ClaimKind.WANT, 0, [], "WANT is impossible"),
        (ClaimKind.CALL, 0, [1], "CALL is impossible"),
        (ClaimKind.PIECE, 0, np.zeros(9), "PIECE is impossible"),
        (ClaimKind.PIECE, 0, np.zeros(9000), "the limit is"),
    ],
)
def test_a_malformed_claim_is_refused(kind, step, numbers, reason):
    packed = pack_claims([Claim(kind, 0, step, 0, np.array(numbers, dtype=float))])
    assert reason in claims_refusal_reason(packed, 0, 2, 0)


def test_pieces_that_do_not_match_their_label_give_no_waypoints():
    sender = WaypointStore([])
    receiver = WaypointStore([])
    label = sender.add(crawl(5).waypoints)
    piece = Claim(ClaimKind.PIECE, 0, 0, 0, sender.piece(label.digest, 0))
    assert receiver.get(label) is None
    receiver.receive_piece(piece._replace(numbers=piece.numbers + np.eye(piece.numbers.size)[3]))
    assert receiver.get(label) is None
    receiver.receive_piece(piece)
    assert receiver.get(label) == crawl(5).waypoints
