"""The short way to and from CDR agrees with the library that it stands in for."""

import dataclasses

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from budget_dmpc_ros.certificate.packets import Budget
from budget_dmpc_ros.protocol import codec, stencils

NAME = "some/msg/Message"


class Library:
    def __init__(self, kind):
        self.store = get_typestore(Stores.EMPTY)
        self.store.register(get_types_from_msg(text := codec.definition(kind), NAME))
        self.types = [line.split()[0] for line in text.splitlines() if line.partition("#")[0].strip()]

    def write(self, fields, little_endian=True):
        return bytes(self.store.serialize_cdr(self.store.types[NAME](*fields), NAME, little_endian=little_endian))

    def read(self, data):
        message = self.store.deserialize_cdr(data, NAME)
        return [getattr(message, field.name) for field in dataclasses.fields(message)][: len(self.types)]


def drawn(types, random):
    def value(kind):
        if kind.startswith("string"):
            return [] if kind.endswith("[]") else "".join(random.choice(list("aρ"), random.integers(9)))
        numbers = random.integers(100, size=random.integers(4) if kind.endswith("[]") else 1)
        return numbers.astype(kind[:-2]) if kind.endswith("[]") else numbers.astype(kind).item()

    return [value(kind) for kind in types]


def assert_alike(fields, expected):
    np.testing.assert_equal(fields, expected)
    assert [getattr(field, "dtype", type(field)) for field in fields] == [
        getattr(field, "dtype", type(field)) for field in expected
    ]


@pytest.mark.parametrize("kind", codec.KINDS.values())
def test_every_layout_is_written_and_read_as_by_the_library(kind):
    library, random = Library(kind), np.random.default_rng(0)
    short = stencils.Stencils(library.types)
    for _ in range(100):
        data = library.write(fields := drawn(library.types, random))
        assert short.write(fields) == data
        if (guess := short.read(data)) is not None:  # many are as long as an earlier one
            assert_alike(guess, fields)
        short.learn(fields, data)
        assert_alike(short.read(data), fields)


@pytest.mark.parametrize("kind", codec.KINDS.values())
def test_damaged_bytes_fit_a_stencil_only_if_the_library_reads_them_alike(kind):
    library, random = Library(kind), np.random.default_rng(1)
    short, data = stencils.Stencils(library.types), library.write(fields := drawn(library.types, random))
    short.learn(fields, data)
    fitted = []
    for place in range(len(data)):
        damaged = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        if (read := short.read(damaged)) is not None:
            assert_alike(read, library.read(damaged))
        fitted.append(read is not None)
    assert any(fitted) and not all(fitted)


def test_big_endian_messages_are_left_to_the_library():
    fields = [1, 2, "sc1", 3, 0.5, np.ones(2), np.empty(0)]
    for little_endian in (True, False, False, True):
        packet = codec.decode(Budget, Library(Budget).write(fields, little_endian))
        np.testing.assert_equal(dataclasses.astuple(packet), fields)


@pytest.mark.parametrize("fields", [(np.ones(2, "f4"), []), (np.ones((2, 2)), []), (np.ones(2), ["text"])])
def test_arrays_of_another_type_or_shape_and_lists_of_texts_fit_none(fields):
    assert stencils.Stencils(["float64[]", "string[]"]).write(fields) is None


def test_old_layouts_are_forgotten(monkeypatch):
    monkeypatch.setattr(stencils, "MOST_LAYOUTS", 4)
    short = stencils.Stencils(["uint8", "float64[]"])
    messages = [short.write([1, np.ones(size)]) for size in range(6)]
    for size, data in enumerate(messages):
        short.learn([1, np.ones(size)], data)
    assert short.read(messages[0]) is None and short.read(messages[-1])[1].size == 5
