"""The digest of a scenario, made so that a stored run keeps the one that its packets carry."""

import hashlib
from typing import Any

from budget_dmpc_ros.scenario.migration.starts import undo_migration
from budget_dmpc_ros.scenario.reading.keys import section_in
from budget_dmpc_ros.scenario.reading.meshes import with_content_digests
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.scenario.schema.fields import AddedLater, Section


def digest_of(scenario: Scenario) -> int:
    """Return a 64-bit digest of the settings on which all nodes must agree."""
    shared = with_content_digests(scenario.model_dump(exclude={"faults", "network", "record"}))
    if scenario.stored:
        undo_migration(shared, scenario.stored)
    _omit_unused_later_keys(shared, Scenario)
    text = repr(_rounded(shared))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def _omit_unused_later_keys(values: Any, section: type[Section]) -> None:
    """Delete each `later_key` that changes nothing from the dumped `values` of a `section`, or of a list of them."""
    if not values:
        return
    entries = values if isinstance(values, list) else [values]
    for name, field in section.model_fields.items():
        neutral = [mark.neutral for mark in field.metadata if isinstance(mark, AddedLater)]
        inner = section_in(field.annotation)
        for entry in entries:
            if name not in entry:
                continue
            if entry[name] in neutral:
                del entry[name]
            elif inner:
                _omit_unused_later_keys(entry[name], inner)


def _rounded(value: object) -> object:
    """Keep ten digits of every number, so that hosts whose libraries round a derived setting differently agree."""
    if isinstance(value, dict):
        return [(name, _rounded(item)) for name, item in sorted(value.items(), key=lambda pair: str(pair[0]))]
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return f"{round(value, 12) + 0.0:.10g}" if isinstance(value, float) else value
