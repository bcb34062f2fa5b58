"""Reads the points of a trajectory from a table, as spreadsheets, scripts and this package's own runs save it.

The header is the first line that names the columns, and it shows the separator. Whatever stands above it is skipped.
"""

import csv
import functools
import io
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array, freeze
from budget_dmpc_ros.scenario.reading.attachments import TRAJECTORY, read_file
from budget_dmpc_ros.scenario.reading.document import decode
from budget_dmpc_ros.scenario.reading.keys import Key, format_value
from budget_dmpc_ros.scenario.schema.fields import MAX_QUATERNION_ERROR
from budget_dmpc_ros.scenario.schema.poses import MAX_WAYPOINTS, order_refusal_reason

POSITION_COLUMNS = ("time", "px", "py", "pz")
ATTITUDE_COLUMNS = ("qx", "qy", "qz", "qw")
BODY_COLUMNS = ("agent", "object")  # by which states.csv and objects.csv tell their bodies apart
MAX_LINES = 500_000  # of a file, with those of other bodies and the empty ones
MAX_LINE_LENGTH = 100_000  # characters
MAX_HEADER_LINE = 100
MAX_MAGNITUDE = 1e9  # as for any number in a scenario
MAX_LISTED_BODIES = 10

_SEPARATORS = ",;\t| "
_UNITS = {"time": ("s", "sec", "seconds"), "px": ("m",), "py": ("m",), "pz": ("m",)}
_HEADING = re.compile(r"#?\s*(\w+)\s*(?:[(\[]\s*(.*?)\s*[)\]])?")  # a name, and perhaps its unit in brackets
_OTHER_ATTITUDE = re.compile(
    r"(?:roll|pitch|yaw|heading|q_?[0-4wxyz]|(?:quat|quaternion|orientation)[._]?[wxyz])(?![a-z0-9])"
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_COMMENT = re.compile(r"#(?![A-Z#]\S*$)")  # but not a spreadsheet's error, such as #N/A or #REF!
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class _TableError(Exception):
    """A fault in a table, at a line that is counted from 1."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


class _Header(NamedTuple):
    """The header of a table: its line, its separator, its cells, and the place of each column that is used."""

    line: int
    separator: str
    cells: list[str]
    places: dict[str, int]


class _Row(NamedTuple):
    """One row of a table: its line, and the text of its time, its position and any attitude."""

    line: int
    cells: list[str]


class _Table(NamedTuple):
    """A file's header, its rows by the name of their body, and the numbers of the bodies that have been asked for."""

    header: _Header
    bodies: dict[str, list[_Row]]
    points: dict[str, Array]


class TrajectoryReader:
    """A reader of trajectory files that opens each only once, however many agents take their rows from it."""

    def __init__(self) -> None:
        self._tables: dict[str, _Table] = {}

    def read(self, path: str, name: str, key: Key) -> Array:
        """Return the rows of a file: (K, 4) of time, x, y and z, or (K, 8) with a unit quaternion as well.

        Args:
            path: The file.
            name: The agent whose rows are wanted, if the file holds those of several.
            key: The key that names the file, for error messages.
        """
        try:
            if path not in self._tables:
                self._tables[path] = _read_table(read_file(path, TRAJECTORY, key))
            table = self._tables[path]
            body = _choose_body(table, name)
            if body not in table.points:
                table.points[body] = _points(table.bodies[body], table.header.separator)
                table.bodies[body].clear()  # the table is cached, and its text is far larger than its numbers
        except _TableError as error:
            raise ScenarioError(f"{path}, {error}", key) from None
        return table.points[body]


def read_trajectory(path: str, name: str, key: Key) -> Array:
    """Return the rows of one file as it is now. The arguments are those of `TrajectoryReader.read`."""
    return TrajectoryReader().read(path, name, key)


@functools.lru_cache(maxsize=256)
def _read_table(data: bytes) -> _Table:
    """Split a file into its header and its rows."""
    text = decode(data).replace("\u2212", "-")  # the minus sign of a Nordic spreadsheet
    if "\0" in text:
        raise _TableError(1, "this is not a text file; save the sheet as CSV")
    lines = io.StringIO(text, newline=None).readlines()
    if len(lines) > MAX_LINES:
        raise _TableError(MAX_LINES + 1, f"the file has more than {MAX_LINES:,} lines, which is the limit")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise _TableError(number, f"this line has more than {MAX_LINE_LENGTH:,} characters, which is the limit")

    header = _find_header(lines)
    return _Table(header, _rows_by_body(lines, header), {})


def _choose_body(table: _Table, name: str) -> str:
    """Return the body whose rows the agent `name` takes: the only one, or else itself."""
    if len(table.bodies) == 1:
        return next(iter(table.bodies))
    if name not in table.bodies:
        listed = ", ".join(map(format_value, list(table.bodies)[:MAX_LISTED_BODIES]))
        message = f"the file has the rows of {listed}; keep only one body's rows, or give the agent that body's name"
        raise _TableError(table.header.line, message)
    return name


def _points(rows: list[_Row], separator: str) -> Array:
    """Return the numbers in one body's rows of a file."""
    points = np.array([_numbers(row) for row in rows])
    _check_decimal_marks(rows, separator)
    previous = None
    for row, time in zip(rows, points[:, 0].tolist(), strict=True):
        if reason := order_refusal_reason(time, previous):
            raise _TableError(row.line, reason)
        previous = time
    freeze(points)
    return points


def _split(lines: list[str], separator: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the cells of each row. The first of the `lines` is the file's `first_line`."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if any(cell.count("\n") and cell.count(separator) >= len(POSITION_COLUMNS) for cell in cells):
                raise _TableError(line, "a quotation mark is not closed, so the rows below are taken for one cell")
            yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise _TableError(line, f"this is not a row of a table ({error}); check its quotation marks") from None


def _find_header(lines: list[str]) -> _Header:
    """Return the first line that has all the columns of a position. Else the error is about the nearest miss."""
    nearest = _Header(1, ",", [], {})
    for line, text in enumerate(lines[:MAX_HEADER_LINE], 1):
        for separator in _SEPARATORS:
            _, cells = next(_split([text.strip("#\n ")], separator, line))
            places = {name: place for place, name, _ in _headings(cells)}
            header = _Header(line, separator, cells, places)
            if places.keys() >= set(POSITION_COLUMNS):
                _check_header(header)
                return header
            if len(places) > len(nearest.places):
                nearest = header

    missing = ", ".join(name for name in POSITION_COLUMNS if name not in nearest.places)
    found = f"the header has no column {missing}" if nearest.places else "there is no header with the right names"
    raise _TableError(nearest.line, f"{found}; name the columns time, px, py, pz, and perhaps qx, qy, qz, qw")


def _headings(cells: list[str]) -> Iterator[tuple[int, str, str]]:
    """Yield the place, the name and the unit of each of a header's `cells` that names a column which is used."""
    for place, cell in enumerate(cells):
        match = _HEADING.fullmatch(cell.lower())
        if match and match[1] in (*POSITION_COLUMNS, *ATTITUDE_COLUMNS, *BODY_COLUMNS):
            yield place, match[1], match[2] or ""


def _check_header(header: _Header) -> None:
    """Refuse a repeated column, a unit that is not SI, a part of a quaternion, and attitudes in another form."""
    for place, name, unit in _headings(header.cells):
        if place != header.places[name]:
            raise _TableError(header.line, f"there are two columns named {name}; keep one")
        if unit and name in _UNITS and unit not in _UNITS[name]:
            raise _TableError(header.line, f"{name} is in {format_value(unit)}; convert it to {_UNITS[name][0]}")

    missing = [name for name in ATTITUDE_COLUMNS if name not in header.places]
    if 0 < len(missing) < len(ATTITUDE_COLUMNS):
        raise _TableError(
            header.line, f"the header has no column {', '.join(missing)}; give qx, qy, qz and qw, or none"
        )
    for cell in header.cells if missing else ():
        if _OTHER_ATTITUDE.match(cell.lower()):
            cure = "give the attitude as qx, qy, qz and qw, or remove the column"
            raise _TableError(header.line, f"the column {format_value(cell)} would be ignored; {cure}")


def _rows_by_body(lines: list[str], header: _Header) -> dict[str, list[_Row]]:
    """Return the rows below the header, by the name of their body. That is empty if no column gives it."""
    places = [header.places[column] for column in POSITION_COLUMNS + ATTITUDE_COLUMNS if column in header.places]
    body_place = next((header.places[column] for column in BODY_COLUMNS if column in header.places), None)
    width = max(place for place, cell in enumerate(header.cells, 1) if cell)
    named_width = len(header.cells) if header.separator != "," else width  # a sheet may have a column without a name

    bodies: dict[str, list[_Row]] = {}
    for line, cells in _split(lines[header.line :], header.separator, header.line + 1):
        if not any(cells) or _COMMENT.match(cells[0]) or cells == header.cells:
            continue
        if any(map(_NUMBER.fullmatch, cells[named_width:])):
            cure = "if its numbers have decimal commas, save the file with semicolons"
            raise _TableError(line, f"this row has more values than the header has columns, {width}; {cure}")
        cells += [""] * (width - len(cells))
        body = "" if body_place is None else cells[body_place]
        row = _Row(line, [cells[place] for place in places])
        has_pose = any(row.cells[1:])  # states.csv has none for a vehicle that was not measured
        if not has_pose and _NUMBER.fullmatch(row.cells[0]):
            continue
        if not bodies and _is_units_row(row):
            continue
        bodies.setdefault(body, []).append(row)
        if len(bodies[body]) > MAX_WAYPOINTS:
            raise _TableError(line, f"more than {MAX_WAYPOINTS:,} points, which is the limit")

    if not bodies:
        raise _TableError(header.line, "there are no points below the header")
    return bodies


def _is_units_row(row: _Row) -> bool:
    """Return whether a row only says that the time and the position are in SI units."""
    units = [cell.strip("()[] ").lower() for cell in row.cells]
    return all(unit in _UNITS[column] for column, unit in zip(POSITION_COLUMNS, units, strict=False))


def _numbers(row: _Row) -> list[float]:
    """Return the values of a row, with any quaternion normalised."""
    values = []
    for column, cell in zip(POSITION_COLUMNS + ATTITUDE_COLUMNS, row.cells, strict=False):
        if not cell:
            raise _TableError(row.line, f"{column} has no value")
        if not _NUMBER.fullmatch(cell):
            message = f"{column} must be a plain number, without a unit or thousands marks, not {format_value(cell)}"
            raise _TableError(row.line, message)
        value = float(cell.replace(",", "."))
        if abs(value) > MAX_MAGNITUDE:
            cure = "; it counts from when the goal is given, so subtract the first time" if column == "time" else ""
            raise _TableError(row.line, f"{column} must be within ±{MAX_MAGNITUDE:g}, not {format_value(cell)}{cure}")
        values.append(value)

    position, quaternion = values[:4], values[4:]
    length = math.hypot(*quaternion)
    if quaternion and abs(length - 1) > MAX_QUATERNION_ERROR:
        raise _TableError(row.line, f"the quaternion must have length 1, not {length:.3g}; no rotation is 0, 0, 0, 1")
    return position + [component / length for component in quaternion]


def _check_decimal_marks(rows: list[_Row], separator: str) -> None:
    """Refuse a table in which a comma or a point could be a thousands mark, and not the decimal one."""
    commas = [(row.line, cell) for row in rows for cell in row.cells if "," in cell]
    if not commas:
        return
    line, cell = commas[0]
    for row in rows:
        for other in row.cells:
            if "." in other:
                message = f"{other} has a point, and {cell} on line {line} a comma; use one mark, for decimals only"
                raise _TableError(row.line, message)
    if separator != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in commas):
        raise _TableError(line, f"the comma in {cell} may mark thousands or decimals; write numbers with a point")
