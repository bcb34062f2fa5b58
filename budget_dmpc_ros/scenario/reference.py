"""Writes the JSON Schema and the key tables of docs/scenario.md from the schema.

Run `python -m budget_dmpc_ros.scenario.reference` in a checkout after changing a key.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from budget_dmpc_ros.planning.goals.chains import MAX_CHAIN
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.checking.names import MAX_NAME_LENGTH, RESERVED_NAMES
from budget_dmpc_ros.scenario.problem import shapes
from budget_dmpc_ros.scenario.reading import attachments
from budget_dmpc_ros.scenario.reading.document import MAX_BYTES, MAX_DEPTH, MAX_VALUES
from budget_dmpc_ros.scenario.reading.keys import Key, section_at, walk_schema
from budget_dmpc_ros.scenario.reading.mesh_parts import MAX_PART_CORNERS
from budget_dmpc_ros.scenario.reading.trajectories import MAX_LINE_LENGTH, MAX_LINES
from budget_dmpc_ros.scenario.schema import IGNORED_PREFIXES, MAX_AGENTS, MAX_HORIZON, MAX_SHAPES, Scenario
from budget_dmpc_ros.scenario.schema.poses import MAX_WAYPOINTS, GoalSection

SCHEMA_FILE = Path("resource", "scenario.schema.json")
PAGE = Path("docs", "scenario.md")
MARKER = "<!-- The rest is written by `python -m budget_dmpc_ros.scenario.reference`. -->\n"
_UNLISTED_BOUND = 1e9  # bounds this large only keep arithmetic finite, so the tables leave them out
_BOUND_SIGNS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_TYPE_WORDS = {"object": "mapping", "string": "text"}
_KEYS_INTRODUCTION = """
## Keys

An omitted key has the value under Default. Where that is empty, the key's description says what happens.
In an omitted section, every key has its default.
A key marked required is required wherever its section or list entry is given.
A key that ends in `_deg` is given in place of the key in radians."""


class _SchemaGenerator(GenerateJsonSchema):
    """A generator of JSON Schema that also allows null for sections and lists, since a file may leave those empty."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        described = super().model_schema(schema)
        for name, entry in described["properties"].items():
            if schema["cls"].may_be_empty(name):
                notes = {note: entry.pop(note) for note in ("description", "default") if note in entry}
                described["properties"][name] = {"anyOf": [entry, {"type": "null"}], **notes}
        return described


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario file. It has no checks across keys, which only the loader makes."""
    schema = Scenario.model_json_schema(schema_generator=_SchemaGenerator)
    prefixes = "|".join(prefix.replace(".", r"\.") for prefix in IGNORED_PREFIXES)
    ignored_keys = {f"^({prefixes})": {"description": "This key is ignored, so it can hold YAML anchors."}}
    return {"$schema": _SchemaGenerator.schema_dialect, **schema, "patternProperties": ignored_keys}


def key_tables() -> str:
    """Return the generated part of the manual's page: the limits, and then a table for each top-level section."""
    schema = json_schema()
    tables: dict[str, list[str]] = {"Top level": []}
    for key, field in walk_schema():
        if _is_in_later_goal(key):
            continue
        title = f"`{key[0]}`" if len(key) > 1 else "Top level"
        tables.setdefault(title, []).append(_table_row(schema, key, field))

    lines = _limits_table()
    lines.append(_KEYS_INTRODUCTION)
    for title, rows in tables.items():
        lines.append(f"\n### {title}\n\n| Key | Type | Default | Meaning |\n|---|---|---|---|")
        lines += rows
    return "\n".join(lines) + "\n"


def _is_in_later_goal(key: Key) -> bool:
    """Return whether a key lies within a goal of `goal_changes` or `phases`. Only `agents` lists a goal's keys."""
    return key[0] != "agents" and any(section_at(key[:length]) is GoalSection for length in range(len(key)))


def _limits_table() -> list[str]:
    """Return the lines of the table of limits on a file's size."""
    return [
        "\n## Limits\n\n| What | Limit |\n|---|---|",
        f"| File size | {MAX_BYTES >> 20} MiB |",
        f"| Values, with aliases expanded | {MAX_VALUES:,} |",
        f"| Nesting | {MAX_DEPTH} levels |",
        f"| Agents | {MAX_AGENTS} |",
        f"| Keep-outs, with each part of a mesh as one | {MAX_SHAPES:,}, and {shapes.MAX_CORNERS:,} corners in all |",
        f"| A mesh | {attachments.MAX_BYTES >> 20} MiB, and {MAX_PART_CORNERS:,} corners in the hull of each part |",
        f"| A trajectory | {MAX_WAYPOINTS:,} points, in a file of {attachments.MAX_BYTES >> 20} MiB and "
        f"{MAX_LINES:,} lines of up to {MAX_LINE_LENGTH:,} characters |",
        f"| Leaders above one agent | {MAX_CHAIN} |",
        f"| Horizon | {MAX_HORIZON} samples |",
        f"| An agent's name | {MAX_NAME_LENGTH} characters, and none of `{'`, `'.join(RESERVED_NAMES)}` |",
    ]


def _table_row(schema: dict[str, Any], key: Key, field: FieldInfo) -> str:
    """Return the row of one key: its name, its type, its default and its description."""
    section = section_at(key[:-1])
    assert section is not None
    entry = schema["$defs"].get(section.__name__, schema)["properties"][key[-1]]

    if field.is_required():
        default = "required"
    elif entry.get("default") is None:
        default = ""
    else:
        default = f"`{json.dumps(entry['default'])}`".replace('"', "")

    cells = (f"`{_name_in_section(key)}`", _type_in_words(entry), default, field.description or "")
    return f"| {' | '.join(cells)} |"


def _name_in_section(key: Key) -> str:
    """Return a key's path below its top-level section, with `[]` for any entry of a list."""
    path = ".".join(map(str, key[1:] or key))
    return re.sub(r"\.0\b", "[]", path).removeprefix("0.")


def _type_in_words(entry: dict[str, Any]) -> str:
    """Return a JSON Schema type in a few words, with its bounds."""
    if "anyOf" in entry:
        return ", or ".join(_type_in_words(option) for option in entry["anyOf"] if option.get("type") != "null")
    if "enum" in entry:
        return ", ".join(f"`{choice}`" for choice in entry["enum"])

    kind = entry.get("type", "object")
    if kind == "array":
        item = _type_in_words(entry["items"])
        return f"{entry['minItems']} × {item}" if "minItems" in entry else f"[{item}, ...]"
    if "minimum" in entry and entry["minimum"] == entry.get("maximum"):
        return f"`{entry['minimum']}`"

    bounds = []
    for name, sign in _BOUND_SIGNS.items():
        if name in entry and abs(entry[name]) < _UNLISTED_BOUND:
            bounds.append(f"{sign} {entry[name]:.4g}")
    return f"{_TYPE_WORDS.get(kind, kind)} {', '.join(bounds)}".strip()


def generated_files(root: Path) -> dict[Path, str]:
    """Return the text that each generated file should have, in the checkout at `root`."""
    prose = (root / PAGE).read_text(encoding="utf-8").partition(MARKER)[0]
    return {
        root / SCHEMA_FILE: json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n",
        root / PAGE: prose + MARKER + key_tables(),
    }


def main() -> None:
    """Rewrite both files."""
    if not (share_dir() / PAGE).is_file():
        sys.exit(f"there is no {PAGE} in {share_dir()}: run this in a checkout")
    for path, text in generated_files(share_dir()).items():
        path.write_text(text, encoding="utf-8")
        print(path)


if __name__ == "__main__":
    main()
