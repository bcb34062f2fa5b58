"""Packets to and from CDR, the bytes of a ROS 2 message. The graph and the record share it, and it needs no ROS."""

import dataclasses
import functools
from typing import Any, cast

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from budget_dmpc_ros.certificate.packets import (
    Arrival,
    Budget,
    Health,
    Order,
    Packet,
    PostSolve,
    Release,
    Shift,
    Status,
    Truth,
)
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.resources import share_dir

# An agent's topics are below its name; the others are the formation's.
AGENT_TOPICS: dict[type[Packet], str] = {
    Shift: "pre_solve/shift",
    Budget: "pre_solve/budget",
    PostSolve: "post_solve",
    Status: "status",
}
SHARED_TOPICS: dict[type[Packet], str] = {
    Arrival: "sync/arrival",
    Release: "sync/release",
    Truth: "truth",
    Order: "order",
    Health: "health",
}
KINDS = {f"budget_dmpc_ros/msg/{kind.__name__}": kind for kind in (*AGENT_TOPICS, *SHARED_TOPICS)}
_NAMES = {kind: name for name, kind in KINDS.items()}
_FIELDS = {kind: [field.name for field in dataclasses.fields(kind)] for kind in _NAMES}


def type_name(kind: type[Packet]) -> str:
    """The ROS type of a packet class."""
    return _NAMES[kind]


def topic(kind: type[Packet], sender: str = "") -> str:
    """The topic of a packet, relative to the formation's namespace."""
    return SHARED_TOPICS[kind] if kind in SHARED_TOPICS else f"{sender}/{AGENT_TOPICS[kind]}"


def inbox(node: str) -> str:
    """The topic on which an agent, or the recorder, is sent envelopes."""
    return f"{node}/inbox"


def definition(kind: type[Packet]) -> str:
    """The text of the message's definition."""
    return (share_dir() / "msg" / f"{kind.__name__}.msg").read_text(encoding="utf-8")


def _field_lines(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.partition("#")[0].strip()]


def fields_in(kind: type[Packet], stored: str) -> int | None:
    """How many fields a record's `stored` definition has, if it is of an earlier release that had fewer."""
    count = len(_field_lines(stored))
    return count if count < len(_FIELDS[kind]) else None


@functools.cache
def _store(name: str, fields: int | None) -> Typestore:
    """Return a type store that reads the first `fields` of one message type straight into its packet class."""
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("\n".join(_field_lines(definition(KINDS[name]))[:fields]), name))
    store.types[name] = cast(Any, KINDS[name])
    return store


def prepare() -> None:
    """Generate every kind's serialiser now, and not when its first packet is due."""
    for name in KINDS:
        _store(name, None).get_msgdef(name)


def encode(packet: Packet) -> bytes:
    """Serialise a packet."""
    name = _NAMES[type(packet)]
    return bytes(_store(name, None).serialize_cdr(packet, name))


def decode(kind: type[Packet], data: bytes, fields: int | None = None) -> Packet:
    """Return the packet in a serialised message, which may hold only the first `fields`. It is not yet screened."""
    name = _NAMES[kind]
    return cast(Packet, _deserialise(_store(name, fields), name, data))


def _deserialise(store: Typestore, name: str, data: bytes) -> Any:
    writable = memoryview(bytearray(data))  # the arrays are views of it
    try:
        return store.deserialize_cdr(writable, name)
    except Exception as error:  # the library reports damaged bytes by whatever they happen to break
        raise RecordError(f"{len(data)} bytes are not a valid {name.rpartition('/')[2]} message") from error
