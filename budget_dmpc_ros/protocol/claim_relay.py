"""The sync node's part in the fleet's goals: it passes the newest claims on to every agent."""

from collections.abc import Iterable

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.planning.goals.claims import Claim, ClaimKind

MAX_PIECE_NUMBERS = 4200  # in one release: four whole pieces, or 34 kB


class ClaimRelay:
    """The part of the barrier server that keeps the newest claim of each kind about each agent.

    A claim is relayed until `MEMORY` samples after it was last heard. A piece of waypoints, or a request for pieces,
    is relayed once.
    """

    def __init__(self) -> None:
        self._claims: dict[tuple[ClaimKind, int], Claim] = {}
        self._heard_steps: dict[tuple[ClaimKind, int], int] = {}
        self._wants: dict[int, Claim] = {}  # by agent
        self._pieces: dict[tuple[float, ...], Claim] = {}  # by digest and number

    def record(self, claims: Iterable[Claim], step: int) -> None:
        """Take in claims that were sent in `step`."""
        for claim in claims:
            key = claim.kind, claim.agent
            known = self._claims.get(key)
            if claim.kind == ClaimKind.PIECE:
                self._pieces[tuple(claim.numbers[:2].tolist())] = claim
            elif claim.kind == ClaimKind.WANT:
                self._wants[claim.agent] = claim
            elif known is None or not known.supersedes(claim):
                self._claims[key] = claim
                self._heard_steps[key] = step

    def current(self, step: int) -> list[Claim]:
        """Return all the claims that stand in `step`."""
        for key in [key for key, heard_step in self._heard_steps.items() if heard_step < step - MEMORY]:
            del self._claims[key], self._heard_steps[key]
        return [*self._claims.values(), *self._wants.values(), *self._pieces.values()]

    def release(self, step: int) -> list[Claim]:
        """Return the claims for the release of `step`. If there are too many pieces, the senders take turns."""
        pieces = list(self._pieces.values())
        self._pieces = {}
        claims = self.current(step)
        self._wants = {}

        room = MAX_PIECE_NUMBERS
        first = step % max(len(pieces), 1)
        for piece in pieces[first:] + pieces[:first]:
            if piece.numbers.size <= room:
                room -= piece.numbers.size
                claims.append(piece)
        return claims
