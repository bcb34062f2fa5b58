"""Paths to a scenario's settings: how they are written, and what the schema has at each."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.schema.fields import Section

Key = tuple[str | int, ...]


def format_key(key: Key) -> str:
    """A key as `--set` takes it."""
    return ".".join(
        str(part) if str(part).isprintable() and len(str(part)) < 60 else format_value(part) for part in key
    )


def format_value(value: object) -> str:
    """A user's value, short enough for a message."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, int) and abs(value) > 10**20:
        return "a number of more than 20 digits"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, valid: Iterable[str], what: str) -> str:
    """The valid word nearest a wrong one, or if none is near, the valid ones."""
    options = list(valid)
    lowered = {option.lower(): option for option in options}
    word = word[:100].lower()
    near = difflib.get_close_matches(word, lowered, 1, 0.6) or [option for option in lowered if word in option]
    if near:
        return f"did you mean {lowered[near[0]]}?"
    return f"the {what} are {', '.join(options[:20])}{', ...' if len(options) > 20 else ''}"


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a key holds, alone, optionally or in a list."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def section_at(key: Key) -> type[Section] | None:
    """The section at `key`, if there is one. List indices are skipped."""
    section: type[Section] | None = Scenario
    for part in key:
        if section and isinstance(part, str):
            section = section_in(section.model_fields[part].annotation) if part in section.model_fields else None
    return section


def walk_schema(section: type[Section] = Scenario, above: Key = ()) -> Iterator[tuple[Key, FieldInfo]]:
    """Every key of the schema, in order. A list of sections is entered at index 0."""
    for name, field in section.model_fields.items():
        yield (*above, name), field
        if inner := section_in(field.annotation):
            index = (0,) if get_origin(field.annotation) is list else ()
            yield from walk_schema(inner, (*above, name, *index))
