"""The digest of a scenario, by which nodes tell that they have the same settings.

A stored run's packets carry its digest, so the digest of the same settings must never change.
"""

import hashlib
from typing import Any

from budget_dmpc_ros.scenario.migration.starts import undo_migration
from budget_dmpc_ros.scenario.reading.attachments import with_content_digests
from budget_dmpc_ros.scenario.reading.keys import section_in
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.schema.fields import AddedLater, Section


def digest_of(scenario: Scenario) -> int:
    """Return a 64-bit digest of the settings on which all nodes must agree."""
    values = with_content_digests(scenario.model_dump(exclude={"faults", "network", "record"}))
    if scenario.stored:
        undo_migration(values, scenario.stored)
    _omit_unused_later_keys(values, Scenario)

    text = repr(_canonical(values))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def _omit_unused_later_keys(values: Any, section: type[Section]) -> None:
    """Delete each `later_key` that changes nothing from the dumped `values` of a `section`, or of a list of them."""
    if not values or isinstance(values, str):  # a file stands in place of a list
        return
    entries = values if isinstance(values, list) else [values]
    for name, field in section.model_fields.items():
        neutral_values = [mark.neutral for mark in field.metadata if isinstance(mark, AddedLater)]
        inner_section = section_in(field.annotation)
        for entry in entries:
            if name not in entry:
                continue
            if entry[name] in neutral_values:
                del entry[name]
            elif inner_section:
                _omit_unused_later_keys(entry[name], inner_section)


def _canonical(value: object) -> object:
    """Sort keys, and keep ten digits of each number, so that hosts which round a derived setting differently agree."""
    if isinstance(value, dict):
        return [(name, _canonical(value[name])) for name in sorted(value, key=str)]
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    if isinstance(value, float):
        return f"{round(value, 12) + 0.0:.10g}"  # adding 0.0 turns -0.0 into 0.0
    return value
