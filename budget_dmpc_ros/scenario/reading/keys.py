"""Paths to a scenario's settings: how they are written, and what the schema has at each."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.schema.fields import Section

Key = tuple[str | int, ...]  # the names and list indices that lead from the top of a file to one setting

ANY_NAME = "NAME"  # stands in the schema's keys for the user's name of an entry, as 0 does for its index
MAX_SHOWN_LENGTH = 60  # characters of a user's key or value in a message
MAX_COMPARED_LENGTH = 100  # characters of a wrong word that are compared with the valid ones
MIN_SIMILARITY = 0.6  # by difflib's measure, for a valid word to be suggested
MAX_LISTED_OPTIONS = 20


def format_key(key: Key) -> str:
    """Return a key as `--set` takes it, such as `agents.0.name`."""
    texts = []
    for part in key:
        text = str(part)
        is_plain = text.isprintable() and len(text) < MAX_SHOWN_LENGTH
        texts.append(text if is_plain else format_value(part))
    return ".".join(texts)


def format_value(value: object) -> str:
    """Return a user's value as text that is short enough for a message."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, int) and abs(value) > 10**20:
        return "a number of more than 20 digits"

    text = repr(value)
    if len(text) > MAX_SHOWN_LENGTH:
        return text[: MAX_SHOWN_LENGTH - 3] + "..."
    return text


def suggestion(word: str, valid: Iterable[str], what: str) -> str:
    """Return advice for a wrong word: the nearest valid word, or a list of the valid ones if none is near.

    Args:
        word: What the user wrote.
        valid: The words that would be accepted.
        what: A plural noun for those, such as "names".
    """
    options = list(valid)
    by_lower_case = {option.lower(): option for option in options}
    word = word[:MAX_COMPARED_LENGTH].lower()
    matches = difflib.get_close_matches(word, by_lower_case, 1, MIN_SIMILARITY)
    if not matches:
        matches = [option for option in by_lower_case if word in option]
    if matches:
        return f"did you mean {by_lower_case[matches[0]]}?"

    listed = ", ".join(options[:MAX_LISTED_OPTIONS])
    if len(options) > MAX_LISTED_OPTIONS:
        listed += ", ..."
    return f"the {what} are {listed}"


def section_in(annotation: Any) -> type[Section] | None:
    """Return the section that a key's type holds, whether alone, optionally or in a list. None if it holds none."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    for argument in get_args(annotation):
        section = section_in(argument)
        if section:
            return section
    return None


def holds_named_sections(field: FieldInfo | None) -> bool:
    """Return whether a key holds sections by names that the user chooses, as a phase's `goals` does."""
    return field is not None and get_origin(field.annotation) is dict and section_in(field.annotation) is not None


def field_at(key: Key) -> FieldInfo | None:
    """Return the field of the schema at a key, or None if the key is unknown or is that of an entry."""
    section = section_at(key[:-1]) if key else None
    return section.model_fields.get(str(key[-1])) if section else None


def section_at(key: Key) -> type[Section] | None:
    """Return the section at a key, or None if there is none. The indices and names of entries are skipped."""
    section: type[Section] | None = Scenario
    is_name_next = False
    for part in key:
        if is_name_next:
            is_name_next = False
        elif section and isinstance(part, str):
            field = section.model_fields.get(part)
            section = section_in(field.annotation) if field else None
            is_name_next = holds_named_sections(field)
    return None if is_name_next else section


def walk_schema(section: type[Section] = Scenario, above: Key = ()) -> Iterator[tuple[Key, FieldInfo]]:
    """Yield every key of the schema with its field, in order. Entries are entered at index 0, or at `ANY_NAME`."""
    for name, field in section.model_fields.items():
        key = (*above, name)
        yield key, field
        inner_section = section_in(field.annotation)
        if not inner_section:
            continue
        if holds_named_sections(field):
            key = (*key, ANY_NAME)
        elif list in map(get_origin, (field.annotation, *get_args(field.annotation))):
            key = (*key, 0)
        yield from walk_schema(inner_section, key)
