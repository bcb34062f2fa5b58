"""Odometry and wrenches as the CDR bytes of their standard messages, which rclpy takes far longer to convert."""

import functools
import math
import struct
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array

_ODOMETRY, _WRENCH = "7d288x6d288x", "6d"  # what follows the frames' names; the covariances are zero


@functools.lru_cache(maxsize=64)
def _layout(order: str, lengths: tuple[int, ...], body: str) -> struct.Struct:
    """A stamp, names of those `lengths`, and the `body`. Each number is aligned to its size, after four bytes."""
    text = f"{order}4siI"
    for length in lengths:
        text += f"{-struct.calcsize(text) % 4}xI{length}s"
    return struct.Struct(f"{text}{(4 - struct.calcsize(text)) % 8}x{body}")


def _packed(seconds: float, names: Sequence[str], body: str, values: Sequence[float]) -> bytes:
    texts = [name.encode() + b"\0" for name in names]
    head = [part for text in texts for part in (len(text), text)]
    layout = _layout("<", tuple(head[::2]), body)
    return layout.pack(b"\0\1\0\0", *divmod(round(seconds * 1e9), 10**9), *head, *values)


def _unpacked(data: bytes, count: int, body: str) -> tuple[float, list[str], Sequence[float]]:
    """Of a message with so many names. One that is damaged has no stamp, and holds NaN."""
    try:
        order, place, lengths = "<" if data[1] & 1 else ">", 12, []
        for _ in range(count):
            lengths.append(length := struct.unpack_from(f"{order}I", data, place)[0])
            place += 4 + length + -length % 4
        _, whole, nanoseconds, *rest = _layout(order, tuple(lengths), body).unpack_from(data)
    except (struct.error, IndexError):
        return 0.0, [""] * count, [math.nan] * 13
    names = [text[:-1].decode(errors="replace") for text in rest[1 : 2 * count : 2]]
    return whole + 1e-9 * nanoseconds, names, rest[2 * count :]


def encode_odometry(state: Array, seconds: float, frame: str, body: str, body_twist: bool = True) -> bytes:
    """A nav_msgs/Odometry. The linear velocity is in the frame of the `body`, or else in the world's."""
    row = state.tolist()
    velocity = so3.unrotate(_unit(row[ATTITUDE]), row[VELOCITY]) if body_twist else row[VELOCITY]
    return _packed(seconds, (frame, body), _ODOMETRY, row[POSITION] + row[ATTITUDE] + velocity + row[RATE])


def decode_odometry(data: bytes, body_twist: bool) -> tuple[float, Array, str, str]:
    """The stamp, the state, its frame and the body's."""
    seconds, (frame, body), values = _unpacked(data, 2, _ODOMETRY)
    attitude, velocity = values[3:7], values[7:10]
    if body_twist and math.isfinite(sum(values)):
        x, y, z, w = _unit(attitude)
        velocity = so3.unrotate((x, y, z, -w), velocity)
    return seconds, np.array([*values[:3], *velocity, *attitude, *values[10:]]), frame, body


def encode_wrench(wrench: Array, seconds: float, frame: str) -> bytes:
    """A geometry_msgs/WrenchStamped."""
    return _packed(seconds, (frame,), _WRENCH, [part + 0.0 for part in wrench.tolist()])


def decode_wrench(data: bytes) -> tuple[float, Array]:
    """The stamp, and the force and torque."""
    seconds, _, values = _unpacked(data, 1, _WRENCH)
    return seconds, np.array(values[:6])


def _unit(attitude: Sequence[float]) -> Sequence[float]:
    length = math.hypot(*attitude)
    return [part / length for part in attitude] if length else (0.0, 0.0, 0.0, 1.0)
