"""Who finds the fleet's routes when the first agent cannot, and what false routes can do."""

import numpy as np
import pytest
from flights import flight
from planning.routes.test_routes import PARKED, late
from planning.transfers.test_transfers import PAST

from budget_dmpc_ros.certificate.packets import SHIFT_BARRIER
from budget_dmpc_ros.planning.coordination.coordinator import RouteCoordinator
from budget_dmpc_ros.planning.coordination.orbits import TransferSearch
from budget_dmpc_ros.planning.route_format import ROUTE_SIZE, RowKind
from budget_dmpc_ros.planning.routes.rows import NO_ROWS, command_rows, waiting_agents
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes

CORNER = {"position": [-3.5, 1.5, 0]}
JAM = late(PARKED | {"agents": [{"name": "first", "start": CORNER, "goal": CORNER}, *PARKED["agents"]]})


def in_charge(fleet):
    """Return the living agents that take themselves to be the coordinator."""
    return [index for index, agent in enumerate(fleet.agents) if agent and agent.coordinator.in_charge]


def tamper(monkeypatch, change):
    """Let `change(arrival)` alter each first arrival, after its routes have been filled in."""
    fill_arrival = RouteCoordinator.fill_arrival

    def altered(coordinator, arrival, *, fixed):
        note = fill_arrival(coordinator, arrival, fixed=fixed)
        change(arrival)
        return note

    monkeypatch.setattr(RouteCoordinator, "fill_arrival", altered)


def test_agents_that_a_dead_coordinator_had_stopped_get_routes_from_the_next(monkeypatch):
    stopped_at = []

    def note_wait(arrival):
        if waiting_agents(arrival.routes.reshape(-1, ROUTE_SIZE)).size:
            stopped_at.append(arrival.step)

    def kill_first(fleet, _):
        fleet.links[0].is_down = lambda step: bool(stopped_at)
        coordinators.append(in_charge(fleet))

    coordinators = []
    tamper(monkeypatch, note_wait)
    summary = flight(JAM, "steps=160", each=kill_first).summary
    assert coordinators[stopped_at[0]] == [0]
    assert coordinators[stopped_at[0] + 10] == [1]
    for name in ("r0", "r1"):
        assert summary["agents"][name]["arrived"]
        assert summary["agents"][name]["certified_steps"] == 160


def test_the_next_agent_finds_transfers_when_the_sync_node_no_longer_hears_the_first():
    def deafen(fleet):
        fleet.links[-1].delays = lambda sender, step: () if sender == "sc1" and step >= 3 else (0.0,)

    def watch(fleet, frame):
        history.append((in_charge(fleet), fleet.agents[0].coordinator.epoch))

    history = []
    change = "goal_changes=[{time: 1500, agent: sc1, goal: {orbit: {along_track: 200}}}]"
    run = flight(PAST, change, prepare=deafen, each=watch).check_arrived()
    assert history[19] == ([1], 0)  # routes that are still good are kept
    assert history[25] == ([1], 21)
    assert run.states[-1, 0, :3] == pytest.approx([0, 200, 0], abs=0.01)


def test_the_next_agent_is_in_charge_of_transfers_while_the_first_is_dead_and_then_returns_its_routes(monkeypatch):
    def note_sender(arrival):
        if arrival.routes.size:
            sent.append((arrival.sender, arrival.epoch))

    sent = []
    coordinators = []
    tamper(monkeypatch, note_sender)
    crash = "faults.crashes=[{node: sc1, time: 1500, duration: 1500}]"
    run = flight(PAST, crash, each=lambda fleet, _: coordinators.append(in_charge(fleet)))
    assert [coordinators[step] for step in (19, 30, 45)] == [[0], [1], [0]]
    assert ("sc2", 0) in sent
    assert run.summary["arrived"]
    assert run.summary["agents"]["sc2"]["certified_steps"] > 0.9 * run.summary["steps"]


def test_transfers_that_come_too_late_are_searched_for_again_further_ahead(monkeypatch):
    def slow(search, *arguments):
        for _ in range(6):
            yield search.time_slice
        return (yield from found)

    def start_slowly(search, *arguments):
        nonlocal found
        found = start(search, *arguments)
        starts.append(arguments[0].step)
        return slow(search)

    found = None
    starts = []
    start = TransferSearch.start
    monkeypatch.setattr(TransferSearch, "start", start_slowly)
    flight(PAST, "goal_changes=[{time: 750, agent: sc1, goal: {orbit: {along_track: 200}}}]").check_arrived()
    assert len(starts) == 2


@pytest.mark.parametrize("source", [JAM, PAST], ids=["keep-outs", "orbits"])
def test_false_routes_never_cost_the_certificate(source, monkeypatch):
    random = np.random.default_rng(0)
    size = len(source["agents"])

    def nonsense(step):
        numbers = random.integers(0, [size, len(RowKind), 40], (12, 3))
        rows = np.hstack([numbers, random.normal(size=(12, 3)) * 10.0 ** random.integers(-4, 15)])
        burns = random.normal(size=(size, 30, 3))
        transfers = TransferRoutes.from_accelerations(step, random.normal(size=(size, 6)), burns).to_rows()
        return [rows, transfers, np.vstack([transfers, rows]), command_rows(range(size), RowKind.WAIT)][step // 3 % 4]

    def lie(arrival):
        assert arrival.barrier == SHIFT_BARRIER
        if arrival.sender == source["agents"][-1]["name"] and arrival.step % 3 == 0:
            arrival.epoch = arrival.step + 2
            arrival.routes = nonsense(arrival.step).ravel()

    epochs = []
    tamper(monkeypatch, lie)
    run = flight(source, "steps=36", each=lambda fleet, _: epochs.append(fleet.agents[0].coordinator.epoch))
    assert len(set(epochs)) >= 12
    assert run.summary["certified"]


def test_routes_from_the_far_future_are_not_adopted(monkeypatch):
    def lie(arrival):
        if arrival.sender == "sc2" and arrival.step == 1:
            arrival.epoch = 10**9
            arrival.routes = command_rows([0], RowKind.GO_FREE).ravel()

    epochs = set()
    tamper(monkeypatch, lie)
    flight(PAST, "steps=4", each=lambda fleet, _: epochs.update(agent.coordinator.epoch for agent in fleet.agents))
    assert epochs == {0}


def test_transfers_are_read_from_their_rows_exactly():
    random = np.random.default_rng(0)
    accelerations = np.repeat(random.normal(size=(3, 6, 3)) * random.integers(0, 2, (3, 6, 1)), 2, axis=1)
    routes = TransferRoutes.from_accelerations(40_000, random.normal(size=(3, 6)), accelerations)._replace(failed=True)
    read = TransferRoutes.from_rows(routes.to_rows(), 3)
    assert all(np.array_equal(*fields) for fields in zip(routes, read, strict=True))
    assert TransferRoutes.from_rows(routes.to_rows(), 4) is None
    assert TransferRoutes.from_rows(NO_ROWS, 3) is None
