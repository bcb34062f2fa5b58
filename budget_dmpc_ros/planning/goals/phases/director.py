"""Turns a phase into a goal for each agent, and tells the fleet. One node does that, so all get the same answer."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import MAX_CHAIN
from budget_dmpc_ros.planning.goals.claims import BY_PHASE, Claim, ClaimKind, PhaseOrder, Progress
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.phase import Phase, assign_slots, begun_at_time

NOTICE_SAMPLES = 4  # between the first announcement of a phase and its beginning, on a prompt network
SAMPLES_PER_DELAY = 2  # that are added to those for each further sample of the replan period
REPEAT_SAMPLES = 8  # after the beginning, for which the announcement is still repeated
# An agent is left out once it has been written off for this long, since loss alone can write it off for a moment.
ABSENCE_SECONDS = 1.0
MIN_ABSENCE_SAMPLES = 5
BLOCKING_SEPARATIONS = 1.1  # from a written-off agent, within which a slot is avoided

ObjectLookup = Callable[[str, int], Goal]  # gives the motion of an object, by its name and the step


class Casting(NamedTuple):
    """The goals that a phase gives.

    Attributes:
        goals: By agent. None tells an agent that gets no slot to stop.
        slots: The number of the slot that each agent takes, by agent.
    """

    goals: dict[int, Goal | None]
    slots: dict[int, int]


class PhaseDirector:
    """What the directors of the scenario's phases and of those that are sent in flight have in common.

    Attributes:
        absent: The agents that are left out of phases.
        step: The present sample.
        notice: The samples by which an announcement must precede its effect.
        seen_objects: The latest poses of objects, by name, for a node whose `object_motion` observes none.
    """

    def __init__(self, fleet: FleetGoals, object_motion: ObjectLookup, sample_time: float) -> None:
        self.absent: frozenset[int] = frozenset()
        self.step = 0
        self.notice = NOTICE_SAMPLES
        self.seen_objects: dict[str, Goal] = {}
        self._fleet = fleet
        self._object_motion = object_motion
        self._sample_time = sample_time
        self._absence_samples = max(self.samples(ABSENCE_SECONDS), MIN_ABSENCE_SAMPLES)
        self._written_off: Mapping[int, Sequence[float]] = {}
        self._written_off_since: dict[int, int] = {}
        self._announcement: list[Claim] = []

    def samples(self, seconds: float) -> int:
        """Return the whole number of samples that covers so many `seconds`."""
        return math.ceil(round(seconds / self._sample_time, 9))

    def observe(self, step: int, written_off: Mapping[int, Sequence[float]], replan_period: int) -> None:
        """Begin a sample.

        Args:
            step: The sample.
            written_off: Where the plan of each agent that is written off ends, x y z. Empty if that is not known.
            replan_period: The fleet's, in samples.
        """
        self.step = step
        self.notice = NOTICE_SAMPLES + SAMPLES_PER_DELAY * (replan_period - 1)
        self._written_off = written_off
        since = {agent: self._written_off_since.get(agent, step) for agent in written_off}
        self._written_off_since = since
        self.absent = frozenset(agent for agent in since if step >= since[agent] + self._absence_samples)
        if self._announcement and step > self._announcement[0].step + REPEAT_SAMPLES:
            self._announcement = []

    @property
    def announcement(self) -> list[Claim]:
        """The claims that this director is repeating. They travel together, so a node gets all or none."""
        return self._announcement

    def present(self, agents: Collection[int]) -> list[int]:
        """Return those of the `agents` that are not absent."""
        return [agent for agent in agents if agent not in self.absent]

    def cast(self, phase: Phase, start: int, progress: Mapping[int, Progress]) -> Casting:
        """Return the goals of a phase that begins in the step `start`, given its present agents' `progress`."""
        start_time = start * self._sample_time

        def given_to(agent: int, goal: Goal) -> Goal:
            begun = begun_at_time(goal, start_time)
            return begun.with_kept_attitude(progress[agent].end[3:]) if agent in progress else begun

        goals: dict[int, Goal | None] = {agent: given_to(agent, goal) for agent, goal in phase.goals.items()}
        takers = phase.slot_takers(self._fleet.problem.coupling.names)
        present = self.present(takers)
        assignment = {}
        if present:
            slots = [begun_at_time(slot, start_time) for slot in phase.slots]
            places = self._places(slots, goals, progress, max(start, self.step) * self._sample_time)
            ends = np.array([progress[agent].end[:3] for agent in present])
            rows = assign_slots(ends, places, self._blocked(places))
            assignment = {present[row]: slot for row, slot in rows.items()}
            goals |= {agent: given_to(agent, phase.slots[slot]) for agent, slot in assignment.items()}
        goals |= {agent: None for agent in takers if agent not in assignment}
        return Casting(goals, assignment)

    def announce(self, goals: Mapping[int, Goal | None], step: int, order: PhaseOrder | None) -> float:
        """Begin to tell the fleet of `goals` that take effect in `step`. Return the step that their claims have."""
        fleet = self._fleet
        claim_step = step + BY_PHASE
        self._announcement = [fleet.claim(agent, claim_step, goal) for agent, goal in goals.items()]
        if order:
            self._announcement.append(Claim(ClaimKind.PHASE, 0, claim_step, fleet.node, order.numbers()))
        return claim_step

    def _places(
        self, slots: Sequence[Goal], new_goals: Mapping[int, Goal | None], progress: Mapping[int, Progress], time: float
    ) -> Array:
        """Return the positions of the `slots` at a `time`, (m, 3).

        A leader on a moving reference is taken to keep to that. Any other counts as being where its plan ends, since
        its followers form up on it there, and do not wait for it to reach its goal.
        """
        fleet = self._fleet

        @functools.cache
        def motion_of(name: str, depth: int) -> Goal:
            if name not in fleet.index:
                return self.seen_objects.get(name) or self._object_motion(name, self.step)
            agent = fleet.index[name]
            course = course_of(new_goals.get(agent) or fleet.goals[agent])
            if agent in progress and not course.moves:
                return FixedPose(tuple(progress[agent].end.tolist()))
            return course.resolved(functools.partial(motion_of, depth=depth + 1)) if depth < MAX_CHAIN else course

        resolved = [course_of(slot).resolved(functools.partial(motion_of, depth=0)) for slot in slots]
        return np.array([slot.states(time)[POSITION] for slot in resolved])

    def _blocked(self, places: Array) -> list[int]:
        """Return the rows of the `places`, (m, 3), that an absent agent's vehicle is too near."""
        separation = self._fleet.problem.coupling.separation
        reach = BLOCKING_SEPARATIONS * (separation.largest_limit + separation.margin)
        wrecks = [self._written_off[agent] for agent in self.absent if self._written_off[agent]]
        return [row for row, place in enumerate(places) if any(math.dist(place, end) < reach for end in wrecks)]
