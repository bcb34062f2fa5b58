"""Goals whose attitude is to point at something: a fixed point, or another body."""

from dataclasses import dataclass, field, replace

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal, MotionLookup, Times, joint_span


@dataclass(frozen=True)
class PointingGoal(Goal):
    """The base class of goals that follow another goal's positions, with the body's x axis on a point all the way.

    Attributes:
        course: The goal whose states it shares. Guidance replaces their attitudes.
    """

    course: Goal

    def states(self, times: Times) -> Array:
        return self.course.states(times)

    @property
    def initial_state(self) -> Array:
        return self.course.initial_state

    @property
    def moves(self) -> bool:
        return self.course.moves

    @property
    def is_tracked(self) -> bool:
        return self.course.is_tracked

    @property
    def span(self) -> tuple[float, float]:
        return self.course.span

    @property
    def end_time(self) -> float:
        return self.course.end_time

    @property
    def corner_times(self) -> tuple[float, ...]:
        return self.course.corner_times

    @property
    def leader(self) -> str:
        return self.course.leader

    @property
    def looks(self) -> bool:
        return True

    def given_at(self, time: float) -> Goal:
        return replace(self, course=self.course.given_at(time))

    def resolved(self, motion_of: MotionLookup) -> Goal:
        return replace(self, course=self.course.resolved(motion_of))


@dataclass(frozen=True)
class LookingAt(PointingGoal):
    """A goal of looking at a fixed point.

    Attributes:
        point: x y z, in metres.
    """

    point: tuple[float, ...]

    def look_points(self, times: Times) -> Array:
        return np.full((*np.shape(times), 3), self.point)


@dataclass(frozen=True)
class LookingAtBody(PointingGoal):
    """A goal of looking at the centre of an agent's vehicle, or of an object.

    Attributes:
        body: Its name.
        target: Its motion: as the scenario foresees it, or as an agent knows it once the goal is resolved. It is not
            compared.
    """

    body: str
    target: Goal = field(compare=False, repr=False)

    def look_points(self, times: Times) -> Array:
        return self.target.states(times)[..., POSITION]

    @property
    def span(self) -> tuple[float, float]:
        return joint_span(self.course, self.target)

    @property
    def end_time(self) -> float:
        return max(self.course.end_time, self.target.end_time)

    @property
    def look_body(self) -> str:
        return self.body

    def resolved(self, motion_of: MotionLookup) -> Goal:
        return replace(self, course=self.course.resolved(motion_of), target=motion_of(self.body))


def course_of(goal: Goal) -> Goal:
    """Return the goal that gives a `goal` its positions, without whatever it looks at."""
    return goal.course if isinstance(goal, PointingGoal) else goal
