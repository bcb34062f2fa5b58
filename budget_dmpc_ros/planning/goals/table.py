"""One agent's goals: the fleet's as it knows them, the requests that it is sent, and its part in the phases."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.geometry.state import POSE, at_rest, pose_error
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.arbiter import GoalArbiter
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.claims import (
    BEFORE_THE_RUN,
    BY_PHASE,
    Claim,
    ClaimKind,
    Progress,
    pack_claims,
    unpack_claims,
)
from budget_dmpc_ros.planning.goals.encoding import trajectory_in
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.phases.script import PhaseScript
from budget_dmpc_ros.planning.goals.refusals import goal_refusal_note


class GoalStanding(NamedTuple):
    """The fields of a Status that say how an agent stands with what it was asked. They are as in `Status.msg`."""

    arrived: bool
    stuck: str
    refused: str
    phases_left: int
    goal_from_scenario: bool
    goal_step: int


class GoalTable:
    """One agent's record of every agent's goal, which it keeps in step with the others' through claims.

    In each sample, call `advance`, then `claims` for the heartbeat, and `conclude` once the sample is flown.

    Attributes:
        arbiter: Takes this agent's requests.
    """

    def __init__(self, fleet: FleetGoals, arbiter: GoalArbiter, script: PhaseScript | None, sample_time: float) -> None:
        self.arbiter = arbiter
        self._fleet = fleet
        self._agent = fleet.node
        self._script = script
        self._sample_time = sample_time
        self._step = 0
        self._planned_goal_step = BEFORE_THE_RUN  # from which the agent has had the goal that this sample began with
        self._progress: list[Claim] = []  # of the last sample, if anyone wants it

    @property
    def own(self) -> Goal:
        """This agent's goal."""
        return self._fleet.goals[self._agent]

    @property
    def goals(self) -> Sequence[Goal]:
        """Every agent's goal. While a trajectory is on its way, its agent is listed with its goal before."""
        return self._fleet.goals

    @property
    def index(self) -> dict[str, int]:
        """Each agent's number, by its name."""
        return self._fleet.index

    @property
    def states(self) -> Array:
        """The `initial_state` of every agent's goal, (N, 13). A change makes a new array."""
        return self._fleet.states

    @property
    def version(self) -> int:
        """A number that rises with every change of a goal."""
        return self._fleet.version

    @property
    def has_phases(self) -> bool:
        """Whether the scenario has phases, so that `direct_phases` must be called."""
        return self._script is not None

    def advance(self, step: int, shift: Array) -> list[str]:
        """Apply what is due in `step`, whose `shift` is (H + 1, 13). Return a note for each goal that is refused."""
        self._step = step
        timed_refusals = self._fleet.advance(step)
        notes = self.arbiter.advance(step, shift)
        if self._agent in timed_refusals:
            goal, reason = timed_refusals[self._agent]
            notes.append(goal_refusal_note(goal, reason))
        self._planned_goal_step = self._fleet.steps[self._agent]
        return notes

    def direct_phases(self, written_off: Mapping[int, Sequence[float]], replan_period: int) -> None:
        """Do this agent's part in the scenario's phases. The arguments are as for `PhaseDirector.observe`."""
        if self._script:
            self._script.advance(self._step, written_off, replan_period)

    def claims(self) -> Array:
        """Return the claims for this sample's heartbeat. There are none while only the scenario's goals are flown."""
        claims = self._fleet.ledger.outgoing(self._step) + self.arbiter.claims() + self._progress
        if self._script:
            claims += self._script.claims()
        return pack_claims(claims)

    def receive_claims(self, packed: Array) -> None:
        """Take in the screened claims of a release."""
        self._fleet.receive(unpack_claims(packed))

    def conclude(self, arrived: bool, stuck: str, *, reference: Array, state: Array, end: Array) -> GoalStanding:
        """End a sample, and return how the agent stands.

        Args:
            arrived: Whether the proposer finds the agent at the goal that it has pursued.
            stuck: What the proposer finds in its way.
            reference: The pose of that goal in this sample, (7,).
            state: The vehicle's state, (13,).
            end: The last state of the plan, (13,).
        """
        fleet = self._fleet
        goal_step = fleet.steps[self._agent]
        if goal_step != self._planned_goal_step or fleet.is_overdue(self._agent):  # the verdict may be of the old goal
            arrived = False
            stuck = ""

        self._progress = []
        is_progress_wanted = self._script is not None or fleet.ledger.is_called(self._step)
        if is_progress_wanted or self.arbiter.is_flying:
            errors = pose_error(state, at_rest(reference))
            self.arbiter.conclude(arrived, stuck, errors)
            if is_progress_wanted:
                phase_step = fleet.ledger.phase.step if fleet.ledger.phase else BEFORE_THE_RUN
                progress = Progress(phase_step, goal_step, arrived, *errors, end[POSE], stuck)
                self._progress = [Claim(ClaimKind.PROGRESS, self._agent, self._step, self._agent, progress.numbers())]

        refusal = self.arbiter.refusal
        if self.arbiter.is_pending or self._awaits_sent_phase():
            arrived = False
            stuck = ""
        elif arrived and refusal:
            arrived = False
            stuck = refusal
        elif arrived and self._script:
            stuck = stuck or self._script.stuck_reason()
            arrived = not self._script.awaits_first_goal
        phases_left = self._script.phases_left() if self._script else 0
        return GoalStanding(arrived, stuck, refusal, phases_left, *self._origin())

    def _awaits_sent_phase(self) -> bool:
        """Return whether the sync node has announced a goal for this agent, which has yet to begin."""
        claim = self._fleet.announced_claim(self._agent)
        return claim is not None and claim.author == len(self._fleet.goals)

    def _origin(self) -> tuple[bool, int]:
        """Return whether the agent's goal is one of the scenario's, and the step from which its time counts."""
        fleet = self._fleet
        goal_step = fleet.steps[self._agent]
        if goal_step % 1 == 0:
            return True, max(int(goal_step), 0)
        is_scripted = goal_step % 1 == BY_PHASE and fleet.ledger.goals[self._agent].author < len(fleet.goals)
        trajectory = trajectory_in(self.own)
        return is_scripted, round(trajectory.start_time / self._sample_time) if trajectory else max(int(goal_step), 0)
