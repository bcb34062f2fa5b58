"""Markers, transforms and paths as the CDR bytes of their standard ROS 2 messages, without ROS.

Points are copied straight from arrays. A general serialiser needs an object for each, which costs a run more than its
planning does.
"""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array

MARKER_ARRAY, TF_MESSAGE = "visualization_msgs/msg/MarkerArray", "tf2_msgs/msg/TFMessage"
Colour = tuple[float, float, float, float]

_ADD, _DELETE = 0, 2
_XYZ = "float64 x, float64 y, float64 z"
_FIELDS = {
    "visualization_msgs/MarkerArray": "visualization_msgs/Marker[] markers",
    "visualization_msgs/Marker": (
        "int32 ARROW=0, int32 CUBE=1, int32 SPHERE=2, int32 CYLINDER=3, int32 LINE_STRIP=4, int32 LINE_LIST=5, "
        "int32 CUBE_LIST=6, int32 SPHERE_LIST=7, int32 POINTS=8, int32 TEXT_VIEW_FACING=9, int32 MESH_RESOURCE=10, "
        "int32 TRIANGLE_LIST=11, int32 ARROW_STRIP=12, int32 ADD=0, int32 MODIFY=0, int32 DELETE=2, "
        "int32 DELETEALL=3, std_msgs/Header header, string ns, int32 id, int32 type, int32 action, "
        "geometry_msgs/Pose pose, geometry_msgs/Vector3 scale, std_msgs/ColorRGBA color, "
        "builtin_interfaces/Duration lifetime, bool frame_locked, geometry_msgs/Point[] points, "
        "std_msgs/ColorRGBA[] colors, string texture_resource, sensor_msgs/CompressedImage texture, "
        "visualization_msgs/UVCoordinate[] uv_coordinates, string text, string mesh_resource, "
        "visualization_msgs/MeshFile mesh_file, bool mesh_use_embedded_materials"
    ),
    "visualization_msgs/UVCoordinate": "float32 u, float32 v",
    "visualization_msgs/MeshFile": "string filename, uint8[] data",
    "sensor_msgs/CompressedImage": "std_msgs/Header header, string format, uint8[] data",
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "geometry_msgs/TransformStamped": (
        "std_msgs/Header header, string child_frame_id, geometry_msgs/Transform transform"
    ),
    "geometry_msgs/Transform": "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": f"{_XYZ}, float64 w",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "std_msgs/ColorRGBA": "float32 r, float32 g, float32 b, float32 a",
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
}


class Shape(IntEnum):
    """Values of a marker's `type`."""

    CUBE = 1
    SPHERE = 2
    LINE_STRIP = 4
    LINE_LIST = 5
    SPHERE_LIST = 7
    TEXT = 9
    TRIANGLE_LIST = 11


class Marker(NamedTuple):
    """`layer` and `number` are the message's `ns` and `id`. `colours` has a row for each of the `points`, or none.

    A marker that is not `shown` deletes its predecessor.
    """

    layer: str
    number: int
    shape: Shape
    size: float
    colour: Colour
    pose: Sequence[float] = (0, 0, 0, 0, 0, 0, 1)
    points: Array = NO_POINTS
    colours: Array = NO_POINTS
    text: str = ""
    shown: bool = True


class _Stream:
    """Little-endian CDR. Every value is aligned to its own size, counted from the end of the 4-byte preamble."""

    def __init__(self, frame: str, nanoseconds: int) -> None:
        self.data = bytearray(b"\0\1\0\0")
        self.header = struct.pack("<iI", *divmod(nanoseconds, 10**9)) + _string(frame)

    def put(self, alignment: int, data: bytes) -> None:
        if data:
            self.data += bytes((4 - len(self.data)) % alignment) + data


def _string(text: str) -> bytes:
    """Padded to 4 bytes, since in these messages a string is always followed by a number at least that wide."""
    data = text.encode()
    return struct.pack("<I", len(data) + 1) + data + bytes(4 - len(data) % 4)


_EMPTY, _ZERO = _string(""), bytes(4)
_NO_TEXTURE = _EMPTY + bytes(8) + _EMPTY + _EMPTY + _ZERO + _ZERO
_NO_MESH = _EMPTY + _EMPTY + _ZERO + b"\0"
_LOOKS = struct.Struct("<10d4f12xI")  # pose, scale, colour, no lifetime or frame lock, and the number of points


def encode_markers(frame: str, nanoseconds: int, markers: Sequence[Marker]) -> bytes:
    """A visualization_msgs/MarkerArray."""
    stream = _Stream(frame, nanoseconds)
    stream.put(4, struct.pack("<I", len(markers)))
    for layer, number, shape, size, colour, pose, points, colours, text, shown in markers:
        kind = struct.pack("<3i", number, shape, _ADD if shown else _DELETE)
        stream.put(4, stream.header + _string(layer) + kind)
        # For text, rviz2 reads scale.x as the width of a space.
        stream.put(8, _LOOKS.pack(*pose, size / 3 if text else size, size, size, *colour, len(points)))
        stream.put(8, points.astype("<f8", copy=False).tobytes())
        painted = struct.pack("<I", len(colours)) + colours.astype("<f4").tobytes()
        stream.put(4, painted + _NO_TEXTURE + _string(text) + _NO_MESH)
    return bytes(stream.data)


def encode_transforms(frame: str, nanoseconds: int, poses: dict[str, Array]) -> bytes:
    """A tf2_msgs/TFMessage, from the pose x y z qx qy qz qw of each child frame."""
    stream = _Stream(frame, nanoseconds)
    stream.put(4, struct.pack("<I", len(poses)))
    for child, pose in poses.items():
        stream.put(4, stream.header + _string(child))
        stream.put(8, struct.pack("<7d", *pose.tolist()))
    return bytes(stream.data)


def encode_path(frame: str, nanoseconds: int, poses: Array, interval: float) -> bytes:
    """A nav_msgs/Path whose `poses` are `interval` seconds apart."""
    stream = _Stream(frame, nanoseconds)
    stream.put(4, stream.header + struct.pack("<I", len(poses)))
    for stage, pose in enumerate(poses.tolist()):
        stream.put(4, _Stream(frame, nanoseconds + round(stage * interval * 1e9)).header)
        stream.put(8, struct.pack("<7d", *pose))
    return bytes(stream.data)


def definition(type_name: str) -> str:
    """The ros2msg schema of `MARKER_ARRAY` or `TF_MESSAGE`, with every type that it uses."""
    names = [type_name.replace("/msg/", "/")]
    for name in names:  # which grows as it is read
        used = dict.fromkeys(field.split()[0].removesuffix("[]") for field in _FIELDS[name].split(", "))
        names += [kind for kind in used if kind in _FIELDS and kind not in names]
    first, *rest = (_FIELDS[name].replace(", ", "\n") + "\n" for name in names)
    return first + "".join(f"{'=' * 80}\nMSG: {name}\n{text}" for name, text in zip(names[1:], rest, strict=True))
