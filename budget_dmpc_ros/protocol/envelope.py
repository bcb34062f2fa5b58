"""The bytes of msg/Envelope.msg, which holds other messages as theirs."""

import struct
from typing import NamedTuple

from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.errors import RecordError

FROM_SYNC = 2**16 - 1
KINDS: tuple[type[Packet], ...] = Shift, Budget, PostSolve, Release, Status
BUNDLE = 255  # the kind of an envelope that holds others, one after another
_CDR, _HEAD = b"\0\1\0\0", struct.Struct("<4sQHB?I")


class Envelope(NamedTuple):
    """`kind` is a number of `KINDS`."""

    run_id: int
    sender: int
    kind: int
    data: bytes
    listening: bool = False

    def sealed(self) -> bytes:
        """The serialised message."""
        run_id, sender, kind, data, listening = self
        return _HEAD.pack(_CDR, run_id, sender, kind, listening, len(data)) + data


def _read(message: bytes, start: int) -> tuple[Envelope, int]:
    if (first := start + _HEAD.size) <= len(message):
        cdr, run_id, sender, kind, listening, size = _HEAD.unpack_from(message, start)
        if cdr[:2] == _CDR[:2] and first + size <= len(message) and (kind < len(KINDS) or kind == BUNDLE):
            return Envelope(run_id, sender, kind, message[first : first + size], listening), first + size
    raise RecordError(f"{len(message)} bytes are not an Envelope message")


def opened(message: bytes) -> Envelope:
    """A serialised envelope of one packet."""
    if (envelope := _read(message, 0)[0]).kind == BUNDLE:
        raise RecordError("it is a bundle")
    return envelope


def unbundled(message: bytes) -> list[Envelope]:
    """Those in a serialised bundle."""
    (bundle, _), start, envelopes = _read(message, 0), 0, []
    while start < len(bundle.data):
        envelope, start = _read(bundle.data, start)
        if envelope.kind in (BUNDLE, KINDS.index(Release)):
            raise RecordError("a bundle holds something other than an agent's packets")
        envelopes.append(envelope)
    return envelopes
