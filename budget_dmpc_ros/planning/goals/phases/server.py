"""Flies a phase that is sent to the sync node, and follows it to its outcome."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.arbiter import AFTER_AN_ORDER
from budget_dmpc_ros.planning.goals.claims import SENT_PHASE, Claim, ClaimKind, PhaseOrder, Progress
from budget_dmpc_ros.planning.goals.encoding import trajectory_in
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.ledger import LIFETIME
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.planning.goals.phases.director import Casting, PhaseDirector
from budget_dmpc_ros.planning.goals.refusals import phase_refusal_reason
from budget_dmpc_ros.planning.goals.requests import Request, RequestState
from budget_dmpc_ros.planning.goals.waypoint_store import label_of

SILENCE_SECONDS = 10.0  # for which a phase waits for an agent that is neither heard nor written off


@dataclass(eq=False)
class PhaseRequest(Request):
    """A handle on one request for a phase. Its errors are the largest of any of its agents.

    Attributes:
        slots: The number of the slot that each agent takes, by the agent's name.
        arrived: The names of its agents that are at their goals.
    """

    slots: dict[str, int] = field(default_factory=dict)
    arrived: list[str] = field(default_factory=list)


@dataclass
class _SentPhase:
    """The server's record of one phase.

    Attributes:
        request: Its handle.
        phase: What was asked.
        agents: Those that it gives goals.
        heard_step: The last step in which all of them were heard or absent. None before its first step.
        order: Its last announcement, once it has had one.
        order_step: The step of that announcement's claims.
        goal_steps: The step of the last claim that it made for each agent.
        arrival_step: That in which all had arrived.
    """

    request: PhaseRequest
    phase: Phase
    agents: list[int]
    heard_step: int | None = None
    order: PhaseOrder | None = None
    order_step: float = 0.0
    goal_steps: dict[int, float] = field(default_factory=dict)
    arrival_step: int | None = None


class PhaseServer:
    """The sync node's director of the phases that are sent in flight. At most one is pending, and one flying.

    It hears of the agents through the claims that the sync node relays, and adds its own to them. If the sync node
    dies, the agents keep the goals that they were given.
    """

    def __init__(self, fleet: FleetGoals, director: PhaseDirector) -> None:
        self._fleet = fleet
        self._director = director
        self._names = fleet.problem.coupling.names
        self._ids = itertools.count(1)
        self._pending: _SentPhase | None = None
        self._flying: _SentPhase | None = None

    def request(self, phase: Phase) -> PhaseRequest:
        """Ask for a `phase`. Once it is taken, it pre-empts any other, and ends the scenario's own."""
        request = PhaseRequest(next(self._ids))
        if reason := phase_refusal_reason(self._fleet.problem, phase):
            request.end(RequestState.REFUSED, reason)
            return request
        if self._pending:
            self._pending.request.end(RequestState.PREEMPTED, "a later phase has replaced it")
        self._pending = _SentPhase(request, phase, sorted([*phase.goals, *phase.slot_takers(self._names)]))
        return request

    def cancel(self, request: PhaseRequest) -> None:
        """Withdraw a pending `request`. If it is flying, each of its agents brakes and stays where its plan ends."""
        flying = self._flying
        if flying and request is flying.request and not request.is_over:
            assert flying.order is not None
            step = max(self._director.step, int(flying.order_step)) + 1
            self._director.announce(dict.fromkeys(flying.agents), step, flying.order)
        request.end(RequestState.CANCELLED, "it was cancelled")

    def see_object(self, name: str, pose: Array) -> None:
        """Note an object's present `pose`, (7,), by which the slots that are relative to it are assigned."""
        self._director.seen_objects[name] = FixedPose(tuple(pose.tolist()))

    def advance(
        self, step: int, relayed: Sequence[Claim], written_off: Mapping[int, Sequence[float]], replan_period: int
    ) -> list[Claim]:
        """Read the `relayed` claims of a step, and return those to add. The rest is as for `PhaseDirector.observe`."""
        fleet = self._fleet
        fleet.advance(step)
        fleet.receive(relayed)
        self._director.observe(step, written_off, replan_period)

        calls = []
        for sent in (self._flying, self._pending):
            if sent is None or sent.request.is_over:
                continue
            calls = [Claim(ClaimKind.CALL, 0, step, fleet.node)]
            progress = self._progress_of(sent)
            if progress and sent.order:
                self._follow(sent, sent.order, progress)
            elif progress:
                self._begin(sent, progress)

        fleet.receive(self._director.announcement)
        return [*calls, *self._director.announcement, *fleet.ledger.outgoing(step)]

    def _progress_of(self, sent: _SentPhase) -> dict[int, Progress]:
        """Return the progress of a phase's present agents, or nothing unless all are heard. Long silence ends it."""
        director = self._director
        ledger = self._fleet.ledger
        present = director.present(sent.agents)
        unheard = ledger.unheard(present, director.step)
        if sent.heard_step is None or not unheard:
            sent.heard_step = director.step

        failure = RequestState.STUCK if sent.order else RequestState.REFUSED
        if not present:
            sent.request.end(failure, f"all its agents are written off: {self._listed(sent.agents)}")
        elif director.step > sent.heard_step + max(director.samples(SILENCE_SECONDS), LIFETIME):
            sent.request.end(failure, f"nothing is heard of {self._listed(unheard)}")
        return {} if unheard else {agent: ledger.progress(agent) for agent in present}

    def _begin(self, sent: _SentPhase, progress: Mapping[int, Progress]) -> None:
        """Announce a pending phase, or refuse it. It begins late enough for its waypoints to have come."""
        director = self._director
        start = self._next_free_step() + _pieces_in(sent.phase)
        casting = director.cast(sent.phase, start, progress)
        if reason := self._refusal_reason(sent.phase, casting):
            sent.request.end(RequestState.REFUSED, reason)
            return

        if self._flying:
            self._flying.request.end(RequestState.PREEMPTED, "a later phase has replaced it")
        self._flying = sent
        self._pending = None
        sent.request.state = RequestState.FLYING
        self._announce(sent, casting, start, start)

    def _refusal_reason(self, phase: Phase, casting: Casting) -> str:
        """Return why the fleet cannot take the goals of a `casting`, or an empty string."""
        takers = self._director.present(phase.slot_takers(self._names))
        if len(takers) > len(phase.slots):
            return f"it has {len(phase.slots)} slot(s) for {len(takers)} agents; add slots, or name the others in goals"
        goals = {agent: goal for agent, goal in casting.goals.items() if goal}
        refused = self._fleet.refusal_reasons(goals, ignored=self._director.absent)
        return next((f"{self._names[agent]}'s goal is refused: {reason}" for agent, reason in refused.items()), "")

    def _announce(self, sent: _SentPhase, casting: Casting, start: int, step: int) -> None:
        """Tell the fleet of goals that take effect in `step`, of a phase that begins in the step `start`."""
        sent.order = PhaseOrder(SENT_PHASE, start, self._director.absent)
        sent.order_step = self._director.announce(casting.goals, step, sent.order)
        sent.goal_steps |= dict.fromkeys(casting.goals, sent.order_step)
        sent.arrival_step = None
        sent.request.slots = {self._names[agent]: slot for agent, slot in casting.slots.items()}

    def _follow(self, sent: _SentPhase, order: PhaseOrder, progress: Mapping[int, Progress]) -> None:
        """Assign a flying phase's slots again if that is needed, and otherwise judge it."""
        director = self._director
        newest = self._fleet.ledger.phase
        is_overruled = newest is not None and newest.author != self._fleet.node  # by a script that had not heard of it
        takers = sent.phase.slot_takers(self._names)
        if not is_overruled and (order.absent ^ director.absent).isdisjoint(takers):
            self._judge(sent, progress)
            return

        casting = director.cast(sent.phase, order.start, progress)
        if not is_overruled:
            casting = casting._replace(goals={agent: casting.goals[agent] for agent in takers})
        self._announce(sent, casting, order.start, self._next_free_step())

    def _next_free_step(self) -> int:
        """Return the first step for which an announcement gives enough notice, and supersedes all before it."""
        newest = self._fleet.ledger.phase
        return max(self._director.step + self._director.notice, int(newest.step) + 1 if newest else 0)

    def _judge(self, sent: _SentPhase, progress: Mapping[int, Progress]) -> None:
        """Update a flying phase's handle from its agents' progress."""
        request = sent.request
        current = {agent: own for agent, own in progress.items() if own.goal_step >= sent.goal_steps[agent]}
        for agent, own in current.items():
            if own.goal_step > sent.goal_steps[agent] + AFTER_AN_ORDER:
                request.end(RequestState.PREEMPTED, f"{self._names[agent]} has been given a later goal")
            elif own.stuck and not own.arrived:
                request.end(RequestState.STUCK, f"{self._names[agent]} is stuck: {own.stuck}")

        request.arrived = [self._names[agent] for agent, own in current.items() if own.arrived]
        if current:
            request.position_error = max(own.position_error for own in current.values())
            request.attitude_error = max(own.attitude_error for own in current.values())

        director = self._director
        if sent.arrival_step is None and len(request.arrived) == len(progress):
            sent.arrival_step = director.step
        if sent.arrival_step is not None and director.step >= sent.arrival_step + director.samples(sent.phase.wait):
            absent = [agent for agent in sent.agents if agent not in progress]
            request.end(RequestState.ARRIVED, f"without the written-off {self._listed(absent)}" if absent else "")

    def _listed(self, agents: Sequence[int]) -> str:
        return ", ".join(self._names[agent] for agent in agents)


def _pieces_in(phase: Phase) -> int:
    """Return how many pieces the waypoints of a phase make."""
    trajectories = [trajectory_in(goal) for goal in phase.all_goals]
    return sum(label_of(trajectory.waypoints.rows).pieces for trajectory in trajectories if trajectory)
