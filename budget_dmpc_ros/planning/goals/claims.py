"""Claims: the statements about goals that agents put in their heartbeats, and that the sync node relays to all.

A packet holds its claims one after another, each as its kind, agent, step, author and size, and then that many numbers.
Of two claims of one kind about one agent, every node keeps that with the later step, or else the higher author. So the
nodes come to agree, in whatever order and however often the claims reach them.
"""

import functools
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array

HEADER_SIZE = 5

# Added to a step, these order the changes of goal within it. A timed change comes first, at the step itself.
BY_PHASE = 0.25
BY_REQUEST = 0.5
BEFORE_THE_RUN = -1.0  # the step of the scenario's first goals


class ClaimKind(IntEnum):
    """What a claim states. Kinds that are about the whole fleet have 0 as their agent."""

    GOAL = 0  # the agent has this goal from the step on; without numbers, it is to stop where it is
    PENDING = 1  # the agent has requested this goal; without numbers, it has withdrawn its request
    PHASE = 2  # a `PhaseOrder`: the phase that the fleet flies
    CALL = 3  # the sync node asks every agent for its progress
    PROGRESS = 4  # a `Progress`: how the agent fares with its goal
    WANT = 5  # the agent lacks pieces of some waypoints: their digest, and the pieces' numbers
    PIECE = 6  # one piece of some waypoints: their digest, the piece's number, and its rows


class Claim(NamedTuple):
    """One statement about goals.

    Attributes:
        kind: What it states.
        agent: The agent that it is about.
        step: When it was made, or takes effect.
        author: The agent that made it, or N for the sync node.
        numbers: Its contents.
    """

    kind: ClaimKind
    agent: int
    step: float
    author: int
    numbers: Array = NO_VALUES

    def supersedes(self, other: "Claim | None") -> bool:
        """Return whether this claim is to replace an `other` of its kind about its agent."""
        return other is None or (self.step, self.author) > (other.step, other.author)


class PhaseOrder(NamedTuple):
    """The contents of a `PHASE` claim. The phase's goals travel beside it, as `GOAL` claims of the same step.

    Attributes:
        number: The phase's place in the scenario, from 1. It is `SENT_PHASE` for one that came in flight.
        start: The step in which the phase begins. Slots may be assigned again later.
        absent: The agents that were left out, because they are written off.
    """

    number: int
    start: int
    absent: frozenset[int]

    @classmethod
    def of(cls, claim: Claim) -> "PhaseOrder":
        """Read a claim."""
        number, start, *absent = map(int, claim.numbers.tolist())
        return cls(number, start, frozenset(absent))

    def numbers(self) -> Array:
        """Return the contents as they are sent."""
        return np.array([self.number, self.start, *sorted(self.absent)], dtype=float)


SENT_PHASE = 0
PHASE_ORDER_SIZE = 2  # with nobody absent
PROGRESS_SIZE = 12  # of an agent that is not stuck
MAX_REASON_BYTES = 200


class Progress(NamedTuple):
    """The contents of a `PROGRESS` claim: one agent's account of one sample, for whoever directs a phase.

    Attributes:
        phase_step: The step of the newest `PHASE` claim that the agent has.
        goal_step: The step from which it has had the goal that the account is of.
        arrived: Whether it is at that goal.
        position_error: Its distance from the reference, in m.
        attitude_error: Its angle from the reference, in rad.
        end: The pose at which its plan ends, (7,).
        stuck: What blocks it, or an empty string.
    """

    phase_step: float
    goal_step: float
    arrived: bool
    position_error: float
    attitude_error: float
    end: Array
    stuck: str

    @classmethod
    def of(cls, claim: Claim) -> "Progress":
        """Read a claim."""
        phase_step, goal_step, arrived, position_error, attitude_error = claim.numbers[:5].tolist()
        end = claim.numbers[5:PROGRESS_SIZE]
        stuck = claim.numbers[PROGRESS_SIZE:].astype(np.uint8).tobytes().decode(errors="ignore")
        return cls(phase_step, goal_step, bool(arrived), position_error, attitude_error, end, stuck)

    def numbers(self) -> Array:
        """Return the contents as they are sent. Each byte of the text takes one number."""
        errors = self.position_error, self.attitude_error
        text = self.stuck.encode()[:MAX_REASON_BYTES]
        return np.array([self.phase_step, self.goal_step, self.arrived, *errors, *self.end, *text], dtype=float)


def pack_claims(claims: Iterable[Claim]) -> Array:
    """Return claims as the flat array that a packet holds."""
    parts: list[Array | tuple[float, ...]] = []
    for kind, agent, step, author, numbers in claims:
        parts += [(kind, agent, step, author, numbers.size), numbers]
    return np.concatenate(parts, dtype=float) if parts else NO_VALUES


def unpack_claims(packed: Array) -> tuple[Claim, ...]:
    """Return the claims in a packet's array of finite numbers. Their contents are read-only.

    Raises:
        ValueError: If the numbers do not divide into claims.
    """
    return _unpack(packed.astype(float, copy=False).tobytes())


@functools.lru_cache(maxsize=4)  # each packet is screened and then read, by every agent in a process
def _unpack(data: bytes) -> tuple[Claim, ...]:
    packed = np.frombuffer(data)
    claims = []
    begin = 0
    while begin < packed.size:
        kind, agent, step, author, size = packed[begin : begin + HEADER_SIZE].tolist()
        contents = begin + HEADER_SIZE
        begin = contents + int(size)
        if size < 0 or begin > packed.size or agent % 1 or author % 1 or size % 1:
            raise ValueError("a claim's header is impossible")
        claims.append(Claim(ClaimKind(kind), int(agent), step, int(author), packed[contents:begin]))
    return tuple(claims)
