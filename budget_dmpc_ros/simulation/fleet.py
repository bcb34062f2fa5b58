"""A discrete-event simulation of the agents, the sync node's barriers and the plant, in one process."""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import SYNC, Arrival, Packet, Release
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.outbox import send_release
from budget_dmpc_ros.protocol.transport import Envelope, Reader
from budget_dmpc_ros.scenario.building.phases import make_phase_server
from budget_dmpc_ros.scenario.building.pilot import make_pilot
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.network_faults import FaultyLink, scenario_link
from budget_dmpc_ros.simulation.transport import InProcessTransport
from budget_dmpc_ros.simulation.world import SimulatedWorld

RUN_ID = 0  # a simulation has no other run to be confused with, and its record is then repeatable

_Readings = Mapping[str, list[Reading]]  # what has come on each state topic, by name


class Fleet:
    """A whole formation simulated in one process, without ROS: its agents, sync node, network and vehicles.

    The clock is simulated, so a run is repeatable. Each call of `sample` flies one step.

    Args:
        formation: What is flown.
        plans: The agents' first plans, in place of those that the scenario gives.
        link: Makes the link of the node of a given name, in place of the scenario's.

    Attributes:
        pilots: The pilot of each agent, or None while its node is down.
        barrier: The sync node's barrier server, or None while that node is down.
        phases: The sync node's server of phases. A restart of that node replaces it.
        world: The vehicles, their sensors, and the objects.
        plant: The vehicles' true dynamics.
        links: The link of each agent, and then that of the sync node.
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
        self.pilots: list[Pilot | None] = [
            make_pilot(formation, index, RUN_ID, plans) for index in range(formation.size)
        ]
        self._failures = [""] * formation.size  # why each had cut its thrust when it crashed, which a restart keeps
        self.barrier: BarrierServer | None = None
        self.phases = make_phase_server(formation)
        self.world = SimulatedWorld(formation)
        self.plant = self.world.plant

        node_names = (*formation.names, SYNC)
        make_link = link or functools.partial(scenario_link, formation)
        self.links = [make_link(name) for name in node_names]
        self._screen = formation.screen(RUN_ID)
        self._transport = InProcessTransport()
        for receiver, name in enumerate(node_names):
            self._transport.subscribe(name, functools.partial(self._on_envelope, receiver))
        self._failover_readers: list[Reader] = []

        # The delayed packets are a heap of their arrival time, their order of sending, their receiver and themselves.
        self._in_flight: list[tuple[float, int, int, Packet]] = []
        self._send_order = itertools.count()
        self._listeners: list[set[int]] = []  # for each agent, those that read its packets
        self._with_new_packets: set[int] = set()  # the agents that have received any since they last ran
        self._send_time = 0.0  # s, at which packets were last sent
        self._send_step = 0

    @property
    def agents(self) -> list[Agent | None]:
        """The agent of each pilot, or None while its node is down."""
        return [pilot.agent if pilot else None for pilot in self.pilots]

    def closing_frame(self) -> StepRecord:
        """Return a record of the states that the last sample led to."""
        return self.world.frame()

    def sample(self) -> StepRecord:
        """Run one sample, and return its record: first the three rounds, then the commands, then the plant."""
        formation = self.formation
        record = self.closing_frame()
        step = record.step
        now = step * formation.sample_time
        readings = self.world.read()
        wrenches = np.full((formation.size, INPUT_SIZE), np.nan)  # NaN is no command

        self._crash_or_restart_sync(step)
        flying: dict[int, Pilot] = {}
        first_packets: list[Packet] = []
        for index in range(formation.size):
            pilot = self._crash_or_restart_agent(index, step)
            if pilot is None:
                continue
            if pilot.agent.has_plan:
                flying[index] = pilot
                first_packets += pilot.agent.begin(step, now, formation.sample_time)
            else:
                pilot.observe(readings[pilot.agent.name])
                wrenches[index] = pilot.rejoin(step, now)

        agents = {index: pilot.agent for index, pilot in flying.items()}
        self._connect(agents)
        self._send(first_packets, now, record)
        self._run_rounds(agents, now, record)

        for index, pilot in flying.items():
            wrenches[index] = self._command(index, pilot, readings, now, record)
        self.world.advance(wrenches)
        return record

    def _crash_or_restart_sync(self, step: int) -> None:
        if self.links[-1].is_down(step):
            self.barrier = None
        elif self.barrier is None:
            if step > 0:
                self.phases = make_phase_server(self.formation)
            self.barrier = BarrierServer(self._screen, self.formation.sample_time, self.phases)

    def _crash_or_restart_agent(self, index: int, step: int) -> Pilot | None:
        """Stop or restart an agent as the scenario's faults say, and return its pilot in `step`."""
        pilot = self.pilots[index]
        if self.links[index].is_down(step):
            if pilot:
                self._failures[index] = pilot.navigator.failure
            pilot = None
        elif pilot is None:
            pilot = make_pilot(self.formation, index, RUN_ID)
            pilot.navigator.failure = self._failures[index]
        self.pilots[index] = pilot
        return pilot

    def _command(self, index: int, pilot: Pilot, readings: _Readings, now: float, record: StepRecord) -> Array:
        """Give a pilot its measurements, add its status to the record, and return its wrench."""
        pilot.observe(readings[pilot.agent.name])
        for name in pilot.tracked_names():
            for reading in readings[name]:
                pilot.object_tracker.observe(name, reading)
        pilot.agent.search_routes()

        trajectory = None if pilot.navigator.failure else pilot.agent.plan
        self.world.load_trajectory(index, record.step, trajectory)
        wrench, status = pilot.execute(now, now)
        record.statuses[index] = status
        return wrench

    def _run_rounds(self, agents: dict[int, Agent], now: float, record: StepRecord) -> None:
        """Deliver packets and pass deadlines in the order of time. Every agent is done by its last deadline."""
        while True:
            while self._in_flight and self._in_flight[0][0] <= now:
                arrival_time, _, receiver, packet = heapq.heappop(self._in_flight)
                self._deliver(receiver, packet, arrival_time)

            packets = self._advance_nodes(agents, now)
            if packets:
                self._send(packets, now, record)
                continue

            agent_deadline = min((agent.deadline() for agent in agents.values()), default=math.inf)
            if agent_deadline == math.inf:
                return
            next_arrival = self._in_flight[0][0] if self._in_flight else math.inf
            sync_deadline = self.barrier.deadline() if self.barrier else math.inf
            now = min(agent_deadline, next_arrival, sync_deadline)

    def _advance_nodes(self, agents: dict[int, Agent], now: float) -> list[Packet]:
        """Run the sync node, and each agent that has new packets or a deadline. Return the packets that they send."""
        packets: list[Packet] = []
        if self.barrier:
            packets += self.barrier.advance(now)

        with_new_packets = self._with_new_packets
        self._with_new_packets = set()
        for index, agent in agents.items():
            if index in with_new_packets or agent.deadline() <= now:
                listening = agent.barriers.listening
                packets += agent.advance(now)
                if agent.barriers.listening is not listening:
                    self._subscribe(index, agent)
        return packets

    def _connect(self, agents: dict[int, Agent]) -> None:
        """Set who reads whose packets in this sample. Agents that stand in for the sync node read its inbox too."""
        self._listeners = [set() for _ in self.formation.names]
        for reader in self._failover_readers:
            self._transport.unsubscribe(SYNC, reader)
        self._failover_readers = []

        for index, agent in agents.items():
            self._subscribe(index, agent)
            if agent.receiver.failover.active:
                reader = functools.partial(self._on_sync_envelope, index)
                self._failover_readers.append(reader)
                self._transport.subscribe(SYNC, reader)

    def _subscribe(self, index: int, agent: Agent) -> None:
        for sender in agent.barriers.listening:
            self._listeners[sender].add(index)

    def _send(self, packets: list[Packet], now: float, record: StepRecord) -> None:
        """Address and send packets. In lockstep it is known who listens to whom, so the agents need no outbox."""
        formation = self.formation
        self._send_time = now
        self._send_step = record.step
        for packet in packets:
            if isinstance(packet, Arrival):
                self._transport.send(Envelope((packet,)), [SYNC])
                continue

            # Many agents receive the same object, so it is validated once for all of them.
            is_valid = not self._screen.refusal_reason(packet)
            if isinstance(packet, Release):
                send_release(self._transport, formation.problem, packet, validated=is_valid)
            else:
                sender = formation.index[packet.sender]
                record.add(sender, packet)
                receivers = [formation.names[agent] for agent in sorted(self._listeners[sender])]
                self._transport.send(Envelope((packet,), validated=is_valid), receivers)

    def _on_sync_envelope(self, agent: int, envelope: Envelope) -> None:
        """Pass an envelope in the sync node's inbox to an `agent` that reads it too, unless that agent sent it."""
        if envelope.packets[0].sender != self.formation.names[agent]:
            self._on_envelope(agent, envelope)

    def _on_envelope(self, receiver: int, envelope: Envelope) -> None:
        """Lose, delay, repeat or deliver each packet, as the link of the `receiver` says."""
        for packet in envelope.packets:
            for delay in self.links[receiver].delays(packet.sender, self._send_step):
                if delay:
                    entry = (self._send_time + delay, next(self._send_order), receiver, packet)
                    heapq.heappush(self._in_flight, entry)
                else:
                    self._deliver(receiver, packet, self._send_time, envelope.validated)

    def _deliver(self, receiver: int, packet: Packet, now: float, validated: bool = False) -> None:
        """Hand a packet to a node, if that is running. The sync node's number follows those of the agents."""
        if receiver == self.formation.size:
            if self.barrier:
                self.barrier.receive(packet, now)
            return

        pilot = self.pilots[receiver]
        if pilot:
            pilot.agent.receive(packet, now, validated=validated)
            self._with_new_packets.add(receiver)
