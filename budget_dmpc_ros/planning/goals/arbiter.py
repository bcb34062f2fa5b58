"""Decides on the goals that one agent is sent in flight, and follows each request to its outcome."""

import itertools
import math

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, at_rest, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.claims import BEFORE_THE_RUN, BY_REQUEST, Claim, ClaimKind
from budget_dmpc_ros.planning.goals.fleet import FleetGoals
from budget_dmpc_ros.planning.goals.kinds import goal_through, make_goal
from budget_dmpc_ros.planning.goals.ledger import LIFETIME
from budget_dmpc_ros.planning.goals.refusals import (
    goal_refusal_note,
    goal_refusal_reason,
    pose_refusal_reason,
    refusal_note,
)
from budget_dmpc_ros.planning.goals.requests import Request, RequestState
from budget_dmpc_ros.planning.goals.streams.pose_stream import PoseStream
from budget_dmpc_ros.planning.goals.streams.streamed_pose import StreamedPose

# Samples for which a request is shown to the others before it is taken, so that two agents never take one goal.
NOTICE_SAMPLES = 2
# Seconds for which a request that conflicts may wait for the others' requests, as when two agents are told to swap.
GRACE_SECONDS = 1.0
AFTER_AN_ORDER = 0.125  # steps after an order to stop, from which the place where the agent stops counts as its goal

REPLACED = "a later goal has replaced it"


class GoalArbiter:
    """The judge of one agent's requests for goals. At most one request is pending, and one flying.

    A pose, an orbit or a goal that names another body is taken once the others have had notice, unless it conflicts
    with their goals. Any other trajectory, or a stream, conflicts with nothing, and is taken in the next sample.

    Args:
        fleet: The fleet's goals, as this agent knows them.
        stream: Follows streamed poses. None where plans do not end at rest.
        sample_time: In s.
        plane_height: The z of a planar vehicle, in m. Otherwise None.

    Attributes:
        refusal: The note on the last goal that was sent, if that was refused and the agent has had none since.
    """

    def __init__(
        self, fleet: FleetGoals, stream: PoseStream | None, *, sample_time: float, plane_height: float | None
    ) -> None:
        self.refusal = ""
        self._fleet = fleet
        self._agent = fleet.node
        self._stream = stream
        self._sample_time = sample_time
        self._plane_height = plane_height
        self._grace_samples = math.ceil(GRACE_SECONDS / sample_time)
        self._ids = itertools.count(1)
        self._step = 0
        self._notes: list[str] = []

        self._pending: Request | None = None
        self._pending_goal: Goal | None = None  # None if the pending request is a stream's
        self._pending_since = 0
        self._pending_until = 0  # the first step in which it may be taken
        self._streamed_state = fleet.states[self._agent]  # at rest at the last pose that was part of a stream
        self._announced_step = -math.inf  # in which a request was last shown to the others
        self._refused_goal: Goal | None = None
        self._flying: Request | None = None
        self._goal_step = fleet.steps[self._agent]  # of the agent's goal, as this arbiter last saw or set it
        self._is_following_stream = False
        self._must_stop = False

    @property
    def is_pending(self) -> bool:
        """Whether the agent has been asked for something that it has not begun on."""
        return self._pending is not None or self._must_stop

    @property
    def is_flying(self) -> bool:
        """Whether a request waits for `conclude` to give its outcome."""
        return self._flying is not None and not self._flying.is_over

    # Requests, which may come at any time.

    def request(self, goal: Goal) -> Request:
        """Ask for a `goal` of any kind. The goal that the agent already has, or is about to take, changes nothing."""
        reason = goal_refusal_reason(self._fleet.problem, self._agent, goal)
        if reason:
            return self.refuse(goal_refusal_note(goal, reason))
        if goal != self._refused_goal:  # a refused goal that is sent over and over stays refused
            self.refusal = ""
        if self._pending and goal == self._pending_goal:
            return self._pending
        is_leaving = self.is_pending or self._agent in self._fleet.stopping or self._fleet.announced_claim(self._agent)
        if is_leaving or goal != self._own:
            return self._add_pending(goal)

        if self._flying is None or self._flying.is_over:
            self._flying = Request(next(self._ids), RequestState.FLYING)
        return self._flying

    def request_pose(self, pose: Array, stamp: float | None, now: float) -> Request:
        """Ask for a `pose`, x y z qx qy qz qw: to rest there, or to follow it if it is part of a stream.

        `stamp` and `now` are as for `PoseStream.add`.
        """
        problem = self._fleet.problem
        reason = problem.limits[self._agent].terminal.goal_change_refusal or pose_refusal_reason(problem, pose)
        if reason:
            return self.refuse(refusal_note(pose, reason))
        state = at_rest(pose)
        if self._plane_height is not None:
            state = project_to_plane(state, self._plane_height)
        state[ATTITUDE] = so3.canonical(state[ATTITUDE])

        if stream := self._stream:
            is_repeat = stream.is_repeat(state[POSE])
            continues = self._is_streaming if is_repeat else stream.add(state[POSE], stamp, now)
            if continues:
                self._streamed_state = state
                return self._stream_request()
        return self.request(make_goal(state, problem.orbits))

    def refuse(self, note: str) -> Request:
        """Return a request that is refused at once. The `note` says what it was for, and why it is refused."""
        self.refusal = note
        self._refused_goal = None
        self._notes.append(note)
        return Request(next(self._ids), RequestState.REFUSED, note)

    def cancel(self, request: Request) -> None:
        """Withdraw a pending `request`. If it is flying, the agent brakes and stays where its plan ends."""
        if request.is_over:
            return
        request.end(RequestState.CANCELLED, "it was cancelled")
        if request is self._pending:
            self._pending = None
        elif request is self._flying:
            self._must_stop = True

    # Each sample.

    def advance(self, step: int, shift: Array) -> list[str]:
        """Take or refuse what is due in `step`, whose `shift` is (H + 1, 13). Return the notes on refusals."""
        self._step = step
        self._notice_other_changes()
        if self._must_stop:
            self._take(self._goal_at_end_of(shift), step + BY_REQUEST)
        elif self._agent in self._fleet.stopping:
            self._take(self._goal_at_end_of(shift), self._goal_step + AFTER_AN_ORDER)
        elif self._goal_step == BEFORE_THE_RUN and self._fleet.is_overdue(self._agent):
            # It has restarted, and its trajectory is on its way back. The scenario's goal would lead it astray.
            self._fleet.set_goal(self._agent, BEFORE_THE_RUN + AFTER_AN_ORDER, self._goal_at_end_of(shift))

        if self._pending:
            self._settle(self._pending, shift)
        if isinstance(self._own, StreamedPose) and self._goal_step < step + BY_REQUEST:
            self._follow_stream(self._own)
        elif self._own.leader and self._fleet.ledger.goals:
            self._leave_any_circle(shift)
        return self.take_notes()

    def take_notes(self) -> list[str]:
        """Return the notes on the refusals since the last call."""
        notes = self._notes
        self._notes = []
        return notes

    def claims(self) -> list[Claim]:
        """Return the claim that shows the pending request to the others, or that withdraws the last."""
        claim = Claim(ClaimKind.PENDING, self._agent, self._step, self._agent)
        if self._pending and self._pending_goal:
            self._announced_step = self._step
            return [claim._replace(numbers=self._fleet.codec.encode(self._pending_goal))]
        is_withdrawn = max(self._goal_step, self._step - LIFETIME) < self._announced_step
        return [claim] if is_withdrawn else []

    def conclude(self, arrived: bool, stuck: str, errors: tuple[float, float]) -> None:
        """Give the flying request the verdict of a sample, with the vehicle's distance and angle from its reference."""
        self._notice_other_changes()
        request = self._flying
        if request is None or request.is_over:
            return
        request.position_error, request.attitude_error = errors
        if arrived:
            request.end(RequestState.ARRIVED)
        elif stuck:
            request.end(RequestState.STUCK, stuck)

    @property
    def _own(self) -> Goal:
        return self._fleet.goals[self._agent]

    @property
    def _is_streaming(self) -> bool:
        """Whether the stream is what the agent was last asked to follow."""
        return self._pending_goal is None if self._pending else self._is_following_stream

    def _stream_request(self) -> Request:
        """Return the request that stands for the whole stream."""
        self.refusal = ""
        if not self._is_streaming or self._must_stop:
            return self._add_pending(None)
        request = self._pending or self._flying
        assert request is not None
        return request

    def _add_pending(self, goal: Goal | None) -> Request:
        """Replace any pending request. The notice does not begin again, or a run of poses would never be taken.

        A phase that has been announced is older than the request. So the request waits for it to begin, and for the
        step after, in which a cancelled phase stops its agents. Otherwise the phase would replace it.
        """
        announced = self._fleet.announced_claim(self._agent)
        self._pending_until = math.ceil(announced.step) if announced else 0
        if self._pending:
            self._pending.end(RequestState.PREEMPTED, REPLACED)
        else:
            self._pending_since = self._step
        self._pending = Request(next(self._ids))
        self._pending_goal = goal
        return self._pending

    def _settle(self, request: Request, shift: Array) -> None:
        """Take the pending `request` once its notice is over, or refuse it once its grace is over too."""
        if self._step < self._pending_until:
            return
        time = self._step * self._sample_time
        stream = self._stream
        if self._pending_goal is None and stream and not stream.can_be_followed(time):
            self._pending_goal = make_goal(self._streamed_state, None)

        goal = self._pending_goal
        waited = self._step - self._pending_since
        if goal is None:
            assert stream is not None
            goal = stream.follow(self._own, time)
        elif goal.leader or goal.look_body or not goal.is_tracked:
            if waited <= NOTICE_SAMPLES:
                return
            reason = self._fleet.refusal_reasons(self._fleet.requested_goals() | {self._agent: goal}).get(self._agent)
            if reason:
                if waited > NOTICE_SAMPLES + self._grace_samples:
                    self._refuse_pending(request, goal, reason)
                return

        is_stream = self._pending_goal is None
        self._take(goal.with_kept_attitude(shift[0, ATTITUDE]), self._step + BY_REQUEST)
        self._is_following_stream = is_stream
        if goal == self._refused_goal:
            self.refusal = ""
        request.state = RequestState.FLYING
        self._flying = request
        self._pending = None

    def _refuse_pending(self, request: Request, goal: Goal, reason: str) -> None:
        self.refusal = goal_refusal_note(goal, reason)
        self._refused_goal = goal
        self._notes.append(self.refusal)
        request.end(RequestState.REFUSED, self.refusal)
        self._pending = None

    def _follow_stream(self, present: StreamedPose) -> None:
        """Bring a stream's reference up to date. It ends at rest at the last pose, as it does after a restart."""
        stream = self._stream
        time = self._step * self._sample_time
        reference: Goal | None = None
        last_state = present.initial_state
        if stream and self._is_following_stream:
            if not stream.has_news:
                reference = stream.wait(present, time)
            elif stream.can_be_followed(time):
                reference = stream.follow(present, time)
            else:
                last_state = self._streamed_state

        if reference is None:
            reference = make_goal(last_state, None)
            self._is_following_stream = False
        if reference is not present:
            self._goal_step = self._step + BY_REQUEST
            self._fleet.take(self._goal_step, reference)

    def _leave_any_circle(self, shift: Array) -> None:
        """Stop, if this agent's goal was the last to join a circle of leaders. Only lost packets let one form."""
        fleet = self._fleet
        names = fleet.problem.coupling.names
        circle = [self._agent]
        while (leader := fleet.goals[circle[-1]].leader) in names and names.index(leader) not in circle:
            circle.append(names.index(leader))
        newest = max(circle, key=lambda agent: (fleet.steps[agent], agent))
        if leader != names[self._agent] or newest != self._agent:
            return

        self.refusal = f"gave up its goal, and stays where it is: {fleet.circle_reason(self._agent, {})}"
        self._notes.append(self.refusal)
        if self._flying:
            self._flying.end(RequestState.REFUSED, self.refusal)
        self._take(self._goal_at_end_of(shift), self._step + BY_REQUEST)

    def _notice_other_changes(self) -> None:
        """Pre-empt the flying request if a timed change or a phase has given the agent another goal."""
        goal_step = self._fleet.steps[self._agent]
        if goal_step != self._goal_step:
            self._goal_step = goal_step
            self.refusal = ""
            self._leave_goal()

    def _take(self, goal: Goal, step: float) -> None:
        self._leave_goal()
        self._goal_step = step
        self._fleet.take(step, goal)

    def _leave_goal(self) -> None:
        """Forget what belonged to the goal that the agent had."""
        self._must_stop = False
        self._is_following_stream = False
        if self._flying:
            self._flying.end(RequestState.PREEMPTED, REPLACED)

    def _goal_at_end_of(self, shift: Array) -> Goal:
        """Return the goal of staying where the `shift` ends: at rest, or on its orbit."""
        return goal_through(shift[-1], self._step + len(shift) - 1, self._fleet.problem.orbits)
