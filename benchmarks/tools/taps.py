"""Watches the agents of a flight by wrapping their methods, without changing what they do."""

from collections.abc import Callable
from typing import Any

from budget_dmpc_ros.certificate.packets import Packet, Status
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly
from budget_dmpc_ros.solver.problem import LocalProblem

AgentStep = tuple[int, int]
"""A step's number, and then an agent's."""


def replace_method(owner: object, name: str, replacement: Callable[..., Any]) -> None:
    """Replace a method of one object, even of a frozen one."""
    object.__setattr__(owner, name, replacement)


def tap(owner: object, name: str, listener: Callable[..., object]) -> None:
    """After each call of the method `owner.name`, call `listener` with its result and its arguments."""
    method = getattr(owner, name)

    def tapped(*arguments: Any) -> Any:
        result = method(*arguments)
        listener(result, *arguments)
        return result

    replace_method(owner, name, tapped)


def living_agents(fleet: Fleet) -> list[Agent]:
    """Return the agents of a `fleet` that have not crashed."""
    return [agent for agent in fleet.agents if agent is not None]


class PacketLog:
    """The packets that an agent has `sent` and `received` since the log was last cleared."""

    def __init__(self, agent: Agent) -> None:
        self.sent: list[Packet] = []
        self.received: list[Packet] = []
        tap(agent, "begin", lambda packets, *_: self.sent.extend(packets))
        tap(agent, "advance", lambda packets, *_: self.sent.extend(packets))
        receive = agent.receive

        def log_and_receive(packet: Packet, now: float, *, validated: bool = False) -> None:
            """Have the agent validate every packet itself, as it must over ROS."""
            self.received.append(packet)
            receive(packet, now)

        replace_method(agent, "receive", log_and_receive)

    def clear(self) -> None:
        self.sent.clear()
        self.received.clear()


def record_problems(formation: Formation) -> dict[AgentStep, LocalProblem]:
    """Fly a `formation`, and return the first local problem that each agent's solver is given in each step."""
    fleet = Fleet(formation)
    problems: dict[AgentStep, LocalProblem] = {}

    def record(_: object, problem: LocalProblem) -> None:
        problems.setdefault((fleet.plant.step, problem.neighbour_shifts.agent), problem)

    for agent in living_agents(fleet):
        tap(agent.negotiator.proposer, "solver", record)
    fly(fleet)
    return problems


def record_statuses(formation: Formation) -> dict[AgentStep, Status]:
    """Fly a `formation` with no tap to slow it, and return every agent's status in every step."""
    statuses = {}

    def record(frame: StepRecord, _: object) -> None:
        for agent, status in frame.statuses.items():
            statuses[frame.step, agent] = status

    fly(Fleet(formation), watcher=record)
    return statuses
