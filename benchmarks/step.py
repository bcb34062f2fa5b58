"""Flights that watch the agents: the local problems that they pose, and where the time of a step goes."""

import time
from collections import Counter
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from budget_dmpc_ros.certificate.frame import Frame
from budget_dmpc_ros.certificate.packets import Packet
from budget_dmpc_ros.certificate.rounds import Rounds
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly
from budget_dmpc_ros.solver.problem import LocalProblem

Moment = tuple[int, int]  # step, agent
PHASES = ("cap", "solve", "check", "packets", "rest")
CDR = "CDR"
_ROUNDS = [name for name in (*vars(Rounds), "terms", "agent") if name[0] != "_"]  # it is frozen, so a copy is timed


def tap(owner: object, name: str, listener: Callable[..., object]) -> None:
    """Tell `listener` the result and the arguments of every call of `owner.name`."""
    method = getattr(owner, name)

    def tapped(*arguments: Any) -> Any:
        listener(result := method(*arguments), *arguments)
        return result

    setattr(owner, name, tapped)


def tap_packets(agent: Agent, sent: list[Packet], received: list[Packet]) -> None:
    """Collect the protocol packets that leave and reach `agent`."""
    tap(agent, "begin", lambda packets, *_: sent.extend(packets))
    tap(agent, "advance", lambda packets, _: sent.extend(packets))
    tap(agent, "receive", lambda _, packet, now: received.append(packet))


def local_problems(formation: Formation) -> dict[Moment, LocalProblem]:
    """Every problem that a solver is given in a flight."""
    fleet, problems = Fleet(formation), {}
    for agent in fleet.agents:
        tap(
            agent.negotiator.proposer,
            "solver",
            lambda _, p: problems.setdefault((fleet.plant.step, p.situation.agent), p),
        )
    fly(fleet)
    return problems


def step_times(formation: Formation) -> dict[Moment, float]:
    """`Status.step_time` in an undisturbed flight."""
    times = {}
    fly(
        Fleet(formation),
        watcher=lambda frame, _: times.update({(frame.step, n): s.step_time for n, s in frame.statuses.items()}),
    )
    return times


class _Stopwatch:
    """Charges the time of one agent's calls to phases. A call within a call is charged once, to the inner phase."""

    def __init__(self, agent: Agent) -> None:
        self.spent: Counter[str] = Counter()
        self._inner = 0.0
        negotiator = agent.negotiator
        negotiator.rounds = rounds = SimpleNamespace(**{name: getattr(negotiator.rounds, name) for name in _ROUNDS})
        for owner, name, phase in (
            (negotiator, "announce", "cap"),
            (negotiator.proposer.guidance, "aim", "solve"),
            (negotiator.proposer, "propose", "solve"),
            (rounds, "tighten", "check"),
            (rounds, "decide", "check"),
            (agent, "begin", "packets"),
            (agent, "receive", "packets"),
            (negotiator, "hear_roster", "packets"),
            (negotiator, "verify", "packets"),
        ):
            setattr(owner, name, self._timed(getattr(owner, name), phase))
        self.sent, self.received = list[Packet](), list[Packet]()
        tap_packets(agent, self.sent, self.received)

    def _timed(self, method: Callable[..., Any], phase: str) -> Callable[..., Any]:
        def timed(*arguments: Any, **named: Any) -> Any:
            outer, self._inner, began = self._inner, 0.0, time.perf_counter()
            result = method(*arguments, **named)
            elapsed = time.perf_counter() - began
            self.spent[phase] += elapsed - self._inner
            self._inner = outer + elapsed
            return result

        return timed

    def close(self, status: Any) -> Counter[str]:
        """The phases of the step that `status` reports, and the coding that its packets would need on a wire."""
        spent, self.spent = self.spent, Counter()
        spent["rest"] = status.step_time - spent.total()
        wire = [(type(packet), codec.encode(packet)) for packet in self.received]
        began = time.perf_counter()
        for packet in (*self.sent, status):
            codec.encode(packet)
        for kind, data in wire:
            codec.decode(kind, data)
        spent[CDR] = time.perf_counter() - began
        self.sent.clear()
        self.received.clear()
        return spent


def step_phases(formation: Formation) -> dict[Moment, Counter[str]]:
    """Seconds in each of `PHASES`, which add up to the step, and in `CDR`, which is on top of it."""
    fleet, phases = Fleet(formation), {}
    codec.prepare()
    watches = [_Stopwatch(agent) for agent in fleet.agents]

    def watch(frame: Frame, _: object) -> None:
        for agent, status in frame.statuses.items():
            phases[frame.step, agent] = watches[agent].close(status)

    fly(fleet, watcher=watch)
    return phases
