"""Separation and the certificate hold under generated schedules of network faults and crashes."""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from budget_dmpc_ros.certificate import hyperplanes
from trials.faults.adversary import DELIVERIES, AdversarialFlight, NetworkFaults
from trials.faults.schedules import fly_schedules

NODES = st.sampled_from(["sc0", "sc1", "sc2", "sc3", "sync"])
SEEDS = st.integers(0, 2**16)
SETTINGS = settings(
    max_examples=30,
    stateful_step_count=8,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@seed(1)
class Network(RuleBasedStateMachine):
    """Any pattern of lost, late, repeated and reordered packets, cuts, and deaths of the sync node."""

    @initialize(
        number=SEEDS,
        size=st.integers(2, 4),
        graph=st.sampled_from(["proximity", "complete"]),
        ram=st.booleans(),
        budgets=st.sampled_from(["directional", "directional", "regrowing"]),
    )
    def start(self, number, size, graph, ram, budgets):
        self.trial = AdversarialFlight(number, size, graph, ram, budgets)

    def fly(self, samples, **faults):
        for _ in range(samples):
            assert not self.trial.sample(NetworkFaults(self.trial.fleet.plant.step, **faults))

    @rule(samples=st.integers(1, 3))
    def calm(self, samples):
        self.fly(samples)

    @rule(
        deliveries=st.lists(st.sampled_from(DELIVERIES), min_size=1, max_size=4),
        prompt=st.integers(0, 6),
        samples=st.integers(1, 4),
    )
    def storm(self, deliveries, prompt, samples):
        self.fly(samples, deliveries=deliveries + [(0.0,)] * prompt)

    @rule(cut=st.sets(st.tuples(NODES, NODES), min_size=1), samples=st.integers(1, 10))
    def cut_links(self, cut, samples):
        self.fly(samples, cut=cut)

    @rule(samples=st.integers(1, 5))
    def kill_sync(self, samples):
        self.fly(samples, down={"sync"})


@seed(2)
class Crashes(Network):
    """Agents die and restart too, and their vehicles follow their last trajectories."""

    @rule(node=NODES, samples=st.integers(1, 3), after=st.integers(0, 12))
    def kill(self, node, samples, after):
        self.fly(samples, down={node})
        self.fly(after, deliveries=[(), (0.0,), (0.0,), (0.0,)])


def test_no_fault_schedule_breaks_separation_or_the_certificate():
    run_state_machine_as_test(Network, settings=SETTINGS)


def test_no_crash_of_a_node_breaks_separation_or_the_certificate():
    run_state_machine_as_test(Crashes, settings=settings(SETTINGS, max_examples=10))


def test_seeded_schedules_with_deaths_and_write_offs_break_no_guarantee():
    flights = []
    for number in range(40):
        flight, violations = fly_schedules(number)
        assert not any(violations), number
        flights.append(flight)
    assert sum(flight.new_plans_after_write_off for flight in flights) > 50
    assert any(flight.an_agent_died for flight in flights)


@pytest.mark.parametrize("number", [209, 422, 1663])
def test_an_agent_that_is_written_off_does_not_blame_those_who_go_past_its_hyperplane(number):
    flight, violations = fly_schedules(number)
    assert flight.new_plans_after_write_off > 0
    assert not any(violations)


def test_fault_schedules_break_safety_without_the_hold_rule(monkeypatch):
    monkeypatch.setattr("budget_dmpc_ros.certificate.rounds.unaccounted_neighbours", lambda *_, **__: [])
    with pytest.raises(AssertionError, match=r"cannot certify|break|come to"):
        run_state_machine_as_test(Network, settings=settings(SETTINGS, report_multiple_bugs=False))
    trial = AdversarialFlight(3, 2, "complete", ram=True)
    broken = []
    for _ in range(20):
        broken += trial.sample(NetworkFaults(cut={("sc0", "sc1"), ("sc1", "sc0")}))
    assert any("come to" in text for text in broken) and trial.closest < 0.7


def test_fault_schedules_break_safety_if_the_hyperplane_is_moved(monkeypatch):
    monkeypatch.setattr(hyperplanes, "neighbour_share", lambda budget, reserve: np.minimum(budget, 0.4 * reserve))
    with pytest.raises(AssertionError, match=r"break|come to"):
        run_state_machine_as_test(Network, settings=settings(SETTINGS, report_multiple_bugs=False))
    monkeypatch.setattr(hyperplanes, "neighbour_share", lambda budget, reserve: 0.0 * reserve)
    trial = AdversarialFlight(3, 2, "complete", ram=True)
    assert any("come to" in text for _ in range(20) for text in trial.sample(NetworkFaults()))


@pytest.mark.parametrize(("budgets", "closest"), [("directional", 0.73), ("regrowing", 0.8)])
def test_agents_that_ram_each_other_come_close_to_the_separation_limit(budgets, closest):
    trial = AdversarialFlight(3, 3, "proximity", ram=True, rule=budgets)
    assert not any(trial.sample(NetworkFaults()) for _ in range(30))
    assert 0.7 <= trial.closest < closest
