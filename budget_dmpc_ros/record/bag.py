"""run.mcap: every packet and verdict as ROS 2 messages, in the order of the samples."""

import functools
import struct
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, cast

from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from budget_dmpc_ros.certificate.packets import Packet, Truth, state_rows
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.screen import is_truth_well_formed
from budget_dmpc_ros.record.committed_file import CommittedFile

_MAGIC = b"\x89MCAP0\r\n"
# A DataEnd record, a Footer without a summary, and the magic: the least that ends a valid file.
_TAIL = struct.pack("<BQI", 0x0F, 4, 0) + struct.pack("<BQQQI", 0x02, 20, 0, 0, 0) + _MAGIC


class BagWriter:
    """After each `commit` the file is a valid MCAP without an index; `finish` adds the index."""

    def __init__(self, path: Path) -> None:
        self.spool = CommittedFile(path, _TAIL)
        self._writer = Writer(cast(IO[bytes], self.spool), chunk_size=4 << 20)
        self._writer.start(profile="ros2", library="budget_dmpc_ros")
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}

    def declare(self, topic: str, type_name: str, definition: str) -> None:
        """Open a channel for `topic`."""
        if type_name not in self._schemas:
            self._schemas[type_name] = self._writer.register_schema(type_name, "ros2msg", definition.encode())
        self._channels[topic] = self._writer.register_channel(
            f"/{topic}", "cdr", self._schemas[type_name], {"offered_qos_profiles": ""}
        )

    def write(self, topic: str, data: bytes, nanoseconds: int) -> None:
        """Add a serialised message to a declared topic."""
        self._writer.add_message(self._channels[topic], nanoseconds, data, nanoseconds)

    def write_packet(self, packet: Packet, nanoseconds: int) -> None:
        """Add a packet to its topic."""
        kind = type(packet)
        topic = codec.topic(kind, packet.sender)
        if topic not in self._channels:
            self.declare(topic, codec.type_name(kind), codec.definition(kind))
        self.write(topic, codec.encode(packet), nanoseconds)

    def commit(self) -> None:
        """Put everything so far on disk."""
        self._writer.flush()
        self.spool.commit()

    def finish(self) -> None:
        """Add the index."""
        self.commit()
        self._writer.finish()
        self.spool.commit(last=True)


def _decoder(stored: Schema) -> Callable[[bytes], Packet] | None:
    """For one of the package's own types, in the form that the record's release gave it."""
    kind = codec.PACKET_TYPES.get(stored.name)
    return kind and functools.partial(codec.decode, kind, fields=codec.stored_field_count(kind, stored.data.decode()))


class BagReader:
    """Iterates over a record's frames, one in memory at a time. Afterwards `damage` says if the file ended early."""

    def __init__(self, path: Path, index: Mapping[str, int], objects: int) -> None:
        self._path, self._index, self._objects, self.damage = path, index, objects, ""

    def packets(self) -> Iterator[Packet]:
        """Every packet of the package's own types, as far as the file can be read."""
        schemas: dict[int, Callable[[bytes], Packet] | None] = {}
        channels: dict[int, Callable[[bytes], Packet] | None] = {}
        try:
            stream = self._path.open("rb")
        except OSError as error:
            raise RecordError(f"cannot read {self._path}: {error.strerror}") from error
        with stream:
            if not _MAGIC.startswith(stream.peek()[: len(_MAGIC)]):
                raise RecordError(f"{self._path} is not an MCAP file")
            records = StreamReader(stream, validate_crcs=True).records
            while True:
                try:
                    record = next(records, None)
                    if isinstance(record, Schema):
                        schemas[record.id] = _decoder(record)
                    elif isinstance(record, Channel):
                        channels[record.id] = schemas.get(record.schema_id)
                    decode = channels.get(record.channel_id) if isinstance(record, Message) else None
                    packet = decode(record.data) if decode and isinstance(record, Message) else None
                except Exception as error:  # each of the container's libraries has its own errors for damaged bytes
                    self.damage = (
                        f"{self._path.name} is cut off or damaged at byte {stream.tell()} ({type(error).__name__})"
                    )
                    return
                if record is None:
                    return
                if packet:
                    yield packet

    def __iter__(self) -> Iterator[StepRecord]:
        """A frame opens with its Truth message. One that the damage may have cut short is given without its packets."""
        size, frame = len(self._index), None
        for packet in self.packets():
            if isinstance(packet, Truth):
                if frame:
                    yield frame
                frame = StepRecord.unknown(packet.step, size, self._objects)
                if is_truth_well_formed(packet, size, self._objects):
                    frame.states, frame.objects = state_rows(packet.states), state_rows(packet.objects)
            elif frame and packet.sender in self._index:
                frame.add(self._index[packet.sender], packet)
        if frame:
            yield frame.without_packets() if self.damage else frame
