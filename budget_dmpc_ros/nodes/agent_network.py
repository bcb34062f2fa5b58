"""An agent's packets, on their way to and from the other nodes."""

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import SYNC, Arrival, Budget, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.nodes.fault_injector import PacketFaultInjector
from budget_dmpc_ros.nodes.runtime import UNSUBSCRIBE_DELAY, FormationNode
from budget_dmpc_ros.pilot.scheduler import AgentIO
from budget_dmpc_ros.planning.goals.chains import followed_agents
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.outbox import Outbox
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope, Transport
from budget_dmpc_ros.scenario.formation import Formation

# Discovery in flight can cost a deadline, so a fleet connects all its neighbours beforehand if none has more than this.
MAX_PRECONNECTED_NEIGHBOURS = 15
CONNECT_AHEAD = 3  # samples before a neighbour is needed at which a larger fleet connects to it


class AgentNetwork:
    """An agent's connection to the other nodes, through which all its packets are sent and received.

    Packets travel in batches, called envelopes, over a `Transport`. Each is also published on its own topic, for other
    programs.

    Attributes:
        fault_injector: Applies the scenario's network faults to the packets that arrive.
    """

    def __init__(self, node: FormationNode, agent_io: AgentIO, transport: Transport) -> None:
        formation = node.formation
        agent = agent_io.pilot.agent
        self._node = node
        self._agent_io = agent_io
        self._transport = transport
        self._name = agent.name
        self._outbox = Outbox(transport, formation.problem, node.screen, agent.index)
        self.fault_injector = PacketFaultInjector(node, agent.name, self._deliver)
        # The last step in which the agent stood in for the sync node. None while it does not read that node's inbox.
        self._failover_step: int | None = None
        for kind in (Shift, Budget, PostSolve, Status, Arrival):
            node.advertise(kind, agent.name)

        neighbours = formation.problem.coupling.neighbours
        self._connects_on_approach = any(len(others) > MAX_PRECONNECTED_NEIGHBOURS for others in neighbours)
        self._senders = [SYNC]  # the nodes that are sure to connect to this one
        if not self._connects_on_approach:
            self._senders += [formation.names[other] for other in neighbours[agent.index]]
        self._receivers = set(self._senders)
        transport.connect([RECORDER, *self._senders, *_leaders_and_followers(formation, agent.index)])
        transport.subscribe(agent.name, self._on_envelope)
        self.update_connections()

    def send(self, packet: Packet) -> None:
        """Send a packet of the rounds, or a status."""
        barriers = self._agent_io.pilot.agent.barriers
        # Injected faults must strike each packet on its own, as in `simulate`, so with them none is implied.
        may_imply = barriers.is_network_healthy and self.fault_injector.link.is_perfect
        self._outbox.send(packet, barriers.listening, may_imply=may_imply)
        self._node.publish(packet)

    def flush(self) -> None:
        """Answer the neighbours that have asked for packets."""
        self._outbox.flush(self._agent_io.pilot.agent.barriers.listening)

    def update_connections(self) -> None:
        """Connect to neighbours that approach, and read the sync node's inbox while the agent stands in for it."""
        agent = self._agent_io.pilot.agent
        if self._connects_on_approach:
            names = self._node.formation.names
            approaching = [names[other] for other in agent.barriers.possibly_near(agent.step, CONNECT_AHEAD)]
            self._receivers.update(approaching)
            self._transport.connect(approaching)

        if agent.receiver.failover.active:
            if self._failover_step is None:
                self._transport.subscribe(SYNC, self._on_arrivals)
            self._failover_step = agent.step
        elif self._failover_step is not None and self._failover_step < agent.step - UNSUBSCRIBE_DELAY:
            self._transport.unsubscribe(SYNC, self._on_arrivals)
            self._failover_step = None

    def is_connected(self) -> bool:
        """Whether the sync node and the neighbours have been found."""
        return self._transport.is_connected(self._receivers, self._senders)

    def is_recorded(self) -> bool:
        """Whether the recorder has been found."""
        return self._transport.is_connected([RECORDER])

    def alarms(self) -> list[str]:
        """Return the alarm that the sync node has long been silent, or none."""
        agent = self._agent_io.pilot.agent
        failover = agent.receiver.failover
        silent_steps = agent.step - max(failover.last_sync_step, 0)
        if not (agent.deadlines and failover.active and silent_steps > 2 * MEMORY):
            return []
        releases = self._node.resolve_topic_name(codec.topic(Release))
        return [f"{releases} is silent, so the agents hold the barriers themselves"]

    def _on_envelope(self, envelope: Envelope) -> None:
        self._outbox.observe(envelope)
        for packet in envelope.packets:
            self.fault_injector(packet)

    def _on_arrivals(self, envelope: Envelope) -> None:
        """Take the other agents' arrivals from an envelope in the sync node's inbox."""
        for packet in envelope.packets:
            if isinstance(packet, Arrival) and packet.sender != self._name:
                self.fault_injector(packet)

    def _deliver(self, packet: Packet) -> None:
        agent = self._agent_io.pilot.agent
        # While it is disarmed, or has just been restarted, the agent cannot tell which steps are possible.
        if agent.deadlines or packet.step <= agent.step + MEMORY:
            agent.receive(packet, self._node.now())


def _leaders_and_followers(formation: Formation, agent: int) -> list[str]:
    """Return the agents that one's first goal depends on, and those whose first goals depend on it, near or far."""
    goals = formation.goal_schedule.first
    leaders = followed_agents(goals, formation.index, agent)
    followers = [other for other in range(formation.size) if agent in followed_agents(goals, formation.index, other)]
    return [formation.names[other] for other in leaders + followers]
