"""The real agents and barrier, under a network that works against them. Their guidance may do so too."""

import math
import random
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros import BudgetContext, BudgetRule
from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.proposers.mpc import MpcProposer
from budget_dmpc_ros.planning.proposers.steering import SteeringGuidance
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.network_faults import FaultyLink
from trials.references.distances import pairwise_closest_approach
from trials.scenarios.files import ScenarioFile, agents_between
from trials.scenarios.fleets import MIN_DISTANCE

Delivery = Sequence[float]
"""What becomes of one packet: the delay of each copy that arrives, in samples."""

LOST: Delivery = ()
PROMPT: Delivery = (0.0,)
LATE_FOR_A_BARRIER = ((0.2,), (0.4,), (0.7,))
LATE_BY_SAMPLES = ((1.3,), (3.0,), (11.0,))
REPEATED = ((0.0, 0.0), (0.1, 2.0))
DELIVERIES = (LOST, PROMPT, *LATE_FOR_A_BARRIER, *LATE_BY_SAMPLES, *REPEATED)


@dataclass(frozen=True)
class NetworkFaults:
    """What the network does in one sample.

    Attributes:
        seed: Seeds the choice of a delivery for each packet.
        deliveries: Each packet meets one of these.
        cut: The links that carry nothing, as sender and receiver. A cut is one way only.
        down: The nodes that are dead.
    """

    seed: int = 0
    deliveries: Sequence[Delivery] = (PROMPT,)
    cut: Set[tuple[str, str]] = frozenset()
    down: Set[str] = frozenset()


class ErraticBudget(BudgetRule):
    """Asks for a budget at random, from nothing to infinity."""

    def request(self, context: BudgetContext) -> float:
        most = min(context.cap, context.maximum)
        choices = [math.inf, math.inf, 0.02 * most, 0.4 * most, 0.6 * most, 0.0]
        return random.Random(hash((context.step, context.previous))).choice(choices)


class AdversarialFlight:
    """A few agents close together, flown one sample at a time under `NetworkFaults`.

    Args:
        seed: Places the agents.
        size: The number of agents.
        graph: The value of `coupling.graph`.
        ram: Whether each agent aims at the fleet's centre, keeps no clearance, and has an `ErraticBudget`.
        rule: The value of `controller.budget.rule`.
        on_silence: The value of `plant.on_silence`.

    Attributes:
        an_agent_died: Whether any agent has been down.
        new_plans: How many plans from the optimiser have been committed.
        new_plans_after_write_off: How many of those came from an agent that had written another off.
        closest: The least distance that has been flown, in metres.
    """

    def __init__(
        self, seed: int, size: int, graph: str, ram: bool, rule: str = "directional", on_silence: str = "follow"
    ) -> None:
        self.formation = Formation(load_scenario(_tight_swap(seed, size, graph, rule, on_silence)))
        self._ram = ram
        self._network = _Network(self.formation.sample_time)
        self.fleet = Fleet(self.formation, link=lambda node: _FaultyLink(self._network, node))
        self.an_agent_died = False
        self.new_plans = 0
        self.new_plans_after_write_off = 0
        self.closest = math.inf

    def sample(self, faults: NetworkFaults) -> list[str]:
        """Fly one sample, and return a description of each guarantee that it broke."""
        self._network.impose(faults)
        if faults.down - {"sync"}:
            self.an_agent_died = True
        for agent in self.fleet.agents:
            if agent and self._ram:
                _ram_towards(agent, self.fleet.plant.states.mean(axis=0))
        frame = self.fleet.sample()
        replanned = [status for status in frame.statuses.values() if status.source == "optimiser"]
        self.new_plans += len(replanned)
        self.new_plans_after_write_off += sum(status.written_off.size > 0 for status in replanned)
        return self._failed_checks(frame) + self._plan_violations(frame) + self._path_violations(frame)

    def _failed_checks(self, frame: StepRecord) -> list[str]:
        """Until an agent dies, every agent must certify every step."""
        if self.an_agent_died:
            return []
        return [f"{status.sender}: {failure}" for status in frame.statuses.values() for failure in status.failures]

    def _plan_violations(self, frame: StepRecord) -> list[str]:
        """Plans must be apart. Once an agent has died, that is asked only of those that claim a certificate."""
        agents = [agent for agent, status in frame.statuses.items() if status.certified or not self.an_agent_died]
        if len(agents) < 2:
            return []
        plans = np.array([state_rows(frame.plans[agent].states)[:, :3] for agent in agents])
        distances = pairwise_closest_approach(plans)
        if distances.min() >= MIN_DISTANCE:
            return []
        pair = np.unravel_index(distances.argmin(), distances.shape)
        names = " and ".join(self.formation.names[agents[row]] for row in pair)
        return [f"step {frame.step}: the plans of {names} come to {distances.min():.4f} m"]

    def _path_violations(self, frame: StepRecord) -> list[str]:
        """Vehicles must be apart, unless a dead agent's vehicle does not follow its last plan."""
        paths = self.formation.problem.true_constraints.paths(frame.states, self.fleet.plant.states)
        distance = float(pairwise_closest_approach(paths).min())
        self.closest = min(self.closest, distance)
        is_guaranteed = self.fleet.world.follows_trajectories or not self.an_agent_died
        if is_guaranteed and distance < MIN_DISTANCE:
            return [f"step {frame.step}: two vehicles come to {distance:.4f} m"]
        return []


def _tight_swap(seed: int, size: int, graph: str, rule: str, on_silence: str) -> ScenarioFile:
    """Return agents that swap across a small ring, on a short horizon."""
    generator = np.random.default_rng(seed)
    bearings = 2 * np.pi * (np.arange(size) + 0.1 * generator.random(size)) / size
    radius = generator.uniform(0.62, 1.2) * max(size / 4, 1)
    heights = 0.2 * generator.standard_normal(size)
    starts = radius * np.column_stack([np.cos(bearings), np.sin(bearings), heights])
    return {
        "seed": seed,
        "vehicle": {"max_acceleration": 1.0},
        "plant": {"on_silence": on_silence},
        "coupling": {"min_distance": MIN_DISTANCE, "graph": graph},
        "controller": {"sample_time": 0.25, "horizon": 4, "budget": {"rule": rule, "maximum": 0.15}},
        "agents": agents_between(starts, -starts, first=0),
    }


def _ram_towards(agent: Agent, state: Array) -> None:
    """Make an agent fly straight at the position of `state`, whoever is in the way."""
    proposer = agent.negotiator.proposer
    assert isinstance(proposer, MpcProposer)
    guidance = proposer.guidance
    assert isinstance(guidance, SteeringGuidance)
    proposer.budget_requester.rule = ErraticBudget()
    aim = at_rest(np.concatenate([state[:3], guidance.goal_state[POSE][3:]]))
    guidance.lead_target = lambda _: (aim, None)  # type: ignore[method-assign,assignment]


class _Network:
    """The faults that are in force on all links."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = sample_time
        self.impose(NetworkFaults())

    def impose(self, faults: NetworkFaults) -> None:
        self.faults = faults
        self._random = random.Random(faults.seed)

    def delays(self, sender: str, receiver: str) -> list[float]:
        """Return the delay of each copy of one packet, in seconds."""
        if (sender, receiver) in self.faults.cut:
            return []
        delivery = self._random.choice(self.faults.deliveries)
        return [samples * self._sample_time for samples in delivery]


class _FaultyLink(FaultyLink):
    """One node's end of a `_Network`."""

    def __init__(self, network: _Network, node: str) -> None:
        self._network = network
        self._node = node

    def is_down(self, step: int) -> bool:
        return self._node in self._network.faults.down

    def delays(self, sender: str, step: int) -> Sequence[float]:
        return self._network.delays(sender, self._node)
