"""Markers, transforms and paths as serialised ROS 2 messages. It uses rosbags' definitions, so it needs no ROS."""

import functools
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from budget_dmpc_ros.geometry.vectors import NO_POINTS, Array, norm

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
PATH = "nav_msgs/msg/Path"
Colour = tuple[float, float, float, float]  # red, green, blue and opacity

ORIGIN = (0, 0, 0, 0, 0, 0, 1)  # as a pose x y z qx qy qz qw

_NO_BYTES = np.empty(0, np.uint8)
_MIN_SEGMENT_LENGTH = 1e-6  # m


class MarkerType(IntEnum):
    """The shapes that an rviz marker can have, with the values of the message's `type` field."""

    CUBE = 1
    SPHERE = 2
    LINE_STRIP = 4
    LINE_LIST = 5
    SPHERE_LIST = 7
    TEXT = 9
    TRIANGLE_LIST = 11


class Marker(NamedTuple):
    """One shape, list of shapes or label for rviz to draw: the fields of a visualization_msgs/Marker that we use.

    Attributes:
        layer: The message's `ns`, by which a viewer switches markers on and off.
        number: The message's `id` within the layer.
        shape: The message's `type`.
        size: A side, a diameter, a line's width or a text's height, in metres.
        colour: That of the whole marker.
        pose: x y z qx qy qz qw.
        points: The points of a list or a strip, (P, 3).
        colours: A colour for each point, (P, 4), or none.
        text: That of a label.
        shown: If false, the marker deletes its predecessor.
    """

    layer: str
    number: int
    shape: MarkerType
    size: float
    colour: Colour
    pose: Sequence[float] = ORIGIN
    points: Array = NO_POINTS
    colours: Array = NO_POINTS
    text: str = ""
    shown: bool = True


def point_marker(
    layer: str,
    shape: MarkerType,
    size: float,
    colour: Colour,
    points: Array,
    colours: Array | None = None,
    number: int = 0,
) -> Marker:
    """Return a marker of many points, (..., 3), or its deletion if there are none."""
    return Marker(
        layer,
        number,
        shape,
        size,
        colour,
        points=points.reshape(-1, 3),
        colours=NO_POINTS if colours is None else colours.reshape(-1, 4),
        shown=points.size > 0,
    )


def line_segments(paths: Array) -> Array:
    """Return both ends of each chord of some paths, (n, K, 3), as (S, 6). Unknown and empty chords are left out."""
    starts = paths[:, :-1]
    ends = paths[:, 1:]
    is_drawn = norm(ends - starts) > _MIN_SEGMENT_LENGTH
    return np.concatenate([starts[is_drawn], ends[is_drawn]], axis=1)


def encode_markers(frame: str, nanoseconds: int, markers: Sequence[Marker]) -> bytes:
    """Serialise a visualization_msgs/MarkerArray."""
    header = _header(frame, nanoseconds)
    return _encode(MARKER_ARRAY, markers=[_marker(header, marker) for marker in markers])


def encode_transforms(frame: str, nanoseconds: int, poses: dict[str, Array]) -> bytes:
    """Serialise a tf2_msgs/TFMessage, from the pose x y z qx qy qz qw of each child frame."""
    header = _header(frame, nanoseconds)
    transforms = []
    for child, pose in poses.items():
        translation = _type("geometry_msgs/msg/Vector3")(*pose[:3])
        rotation = _type("geometry_msgs/msg/Quaternion")(*pose[3:])
        transform = _type("geometry_msgs/msg/Transform")(translation, rotation)
        transforms.append(_type("geometry_msgs/msg/TransformStamped")(header, child, transform))
    return _encode(TF_MESSAGE, transforms=transforms)


def encode_path(frame: str, nanoseconds: int, poses: Array, interval: float) -> bytes:
    """Serialise a nav_msgs/Path whose `poses`, (K, 7), are `interval` seconds apart."""
    stamped = []
    for stage, pose in enumerate(poses.tolist()):
        header = _header(frame, nanoseconds + round(stage * interval * 1e9))
        stamped.append(_type("geometry_msgs/msg/PoseStamped")(header, _pose(pose)))
    return _encode(PATH, header=_header(frame, nanoseconds), poses=stamped)


def definition(type_name: str) -> str:
    """Return the ros2msg schema of a standard message, with every type that it uses."""
    schema, _ = _store().generate_msgdef(type_name, ros_version=2)
    return schema


@functools.cache
def _store() -> Typestore:
    """Load the standard messages. It takes a tenth of a second, so it waits until something is drawn."""
    return get_typestore(Stores.ROS2_JAZZY)


@functools.cache
def _type(name: str) -> Any:
    return _store().types[name]


def _encode(type_name: str, **fields: Any) -> bytes:
    return bytes(_store().serialize_cdr(_type(type_name)(**fields), type_name))


def _header(frame: str, nanoseconds: int) -> Any:
    stamp = _type("builtin_interfaces/msg/Time")(*divmod(nanoseconds, 10**9))
    return _type("std_msgs/msg/Header")(stamp, frame)


def _pose(pose: Sequence[float]) -> Any:
    position = _type("geometry_msgs/msg/Point")(*pose[:3])
    orientation = _type("geometry_msgs/msg/Quaternion")(*pose[3:])
    return _type("geometry_msgs/msg/Pose")(position, orientation)


class _PointSequence:
    """A marker's points as rosbags reads them, without an object for each.

    A picture has thousands of points, and making and collecting their objects would take as long as serialising them.
    rosbags needs only the length, and is done with each item before it asks for the next. So one Point serves for all.
    """

    def __init__(self, points: Array) -> None:
        self._columns = points.T.tolist()
        self._length = len(points)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Any]:
        point = _type("geometry_msgs/msg/Point")(0.0, 0.0, 0.0)
        for point.x, point.y, point.z in zip(*self._columns, strict=True):
            yield point


class _ColourSequence(_PointSequence):
    """A marker's colours as rosbags reads them, with one ColorRGBA that serves for all."""

    def __iter__(self) -> Iterator[Any]:
        colour = _type("std_msgs/msg/ColorRGBA")(0.0, 0.0, 0.0, 0.0)
        for colour.r, colour.g, colour.b, colour.a in zip(*self._columns, strict=True):
            yield colour


def _marker(header: Any, marker: Marker) -> Any:
    marker_type = _type("visualization_msgs/msg/Marker")
    width = marker.size / 3 if marker.text else marker.size  # for text, rviz2 reads scale.x as the width of a space
    return marker_type(
        header=header,
        ns=marker.layer,
        id=marker.number,
        type=marker.shape,
        action=marker_type.ADD if marker.shown else marker_type.DELETE,
        pose=_pose(marker.pose),
        scale=_type("geometry_msgs/msg/Vector3")(width, marker.size, marker.size),
        color=_type("std_msgs/msg/ColorRGBA")(*marker.colour),
        points=_PointSequence(marker.points) if len(marker.points) else (),
        colors=_ColourSequence(marker.colours) if len(marker.colours) else (),
        text=marker.text,
        **_unused_marker_fields(),
    )


@functools.cache
def _unused_marker_fields() -> dict[str, Any]:
    """Return the fields of a marker that lasts for ever, and has no texture or mesh."""
    return {
        "lifetime": _type("builtin_interfaces/msg/Duration")(0, 0),
        "frame_locked": False,
        "texture_resource": "",
        "texture": _type("sensor_msgs/msg/CompressedImage")(_header("", 0), "", _NO_BYTES),
        "uv_coordinates": [],
        "mesh_resource": "",
        "mesh_file": _type("visualization_msgs/msg/MeshFile")("", _NO_BYTES),
        "mesh_use_embedded_materials": False,
    }
