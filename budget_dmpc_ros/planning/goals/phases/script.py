"""Flies a scenario's phases in their order.

The first agent that is not absent directs them. It announces a phase only when every other such agent has told it
that it knows the last announcement. So a director that has restarted, or is cut off, can neither repeat a phase nor
skip one. If two direct for a moment, every agent keeps the same one of their announcements.
"""

from collections.abc import Collection, Mapping, Sequence

from budget_dmpc_ros.planning.goals.claims import BEFORE_THE_RUN, BY_PHASE, SENT_PHASE, Claim, PhaseOrder, Progress
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.planning.goals.phases.director import PhaseDirector


class PhaseScript:
    """One agent's part in the scenario's phases. A phase that is sent in flight ends them.

    Args:
        fleet: The fleet's goals, as this agent knows them.
        director: This agent's director, which is used while it is the first that is not absent.
        phases: The scenario's.
        standby: The agents that have no goal to reach before the first phase.
        outage_samples: For how long an agent that is not heard is awaited, before the others are stuck.
    """

    def __init__(
        self,
        fleet: FleetGoals,
        director: PhaseDirector,
        phases: Sequence[Phase],
        *,
        standby: Collection[int],
        outage_samples: float,
    ) -> None:
        self._fleet = fleet
        self._director = director
        self._phases = phases
        self._standby = standby
        self._outage_samples = outage_samples
        self._agents = range(len(fleet.goals))
        self._arrival: tuple[float, int] | None = None  # a `PHASE` claim's step, and that in which all had arrived
        self._unheard_since: int | None = None

    def phases_left(self) -> int:
        """Return how many phases have yet to begin."""
        claim = self._fleet.ledger.phase
        if claim is None:
            return len(self._phases)
        order = PhaseOrder.of(claim)
        if order.number == SENT_PHASE:
            return 0
        return max(len(self._phases) - order.number, 0) + (self._director.step < order.start)

    @property
    def awaits_first_goal(self) -> bool:
        """Whether this agent is on standby for the first phase, and so has nowhere to have arrived."""
        return self._fleet.node in self._standby and self.phases_left() == len(self._phases)

    def claims(self) -> list[Claim]:
        """Return this agent's announcement, if it is making one."""
        return self._director.announcement

    def stuck_reason(self) -> str:
        """Return why the next phase cannot begin, if an agent that cannot be written off has long been silent."""
        director = self._director
        unheard = self._fleet.ledger.unheard(director.present(self._agents), director.step)
        if not (unheard and self.phases_left()):
            self._unheard_since = None
        elif self._unheard_since is None:
            self._unheard_since = director.step
        elif director.step >= self._unheard_since + self._outage_samples:
            return f"the next phase waits for {self._fleet.problem.coupling.names[unheard[0]]}, which is not heard"
        return ""

    def advance(self, step: int, written_off: Mapping[int, Sequence[float]], replan_period: int) -> None:
        """Announce what is due, if this agent directs. The arguments are as for `PhaseDirector.observe`."""
        director = self._director
        director.observe(step, written_off, replan_period)
        if not director.absent.issuperset(range(self._fleet.node)):
            return

        claim = self._fleet.ledger.phase
        phase_step = claim.step if claim else BEFORE_THE_RUN
        order = PhaseOrder.of(claim) if claim else None
        is_announcing = step <= phase_step or any(own.step > phase_step for own in director.announcement[:1])
        if is_announcing or (order and not SENT_PHASE < order.number <= len(self._phases)):
            return
        progress = self._progress_under(phase_step)
        if progress is None:
            return

        if order and self._needs_new_slots(order):
            self._reassign(order, progress)
        elif self.phases_left():
            self._begin_next_when_due(order.number if order else 0, phase_step, progress)

    def _progress_under(self, phase_step: float) -> dict[int, Progress] | None:
        """Return the progress of each agent that is present, or None unless all know the claim of `phase_step`."""
        ledger = self._fleet.ledger
        present = self._director.present(self._agents)
        if ledger.unheard(present, self._director.step):
            return None
        progress = {agent: ledger.progress(agent) for agent in present}
        return progress if all(own.phase_step == phase_step for own in progress.values()) else None

    def _needs_new_slots(self, order: PhaseOrder) -> bool:
        """Return whether an agent that takes a slot has been written off, or has come back, since the `order`."""
        changed = order.absent ^ self._director.absent
        names = self._fleet.problem.coupling.names
        return bool(changed) and not changed.isdisjoint(self._phases[order.number - 1].slot_takers(names))

    def _reassign(self, order: PhaseOrder, progress: Mapping[int, Progress]) -> None:
        """Assign the present phase's slots again, from where the agents are now."""
        director = self._director
        phase = self._phases[order.number - 1]
        goals = director.cast(phase, order.start, progress).goals
        slot_goals = {agent: goal for agent, goal in goals.items() if agent not in phase.goals}
        director.announce(slot_goals, director.step + director.notice, order._replace(absent=director.absent))

    def _begin_next_when_due(self, begun: int, phase_step: float, progress: Mapping[int, Progress]) -> None:
        """Announce the phase after the `begun` ones, in time for it to begin when the last one's wait is over."""
        director = self._director
        if self._arrival is None or self._arrival[0] != phase_step:
            excused = () if begun else self._standby
            if not all(agent in excused or self._has_arrived(agent, own) for agent, own in progress.items()):
                return
            self._arrival = phase_step, director.step - 1

        wait = director.samples(self._phases[begun - 1].wait) if begun else 0
        start = director.step + director.notice
        if start >= self._arrival[1] + wait:
            goals = director.cast(self._phases[begun], start, progress).goals
            director.announce(goals, start, PhaseOrder(begun + 1, start, director.absent))

    def _has_arrived(self, agent: int, progress: Progress) -> bool:
        """Return whether an agent is at its goal, and that goal is no older than the last that a phase gave it."""
        claim = self._fleet.ledger.goals.get(agent)
        is_by_phase = claim is not None and claim.step % 1 == BY_PHASE
        is_behind = claim is not None and is_by_phase and progress.goal_step < claim.step
        return progress.arrived and not is_behind
