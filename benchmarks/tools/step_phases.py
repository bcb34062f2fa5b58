"""Splits the time of an agent's step into phases, by timing the methods that do the work."""

import time
from typing import Any

from benchmarks.tools.taps import AgentStep, PacketLog, living_agents, replace_method
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.planning.proposers.guided import GuidedProposer
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

STEP_PHASES = {  # these add up to the step
    "cap": "the neighbours' shifts, reserves, cap and budget",
    "solve": "posing the problem, and the solver",
    "check": "fallback test, fresh roll-out and acceptance rule",
    "packets": "building, vetting and verifying packets",
    "rest": "tracking law and status",
}
PHASES = STEP_PHASES | {"CDR": "encoding and decoding, over ROS only; not in the step"}


class _PhaseTimer:
    """Charges the time of one agent's calls to phases. A call within a call is charged once, to the inner phase."""

    def __init__(self, agent: Agent) -> None:
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._seconds_in_inner_calls = 0.0
        negotiator = agent.negotiator
        assert isinstance(negotiator.proposer, GuidedProposer)
        self._charge(negotiator.announce, "cap")
        self._charge(negotiator.proposer.guidance.choose_target, "solve")
        self._charge(negotiator.proposer.propose, "solve")
        self._charge(negotiator.rounds.tighten, "check")
        self._charge(negotiator.rounds.decide, "check")
        self._charge(agent.begin, "packets")
        self._charge(agent.receive, "packets")
        self._charge(negotiator.apply_neighbour_table, "packets")
        self._charge(negotiator.verify, "packets")
        self._packets = PacketLog(agent)

    def _charge(self, method: Any, phase: str) -> None:
        """Charge the time of every later call of a bound `method` to a `phase`."""

        def timed(*arguments: Any, **keywords: Any) -> Any:
            earlier_calls = self._seconds_in_inner_calls
            self._seconds_in_inner_calls = 0.0
            start = time.perf_counter()
            result = method(*arguments, **keywords)
            elapsed = time.perf_counter() - start
            self._seconds[phase] += elapsed - self._seconds_in_inner_calls
            self._seconds_in_inner_calls = earlier_calls + elapsed
            return result

        replace_method(method.__self__, method.__name__, timed)

    def finish_step(self, status: Status) -> dict[str, float]:
        """Return the seconds in each phase of the step that `status` reports, and begin the next."""
        seconds = self._seconds
        self._seconds = dict.fromkeys(PHASES, 0.0)
        seconds["rest"] = status.step_time - sum(seconds.values())
        seconds["CDR"] = self._coding_seconds(status)
        self._packets.clear()
        return seconds

    def _coding_seconds(self, status: Status) -> float:
        """Return the time that it takes to encode what the agent sent in this step, and decode what it received."""
        incoming = [(type(packet), codec.encode(packet)) for packet in self._packets.received]
        start = time.perf_counter()
        for packet in (*self._packets.sent, status):
            codec.encode(packet)
        for kind, data in incoming:
            codec.decode(kind, data)
        return time.perf_counter() - start


def time_phases(formation: Formation) -> dict[AgentStep, dict[str, float]]:
    """Fly a `formation`, and return the seconds that every step of every agent spent in each of the `PHASES`."""
    codec.prepare()
    fleet = Fleet(formation)
    timers = [_PhaseTimer(agent) for agent in living_agents(fleet)]
    phases = {}

    def record(frame: StepRecord, _: object) -> None:
        for agent, status in frame.statuses.items():
            phases[frame.step, agent] = timers[agent].finish_step(status)

    fly(fleet, watcher=record)
    return phases
