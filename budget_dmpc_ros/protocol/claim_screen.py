"""Validates the claims in a heartbeat or a release."""

import functools

import numpy as np

from budget_dmpc_ros.certificate.validation import check_numbers
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.claims import (
    MAX_REASON_BYTES,
    PHASE_ORDER_SIZE,
    PROGRESS_SIZE,
    Claim,
    ClaimKind,
    unpack_claims,
)
from budget_dmpc_ros.planning.goals.encoding import goal_numbers_refusal_reason
from budget_dmpc_ros.planning.goals.waypoint_store import MAX_WANTED_PIECES, PIECE_POINTS, ROW_SIZE, UNIT_TOLERANCE

MAX_NUMBERS_PER_AGENT = 400  # more than all the claims about one agent can take
MAX_OTHER_NUMBERS = 5000  # for the pieces, and the claims about the whole fleet
MAX_LEAD = 2500  # samples by which a claim may be ahead of its packet, as is a phase with many trajectories


def claims_refusal_reason(packed: Array, step: int, agents: int, objects: int) -> str:
    """Return what is wrong with the claims of a packet of `step`, among so many agents and objects, or ""."""
    limit = MAX_OTHER_NUMBERS + MAX_NUMBERS_PER_AGENT * agents
    if packed.size > limit:
        return f"its claims hold {packed.size} numbers, and the limit is {limit}"
    return check_numbers(packed, packed.size) or _refusal_reason(packed.astype(float).tobytes(), step, agents, objects)


@functools.lru_cache(maxsize=4)  # every agent in a process screens the same release
def _refusal_reason(data: bytes, step: int, agents: int, objects: int) -> str:
    try:
        claims = unpack_claims(np.frombuffer(data))
    except ValueError:
        return "its numbers do not divide into claims"

    for claim in claims:
        if not (0 <= claim.agent < agents and 0 <= claim.author <= agents):
            return "it makes a claim about an unknown agent"
        if claim.step > step + MAX_LEAD:
            return f"a claim for step {claim.step:g} is impossible in step {step}"
        if claim.kind not in (ClaimKind.GOAL, ClaimKind.PENDING):
            if not _has_proper_contents(claim, agents):
                return f"a claim of the kind {claim.kind.name} is impossible"
        elif claim.numbers.size and (reason := goal_numbers_refusal_reason(claim.numbers, agents + objects)):
            return reason
    return ""


def _has_proper_contents(claim: Claim, agents: int) -> bool:
    """Return whether the numbers of a claim that holds no goal are as many as its kind has, and in their ranges."""
    numbers = claim.numbers
    match claim.kind:
        case ClaimKind.PHASE:
            is_sized = PHASE_ORDER_SIZE <= numbers.size <= PHASE_ORDER_SIZE + agents
            return is_sized and numbers.min() >= 0 and numbers[PHASE_ORDER_SIZE:].max(initial=0) < agents
        case ClaimKind.PROGRESS:
            is_sized = PROGRESS_SIZE <= numbers.size <= PROGRESS_SIZE + MAX_REASON_BYTES
            text = numbers[PROGRESS_SIZE:].tolist()
            attitude = numbers[PROGRESS_SIZE - 4 : PROGRESS_SIZE]
            return (
                is_sized and all(0 <= byte < 256 for byte in text) and abs(float(norm(attitude)) - 1) <= UNIT_TOLERANCE
            )
        case ClaimKind.WANT:
            return 1 <= numbers.size <= 1 + MAX_WANTED_PIECES
        case ClaimKind.PIECE:
            points, remainder = divmod(numbers.size - 2, ROW_SIZE)
            return 1 <= points <= PIECE_POINTS and not remainder and numbers[1] >= 0
    return not numbers.size
