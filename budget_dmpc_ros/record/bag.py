"""The writing and reading of run.mcap, which holds every packet as a ROS 2 message, in the order of the steps."""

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

_Decoder = Callable[[bytes], Packet]

_CHUNK_SIZE = 4 << 20  # bytes
_MAGIC = b"\x89MCAP0\r\n"

# The least that ends a valid MCAP file: a DataEnd record, a Footer without a summary, and the magic.
_DATA_END = struct.pack("<BQI", 0x0F, 4, 0)
_FOOTER = struct.pack("<BQQQI", 0x02, 20, 0, 0, 0)
_TRAILER = _DATA_END + _FOOTER + _MAGIC


class BagWriter:
    """The writer of a run's MCAP bag, which stays readable if the process is killed.

    After each `commit` the file is a valid MCAP without an index. `finish` adds the index.
    """

    def __init__(self, path: Path) -> None:
        self._file = CommittedFile(path, _TRAILER)
        self._writer = Writer(cast(IO[bytes], self._file), chunk_size=_CHUNK_SIZE)
        self._writer.start(profile="ros2", library="budget_dmpc_ros")
        self._schema_ids: dict[str, int] = {}
        self._channel_ids: dict[str, int] = {}

    def declare(self, topic: str, type_name: str, definition: str) -> None:
        """Open a channel for a topic, given its ROS type and the text of that type's definition."""
        if type_name not in self._schema_ids:
            self._schema_ids[type_name] = self._writer.register_schema(type_name, "ros2msg", definition.encode())
        self._channel_ids[topic] = self._writer.register_channel(
            f"/{topic}", "cdr", self._schema_ids[type_name], {"offered_qos_profiles": ""}
        )

    def write(self, topic: str, data: bytes, nanoseconds: int) -> None:
        """Add a serialised message to a declared topic."""
        self._writer.add_message(self._channel_ids[topic], nanoseconds, data, nanoseconds)

    def write_packet(self, packet: Packet, nanoseconds: int) -> None:
        """Add a packet to its topic, which is declared if need be."""
        kind = type(packet)
        topic = codec.topic(kind, packet.sender)
        if topic not in self._channel_ids:
            self.declare(topic, codec.type_name(kind), codec.definition(kind))
        self.write(topic, codec.encode(packet), nanoseconds)

    def commit(self) -> None:
        """Put everything so far on disk."""
        self._writer.flush()
        self._file.commit()

    def finish(self) -> None:
        """Put everything on disk, and add the index."""
        self.commit()
        self._writer.finish()
        self._file.commit(last=True)

    def close(self) -> None:
        """Close the file. Whatever has not been committed is lost."""
        self._file.close()


class BagReader:
    """The reader of a run's MCAP bag. Iterating over it gives the record of each step, one in memory at a time.

    Attributes:
        damage: Why the file could not be read to its end, once the reading has got that far. Otherwise empty.
    """

    def __init__(self, path: Path, index: Mapping[str, int], objects: int) -> None:
        """Prepare to read a file, given each agent's `index` by name, and the number of `objects`."""
        self.damage = ""
        self._path = path
        self._index = index
        self._object_count = objects

    def packets(self) -> Iterator[Packet]:
        """Yield every message of the package's own types, as far as the file can be read."""
        try:
            stream = self._path.open("rb")
        except OSError as error:
            raise RecordError(f"cannot read {self._path}: {error.strerror}") from error

        with stream:
            if not _MAGIC.startswith(stream.peek()[: len(_MAGIC)]):
                raise RecordError(f"{self._path} is not an MCAP file")
            try:
                yield from _decode_packets(StreamReader(stream, validate_crcs=True))
            except Exception as error:  # each of the container's libraries has its own errors for damaged bytes
                cause = type(error).__name__
                self.damage = f"{self._path.name} is cut off or damaged at byte {stream.tell()} ({cause})"

    def __iter__(self) -> Iterator[StepRecord]:
        """Yield the step records, each of which opens with its Truth message.

        A step record that damage to the file may have cut short is given without its packets.
        """
        frame = None
        for packet in self.packets():
            if isinstance(packet, Truth):
                if frame:
                    yield frame
                frame = self._open_frame(packet)
            elif frame and packet.sender in self._index:
                frame.add(self._index[packet.sender], packet)
        if frame:
            yield frame.without_packets() if self.damage else frame

    def _open_frame(self, truth: Truth) -> StepRecord:
        """Return a step record with only the true states. They are unknown if the message is malformed."""
        fleet_size = len(self._index)
        frame = StepRecord.unknown(truth.step, fleet_size, self._object_count)
        if is_truth_well_formed(truth, fleet_size, self._object_count):
            frame.states = state_rows(truth.states)
            frame.objects = state_rows(truth.objects)
        return frame


def _decode_packets(reader: StreamReader) -> Iterator[Packet]:
    """Yield the messages of the package's own types, and skip the rest."""
    schema_decoders: dict[int, _Decoder | None] = {}
    channel_decoders: dict[int, _Decoder | None] = {}
    for record in reader.records:
        if isinstance(record, Schema):
            schema_decoders[record.id] = _decoder(record)
        elif isinstance(record, Channel):
            channel_decoders[record.id] = schema_decoders.get(record.schema_id)
        elif isinstance(record, Message):
            decode = channel_decoders.get(record.channel_id)
            if decode:
                yield decode(record.data)


def _decoder(schema: Schema) -> _Decoder | None:
    """Return the decoder of a stored type, in the form that the record's release gave it. None if it is not ours."""
    kind = codec.PACKET_TYPES.get(schema.name)
    if kind is None:
        return None
    return functools.partial(codec.decode, kind, fields=codec.stored_field_count(kind, schema.data.decode()))
