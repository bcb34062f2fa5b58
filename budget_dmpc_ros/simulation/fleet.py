"""The agents, the barrier and the plant in one process, on a simulated clock."""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import SYNC, Arrival, Packet, Release
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.outbox import send_release
from budget_dmpc_ros.protocol.transport import Envelope, Reader
from budget_dmpc_ros.scenario.building.pilot import make_pilot
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.network_faults import FaultyLink, scenario_link
from budget_dmpc_ros.simulation.transport import InProcessTransport
from budget_dmpc_ros.simulation.world import SimulatedWorld

RUN_ID = 0  # a simulation has no other run to be confused with, and its record is then repeatable


class Fleet:
    """`pilots[i]` and `barrier` are None while they are down. `links` has the sync node's last.

    `link(node)` makes the network that a node sees, in place of the scenario's.
    """

    def __init__(
        self, formation: Formation, plans: Sequence[Plan] | None = None, link: Callable[[str], FaultyLink] | None = None
    ) -> None:
        if formation.external:
            raise ScenarioError(
                "an external plant needs `budget-dmpc launch`; to rehearse, add --set plant.model=continuous",
                ("plant", "model"),
            )
        self.formation = formation
        plans = plans or first_plans(formation)
        self.pilots: list[Pilot | None] = [make_pilot(formation, n, RUN_ID, plans) for n in range(formation.size)]
        self._failures = [""] * formation.size  # why each had cut its thrust when it crashed, which a restart keeps
        self.barrier: BarrierServer | None = None
        self.world = SimulatedWorld(formation)
        self.plant = self.world.plant
        self.links = [link(name) if link else scenario_link(formation, name) for name in (*formation.names, SYNC)]
        self._in_flight: list[tuple[float, int, int, Packet]] = []
        self._order = itertools.count()
        self._listeners: list[set[int]] = []
        self._woken: set[int] = set()
        self._now = 0.0  # s, the time at which packets were last sent
        self._step = 0  # and their sample
        self._transport = InProcessTransport()
        for receiver, name in enumerate((*formation.names, SYNC)):
            self._transport.subscribe(name, functools.partial(self._on_envelope, receiver))
        self._failover_readers: list[Reader] = []

    @property
    def agents(self) -> list[Agent | None]:
        """The pilots' agents."""
        return [pilot.agent if pilot else None for pilot in self.pilots]

    def closing_frame(self) -> StepRecord:
        """The states that the last sample led to."""
        return self.world.frame()

    def sample(self) -> StepRecord:
        """Run one sample: three rounds, then the commands, then the plant."""
        formation, frame = self.formation, self.closing_frame()
        step, readings = frame.step, self.world.read()
        now, wrenches = step * formation.sample_time, np.full((formation.size, 6), np.nan)
        if self.links[-1].is_down(step):
            self.barrier = None
        elif self.barrier is None:
            self.barrier = BarrierServer(formation.screen(RUN_ID), formation.sample_time)
        flying, opening = {}, []
        for index, pilot in enumerate(self.pilots):
            if self.links[index].is_down(step):
                if pilot:
                    self._failures[index] = pilot.navigator.failure
                self.pilots[index] = None
            elif pilot is None or not pilot.agent.has_plan:
                if pilot is None:
                    self.pilots[index] = pilot = make_pilot(formation, index, RUN_ID)
                    pilot.navigator.failure = self._failures[index]
                pilot.observe(readings[pilot.agent.name])
                wrenches[index] = pilot.rejoin(step, now)
            else:
                flying[index] = pilot
                opening += pilot.agent.begin(step, now, formation.sample_time)
        self._listeners = [set() for _ in formation.names]
        for index, pilot in flying.items():
            self._subscribe(index, pilot.agent)
        self._overhear_sync([index for index, pilot in flying.items() if pilot.agent.receiver.failover.active])
        self._send(opening, now, frame)
        self._negotiate({index: pilot.agent for index, pilot in flying.items()}, now, frame)
        for index, pilot in flying.items():
            pilot.observe(readings[pilot.agent.name])
            for name in pilot.tracked_names():
                for reading in readings[name]:
                    pilot.object_tracker.observe(name, reading)
            pilot.agent.search_routes()
            self.world.load_trajectory(index, step, None if pilot.navigator.failure else pilot.agent.plan)
            wrenches[index], frame.statuses[index] = pilot.execute(now, now)
        self.world.advance(wrenches)
        return frame

    def _negotiate(self, active: dict[int, Agent], now: float, frame: StepRecord) -> None:
        """Deliver packets and pass deadlines in the order of time. Every agent is done by its last deadline."""
        while True:
            while self._in_flight and self._in_flight[0][0] <= now:
                due, _, receiver, packet = heapq.heappop(self._in_flight)
                self._deliver(receiver, packet, due)
            sent: list[Packet] = [*self.barrier.advance(now)] if self.barrier else []
            woken, self._woken = self._woken, set()
            for index, agent in active.items():
                if index in woken or agent.deadline() <= now:
                    listening = agent.barriers.listening
                    sent += agent.advance(now)
                    if agent.barriers.listening is not listening:
                        self._subscribe(index, agent)
            if sent:
                self._send(sent, now, frame)
                continue
            deadline = min((agent.deadline() for agent in active.values()), default=math.inf)
            if deadline == math.inf:
                return
            now = min(
                deadline,
                self._in_flight[0][0] if self._in_flight else math.inf,
                self.barrier.deadline() if self.barrier else math.inf,
            )

    def _subscribe(self, index: int, agent: Agent) -> None:
        for sender in agent.barriers.listening:
            self._listeners[sender].add(index)

    def _overhear_sync(self, agents: list[int]) -> None:
        """Let these `agents`, which stand in for the sync node, read its inbox in this sample."""
        for reader in self._failover_readers:
            self._transport.unsubscribe(SYNC, reader)
        self._failover_readers = [functools.partial(self._on_arrival, agent) for agent in agents]
        for reader in self._failover_readers:
            self._transport.subscribe(SYNC, reader)

    def _send(self, packets: list[Packet], now: float, frame: StepRecord) -> None:
        """Address the `packets`. In lockstep it is known who listens to whom, so the agents need no `Outbox`."""
        formation = self.formation
        self._now = now
        self._step = frame.step
        for packet in packets:
            if isinstance(packet, Release):
                send_release(self._transport, formation.problem, packet)
            elif isinstance(packet, Arrival):
                self._transport.send(Envelope((packet,)), [SYNC])
            else:
                sender = formation.index[packet.sender]
                frame.add(sender, packet)
                receivers = [formation.names[agent] for agent in sorted(self._listeners[sender])]
                self._transport.send(Envelope((packet,)), receivers)

    def _on_arrival(self, agent: int, envelope: Envelope) -> None:
        """Pass an envelope in the sync node's inbox to an `agent` that reads it too, unless that agent sent it."""
        if envelope.packets[0].sender != self.formation.names[agent]:
            self._on_envelope(agent, envelope)

    def _on_envelope(self, receiver: int, envelope: Envelope) -> None:
        """Lose, delay, repeat or deliver each packet, as the link of the `receiver` says."""
        for packet in envelope.packets:
            for delay in self.links[receiver].delays(packet.sender, self._step):
                if delay:
                    heapq.heappush(self._in_flight, (self._now + delay, next(self._order), receiver, packet))
                else:
                    self._deliver(receiver, packet, self._now)

    def _deliver(self, receiver: int, packet: Packet, now: float) -> None:
        if receiver == self.formation.size:
            if self.barrier:
                self.barrier.receive(packet, now)
        elif pilot := self.pilots[receiver]:
            pilot.agent.receive(packet, now)
            self._woken.add(receiver)
