"""Counts the bytes that the agents of a flight in one process would send and receive over ROS."""

import dataclasses
import functools

import numpy as np

from benchmarks.tools.taps import PacketLog, living_agents
from budget_dmpc_ros.certificate.packets import SYNC, Release
from budget_dmpc_ros.protocol.codec import encode_envelope
from budget_dmpc_ros.protocol.outbox import Outbox
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet
from budget_dmpc_ros.simulation.transport import InProcessTransport


class MeteredFlight:
    """A flight whose packets also go through each agent's `Outbox`, as over ROS. Totals are over all its agents.

    Attributes:
        agent_samples: The number of samples flown, times the number of agents.
        step_seconds: The time that the agents' steps took.
        neighbour_bytes: What they sent to their neighbours, plus what they received from them.
        release_bytes: What they received from the sync node.
        other_bytes: What they sent to the sync node and the recorder.
    """

    def __init__(self, formation: Formation) -> None:
        self._names = set(formation.names)
        self._fleet = Fleet(formation)
        self._agents = living_agents(self._fleet)
        self._logs = [PacketLog(agent) for agent in self._agents]
        transport = InProcessTransport()
        for name in (*formation.names, SYNC, RECORDER):
            transport.subscribe(name, functools.partial(self._count_envelope, name))
        screen = formation.screen(RUN_ID)
        self._outboxes = [Outbox(transport, formation.problem, screen, agent) for agent in range(formation.size)]

        self.agent_samples = 0
        self.step_seconds = 0.0
        self.neighbour_bytes = 0
        self.release_bytes = 0
        self.other_bytes = 0

    def sample(self) -> None:
        """Fly one sample, and add it to the totals."""
        for agent, status in self._fleet.sample().statuses.items():
            self.agent_samples += 1
            self.step_seconds += status.step_time
            log = self._logs[agent]
            for packet in (*log.sent, status):
                self._outboxes[agent].send(packet, self._agents[agent].barriers.listening, may_imply=True)
            for packet in log.received:
                if isinstance(packet, Release):
                    self._count_release(packet)
            log.clear()

    def _count_envelope(self, receiver: str, envelope: Envelope) -> None:
        size = len(encode_envelope(envelope))
        if receiver in self._names:
            self.neighbour_bytes += 2 * size  # once for the sender, and once for the receiver
        else:
            self.other_bytes += size

    def _count_release(self, release: Release) -> None:
        """Over ROS, a release also has a bit for each agent, which says whether its packet is implied."""
        implied = np.packbits(np.ones(len(self._agents), bool))
        envelope = Envelope((dataclasses.replace(release, implied=implied),))
        self.release_bytes += len(encode_envelope(envelope))
