"""The short way to and from CDR. Messages whose texts and arrays are equally long are laid out alike: one `struct`.

A node sees the same few layouts in every sample. Whatever fits none is left to the caller's general codec.
"""

import functools
import operator
import struct
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

MOST_LAYOUTS = 2048  # that are remembered for one type
_LITTLE_ENDIAN, _TEXT, _TEXTS = b"\0\1\0\0", "string", "string[]"
_PYTHON = {_TEXT: str, _TEXTS: list}
_CODES = {"bool": "?", "float32": "f", "float64": "d"} | {
    f"{sign}int{bits}": code.upper() if sign else code
    for sign in ("", "u")
    for bits, code in ((8, "b"), (16, "h"), (32, "i"), (64, "q"))
}


def _layout(types: Sequence[str], lengths: Sequence[int]) -> struct.Struct:
    """Of a whole message. A text or an array is two items: its length, and its bytes."""
    text, place, left = "<4s", 0, iter(lengths)
    for kind in types:
        size = struct.calcsize(code := _CODES.get(kind, "I"))
        text += f"{(gap := -place % size)}x{code}"  # each number is aligned to its size
        place += gap + size
        if kind not in _CODES:
            size, length = struct.calcsize(_CODES.get(kind.removesuffix("[]"), "B")), next(left)
            text += f"{(gap := -place % size if length else 0)}x{length * size}s"
            place += gap + length * size
    return struct.Struct(text)


class _Stencil:
    """Reads the messages of one layout."""

    def __init__(self, types: Sequence[str], lengths: Sequence[int]) -> None:
        self._unpack, self._marks = _layout(types, lengths).unpack_from, (_LITTLE_ENDIAN, *lengths)
        self._texts, self._lists, self._arrays = list[int](), list[int](), list[tuple[int, np.dtype]]()
        marks, places, empty, left = [0], list[int](), list[np.ndarray](), iter(lengths)
        for field, kind in enumerate(types):
            if kind not in _CODES:
                marks.append(field + len(marks))
            places.append(field + len(marks))
            length = 0 if kind in _CODES else next(left)
            if kind in (_TEXT, _TEXTS):
                (self._texts if kind == _TEXT else self._lists).append(field)
            elif length:
                self._arrays.append((field, np.dtype(kind[:-2])))
            elif kind not in _CODES:  # all share one, since it holds nothing that could change
                empty.insert(0, np.empty(0, kind[:-2]))
                places[-1] = -len(empty)
        self._marked, self._fields, self._empty = operator.itemgetter(*marks), operator.itemgetter(*places), (*empty,)

    def read(self, data: bytes) -> list[Any] | None:
        items = self._unpack(data)
        if self._marked(items) != self._marks:
            return None
        fields = [*self._fields(items + self._empty)]
        for field in self._texts:
            if fields[field][-1]:
                return None
            fields[field] = fields[field][:-1].decode()
        for field, kind in self._arrays:
            fields[field] = np.frombuffer(bytearray(fields[field]), kind)
        for field in self._lists:
            fields[field] = []
        return fields


class Stencils:
    """Those of one message type, whose fields have these ROS `types`. Lists of texts must be empty to fit any."""

    def __init__(self, types: Sequence[str]) -> None:
        self._types, self._by_size = types, dict[int, deque[_Stencil]]()
        self._kinds = [None if kind in _CODES else _PYTHON.get(kind) or np.dtype(kind[:-2]) for kind in types]
        self._packer: Callable[..., Callable[..., bytes]] = functools.lru_cache(MOST_LAYOUTS)(
            lambda *lengths: _layout(types, lengths).pack
        )

    def write(self, fields: Sequence[Any]) -> bytes | None:
        """The serialised message of those `fields`, if it fits a stencil."""
        parts = self._parts(fields)
        return parts and self._packer(*parts[1])(*parts[0])

    def read(self, data: bytes) -> list[Any] | None:
        """The fields of a serialised message, if it is laid out like one that was given to `learn`."""
        for stencil in self._by_size.get(len(data), ()):
            if fields := stencil.read(data):
                return fields
        return None

    def learn(self, fields: Sequence[Any], data: bytes) -> None:
        """The general codec has found those `fields` in `data`."""
        if data.startswith(_LITTLE_ENDIAN) and (parts := self._parts(fields)):
            if len(self._by_size) >= MOST_LAYOUTS:
                self._by_size.clear()
            self._by_size.setdefault(len(data), deque(maxlen=8)).appendleft(_Stencil(self._types, parts[1]))

    def _parts(self, fields: Sequence[Any]) -> tuple[list[Any], list[int]] | None:
        """The items of the layout, and the lengths that choose it."""
        items, lengths = list[Any]([_LITTLE_ENDIAN]), []
        for value, kind in zip(fields, self._kinds, strict=True):
            if kind is None:
                items.append(value)
                continue
            if kind is str:
                length = len(data := value.encode()) + 1
            elif not (length := len(value)):
                data = b""
            elif kind is list or value.dtype != kind or value.ndim != 1:
                return None
            else:
                data = value.tobytes()
            items += length, data
            lengths.append(length)
        return items, lengths
