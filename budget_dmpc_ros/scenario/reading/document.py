"""YAML as people and their editors write it, read into plain values that remember their lines, and written back.

PyYAML only tokenises here. Its own loader reads `1e-5` as text and `no` as false, keeps the last of two repeated
keys, and sets no limit on nesting.
"""

import codecs
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import Key

MAX_BYTES = 4 * 2**20
MAX_VALUES = 200_000
MAX_DEPTH = 32

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\ufffd"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_INTEGER = re.compile(r"[-+]?[0-9](?:_?[0-9]){0,99}\Z")
_FLOAT = re.compile(r"[-+]?(?:[0-9](?:_?[0-9])*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\Z")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|Inf|INF|nan|NaN|NAN)\Z")
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_TAG = "tag:yaml.org,2002:"
_TOO_MANY = f"more than {MAX_VALUES:,} values once aliases are expanded, which is the limit"
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which is the limit"


class DocumentError(ScenarioError):
    """Text that cannot be read as values. `line` counts from 1."""

    def __init__(self, message: str, key: Key = (), line: int = 1) -> None:
        super().__init__(message, key)
        self.line = line


class _Map(dict[str, Any]):
    lines: dict[Any, int]


class _List(list[Any]):
    lines: dict[Any, int]


def decode(raw: bytes) -> str:
    """The text of a file. Bytes of a legacy code page become a mark, which `parse` allows in comments only."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return raw.decode(encoding, errors="replace").rstrip("\x1a\x00")


def parse(text: str) -> Any:
    """The one document in `text`. Aliases share their values; `expand` separates them."""
    # Text pasted from a page brings no-break spaces and typeset minus signs.
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
    text = _UNPRINTABLE.sub(_UNREADABLE, text)
    try:
        return _Reader(text).document()
    except yaml.MarkedYAMLError as error:
        lines = text.splitlines() or [""]
        line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
        message = f"not valid YAML: {error.problem}"
        if error.context_mark and error.context_mark.line + 1 < line:
            message += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        advice = "check indentation, brackets, and the space after `:`"
        if re.match(r"[ -]*\t", lines[line - 1]):
            advice = "indent with spaces, not tabs"
        elif lines[line - 1].startswith("```"):
            advice = "remove the Markdown fences"
        raise DocumentError(f"{message}; {advice}", line=line) from None


def line_of(document: Any, key: Key) -> int:
    """The line of `key` in a parsed document, or of the nearest key above it that is there."""
    line = 1
    for part in key:
        if part not in getattr(document, "lines", ()):
            break
        line, document = document.lines[part], document[part]
    return line


def expand(value: Any) -> Any:
    """A copy made of dicts, lists and scalars, in which no two places share a value."""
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
    return event.start_mark.line + 1


class _Reader:
    """Builds values from the parser's events, with the scalars of YAML 1.2 and the merge key of YAML 1.1."""

    def __init__(self, text: str) -> None:
        self._parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)(text)
        self._anchors: dict[str, Any] = {}
        self._count = 0

    def document(self) -> Any:
        found = None
        while not isinstance(event := self._parser.get_event(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, ())) is not None:
                if found is not None:
                    raise self._error("a second document starts here; a file holds one scenario", (), event)
                found = value
        return found

    @staticmethod
    def _error(message: str, key: Key, event: Any) -> DocumentError:
        return DocumentError(message, key, _line(event))

    def _value(self, event: Any, key: Key) -> Any:
        self._count += 1
        if self._count > MAX_VALUES or len(key) > MAX_DEPTH:
            raise self._error(_TOO_MANY if self._count > MAX_VALUES else _TOO_DEEP, key[:1], event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(f"*{event.anchor} needs a complete &{event.anchor} above it", key, event)
            return self._anchors[event.anchor]
        if event.tag and event.tag.removeprefix(_TAG) not in ("!", "str", "int", "float", "bool", "null", "map", "seq"):
            raise self._error(f"the tag {event.tag!r} is not supported; write a plain value", key, event)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
        else:
            value = self._mapping(key) if isinstance(event, yaml.MappingStartEvent) else self._sequence(key)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _scalar(self, event: Any, key: Key) -> Any:
        text = event.value
        if _UNREADABLE in text:
            raise self._error("this is not UTF-8 text; save the file as UTF-8", key, event)
        if event.tag in ("!", f"{_TAG}str") or (event.style and not event.tag):
            return text
        if _FLOAT.match(text):
            return int(text) if _INTEGER.match(text) else float(text)
        return float(text.replace(".", "")) if _NOT_FINITE.match(text) else _WORDS.get(text, text)

    def _sequence(self, key: Key) -> _List:
        items = _List()
        items.lines = {}
        while not isinstance(event := self._parser.get_event(), yaml.SequenceEndEvent):
            items.lines[len(items)] = _line(event)
            items.append(self._value(event, (*key, len(items))))
        return items

    def _mapping(self, key: Key) -> _Map:
        entries = _Map()
        entries.lines = {}
        merged: list[Any] = []
        while not isinstance(event := self._parser.get_event(), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error("a key must be a plain word", key, event)
            name = event.value
            if name in entries:
                message = f"this key is repeated; it is also on line {entries.lines[name]}. Keep one"
                raise self._error(message, (*key, name), event)
            value = self._value(self._parser.get_event(), (*key, name))
            if name != "<<" or event.style:
                entries[name], entries.lines[name] = value, _line(event)
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, _Map):
                    raise self._error("<< takes a mapping or a list of mappings, as in `<<: *base`", key, event)
                self._count += len(source) + 1
                if self._count > MAX_VALUES:
                    raise self._error(_TOO_MANY, key[:1], event)
                merged.append(source)
        for source in merged:
            for name in source:
                if name not in entries:
                    entries[name], entries.lines[name] = source[name], source.lines[name]
        return entries


class _Writer(yaml.SafeDumper):
    """Quotes any text that YAML 1.1 or `parse` would read as something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Writer.add_implicit_resolver(f"{_TAG}float", _FLOAT, list("-+.0123456789"))
_Writer.add_implicit_resolver(f"{_TAG}float", _NOT_FINITE, list("-+."))


def write(values: Mapping[str, Any]) -> str:
    """YAML that `parse` reads back exactly: keys in the order given, innermost collections on one line."""
    return yaml.dump(values, Dumper=_Writer, sort_keys=False, default_flow_style=None, width=116)
