"""Reads YAML, as people and their editors write it, into plain values that remember their lines. Writes it back too.

PyYAML only tokenises here. Its own loader reads `1e-5` as text and `no` as false, keeps the last of two repeated
keys, and sets no limit on nesting.
"""

import codecs
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import Key

MAX_BYTES = 4 * 2**20
MAX_VALUES = 200_000
MAX_DEPTH = 32

# UTF-32's marks come first, since the little-endian one begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\ufffd"  # the replacement character, which stands for bytes that could not be decoded
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_INTEGER = re.compile(r"[-+]?[0-9](?:_?[0-9]){0,99}\Z")
_FLOAT = re.compile(r"[-+]?(?:[0-9](?:_?[0-9])*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\Z")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|Inf|INF|nan|NaN|NAN)\Z")
_KEYWORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = ("!", "str", "int", "float", "bool", "null", "map", "seq")
_TOO_MANY = f"more than {MAX_VALUES:,} values once aliases are expanded, which is the limit"
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which is the limit"


class DocumentError(ScenarioError):
    """An error in the text of a YAML document, which cannot be read as values.

    Attributes:
        line: The line of the error, counted from 1.
    """

    def __init__(self, message: str, key: Key = (), line: int = 1) -> None:
        super().__init__(message, key)
        self.line = line


class _LocatedDict(dict[str, Any]):
    """A parsed YAML mapping that remembers the line of each key, for error messages."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


class _LocatedList(list[Any]):
    """A parsed YAML sequence that remembers the line of each entry, by its index, for error messages."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[int, int] = {}


def decode(raw: bytes) -> str:
    """Return the text of a file. Bytes of a legacy code page become a mark, which `parse` allows in comments only."""
    text = raw.decode(_encoding_of(raw), errors="replace")
    return text.rstrip("\x1a\x00")  # an old end-of-file character, or padding


def _encoding_of(raw: bytes) -> str:
    """Tell a file's encoding from its byte-order mark, or from a zero byte in its first character."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def parse(text: str) -> Any:
    """Return the value of the one YAML document in a text. Aliases share their values; `expand` separates them."""
    # Text pasted from a page brings no-break spaces and typeset minus signs.
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
    text = _UNPRINTABLE.sub(_UNREADABLE, text)
    try:
        return _YamlReader(text).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> DocumentError:
    """Reword PyYAML's error, with its line and the likeliest cure."""
    lines = text.splitlines() or [""]
    reported_line = error.problem_mark.line + 1 if error.problem_mark else 1
    line = min(reported_line, len(lines))

    message = f"not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line + 1 < line:
        message += f" ({error.context} that starts on line {error.context_mark.line + 1})"

    if re.match(r"[ -]*\t", lines[line - 1]):
        cure = "indent with spaces, not tabs"
    elif lines[line - 1].startswith("```"):
        cure = "remove the Markdown fences"
    else:
        cure = "check indentation, brackets, and the space after `:`"
    return DocumentError(f"{message}; {cure}", line=line)


def line_of(document: Any, key: Key) -> int:
    """Return the line of a key in a parsed document, or that of the nearest key above it which is there."""
    line = 1
    node = document
    for part in key:
        if part not in getattr(node, "lines", ()):
            break
        line = node.lines[part]
        node = node[part]
    return line


def expand(value: Any) -> Any:
    """Return a copy made of dicts, lists and scalars, in which no two places share a value.

    Raises if the copy would be too large or too deep, or if it would hold a value that no file could.
    """
    count = 0

    def copy(item: Any, key: Key) -> Any:
        nonlocal count
        count += 1
        if count > MAX_VALUES or len(key) > MAX_DEPTH:
            raise ScenarioError(_TOO_MANY if count > MAX_VALUES else _TOO_DEEP, key[:1])
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if item is None or type(item) in (float, int, str, bool):
            return item
        if isinstance(item, BaseModel):
            item = item.model_dump(warnings=False)
        if isinstance(item, Mapping):
            if not all(isinstance(name, str) for name in item):
                raise ScenarioError("keys must be text", key)
            return {str(name): copy(entry, (*key, name)) for name, entry in item.items()}
        if isinstance(item, list | tuple | range):
            return [copy(entry, (*key, index)) for index, entry in enumerate(item)]
        raise ScenarioError(f"a {type(item).__name__} cannot be a setting; give numbers, text, lists or mappings", key)

    return copy(value, ())


def _line(event: Any) -> int:
    """Return the line, counted from 1, on which a parser's event begins."""
    return event.start_mark.line + 1


def _error_at(event: Any, message: str, key: Key) -> DocumentError:
    return DocumentError(message, key, _line(event))


class _YamlReader:
    """A builder of values from PyYAML's stream of parser events, with limits on their number and their depth.

    It reads the scalars of YAML 1.2, and the merge key `<<` of YAML 1.1. Each method is given the key of the value
    that it reads, for its error messages.
    """

    def __init__(self, text: str) -> None:
        self._parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)(text)
        self._anchors: dict[str, Any] = {}
        self._count = 0

    def document(self) -> Any:
        """Return the value of the only document that is not empty, or None if there is no such document."""
        found = None
        for event in self._events_until(yaml.StreamEndEvent):
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self._value(event, ())
            if value is None:
                continue
            if found is not None:
                raise _error_at(event, "a second document starts here; a file holds one scenario", ())
            found = value
        return found

    def _events_until(self, end: type) -> Iterator[Any]:
        """Yield the parser's next events, up to one of the type `end`, which is dropped."""
        event = self._parser.get_event()
        while not isinstance(event, end):
            yield event
            event = self._parser.get_event()

    def _count_values(self, count: int, event: Any, key: Key) -> None:
        """Count more values, and raise if there are then too many."""
        self._count += count
        if self._count > MAX_VALUES:
            raise _error_at(event, _TOO_MANY, key[:1])

    def _value(self, event: Any, key: Key) -> Any:
        """Read the value that begins with an event."""
        self._count_values(1, event, key)
        if len(key) > MAX_DEPTH:
            raise _error_at(event, _TOO_DEEP, key[:1])

        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error_at(event, f"*{event.anchor} needs a complete &{event.anchor} above it", key)
            return self._anchors[event.anchor]
        if event.tag and event.tag.removeprefix(_TAG) not in _PLAIN_TAGS:
            raise _error_at(event, f"the tag {event.tag!r} is not supported; write a plain value", key)

        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(key)
        else:
            value = self._sequence(key)

        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _scalar(self, event: Any, key: Key) -> Any:
        """Read a text, a number, a boolean or null."""
        text = event.value
        if _UNREADABLE in text:
            raise _error_at(event, "this is not UTF-8 text; save the file as UTF-8", key)

        is_tagged_as_text = event.tag in ("!", f"{_TAG}str")
        is_quoted = event.style and not event.tag
        if is_tagged_as_text or is_quoted:
            return text
        if _FLOAT.match(text):
            return int(text) if _INTEGER.match(text) else float(text)
        if _NOT_FINITE.match(text):
            return float(text.replace(".", ""))
        return _KEYWORDS.get(text, text)

    def _sequence(self, key: Key) -> _LocatedList:
        """Read the entries of a list, whose start has been read."""
        items = _LocatedList()
        for index, event in enumerate(self._events_until(yaml.SequenceEndEvent)):
            items.lines[index] = _line(event)
            items.append(self._value(event, (*key, index)))
        return items

    def _mapping(self, key: Key) -> _LocatedDict:
        """Read the entries of a mapping, whose start has been read. Its own keys win over those that `<<` merges."""
        entries = _LocatedDict()
        merged = []
        for event in self._events_until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise _error_at(event, "a key must be a plain word", key)
            name = event.value
            if name in entries:
                message = f"this key is repeated; it is also on line {entries.lines[name]}. Keep one"
                raise _error_at(event, message, (*key, name))

            value = self._value(self._parser.get_event(), (*key, name))
            if name == "<<" and not event.style:
                merged += self._merge_sources(value, event, key)
            else:
                entries[name] = value
                entries.lines[name] = _line(event)

        for source in merged:
            for name in source:
                if name not in entries:
                    entries[name] = source[name]
                    entries.lines[name] = source.lines[name]
        return entries

    def _merge_sources(self, value: Any, event: Any, key: Key) -> list[_LocatedDict]:
        """Return the mappings that the value of a `<<` names, and count their entries as values."""
        sources = value if isinstance(value, list) else [value]
        for source in sources:
            if not isinstance(source, _LocatedDict):
                raise _error_at(event, "<< takes a mapping or a list of mappings, as in `<<: *base`", key)
            self._count_values(len(source) + 1, event, key)
        return sources


class _YamlWriter(yaml.SafeDumper):
    """A YAML dumper that writes no aliases, and quotes any text that YAML 1.1 or `parse` would not read as text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_YamlWriter.add_implicit_resolver(f"{_TAG}float", _FLOAT, list("-+.0123456789"))
_YamlWriter.add_implicit_resolver(f"{_TAG}float", _NOT_FINITE, list("-+."))


def write(values: Mapping[str, Any]) -> str:
    """Return YAML that `parse` reads back exactly. Keys keep their order, and innermost collections take one line."""
    return yaml.dump(values, Dumper=_YamlWriter, sort_keys=False, default_flow_style=None, width=116)
