"""Writes the JSON Schema and the key tables of docs/scenario.md from the schema.

Run `python -m budget_dmpc_ros.scenario.reference` in a checkout after changing a key.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.checking.validation import MAX_NAME_LENGTH, RESERVED_NAMES
from budget_dmpc_ros.scenario.problem import shapes
from budget_dmpc_ros.scenario.reading import meshes
from budget_dmpc_ros.scenario.reading.document import MAX_BYTES, MAX_DEPTH, MAX_VALUES
from budget_dmpc_ros.scenario.reading.keys import Key, section_at, walk_schema
from budget_dmpc_ros.scenario.schema import IGNORED_PREFIXES, MAX_AGENTS, MAX_HORIZON, MAX_SHAPES, Scenario

SCHEMA_FILE = Path("resource", "scenario.schema.json")
PAGE = Path("docs", "scenario.md")
MARKER = "<!-- The rest is written by `python -m budget_dmpc_ros.scenario.reference`. -->\n"
_UNREMARKABLE = 1e9  # bounds this large only keep arithmetic finite


class _Generator(GenerateJsonSchema):
    """Adds what a file may hold beyond the model's types: sections and lists that are left empty."""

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
    """The schema of one file. Checks across keys are the loader's alone."""
    schema = Scenario.model_json_schema(schema_generator=_Generator)
    anchors = "|".join(prefix.replace(".", r"\.") for prefix in IGNORED_PREFIXES)
    ignored = {f"^({anchors})": {"description": "Ignored; a place for YAML anchors."}}
    return {"$schema": _Generator.schema_dialect, **schema, "patternProperties": ignored}


def _kind(entry: dict[str, Any]) -> str:
    """A JSON Schema type in a few words."""
    if "anyOf" in entry:
        return ", or ".join(_kind(option) for option in entry["anyOf"] if option.get("type") != "null")
    if "enum" in entry:
        return ", ".join(f"`{word}`" for word in entry["enum"])
    kind = entry.get("type", "object")
    if kind == "array":
        item = _kind(entry["items"])
        return f"{entry['minItems']} × {item}" if "minItems" in entry else f"[{item}, ...]"
    signs = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
    bounds = [f"{sign} {entry[k]:.4g}" for k, sign in signs.items() if abs(entry.get(k, _UNREMARKABLE)) < _UNREMARKABLE]
    if "minimum" in entry and entry["minimum"] == entry.get("maximum"):
        return f"`{entry['minimum']}`"
    word = {"object": "mapping", "string": "text"}.get(kind, kind)
    return f"{word} {', '.join(bounds)}".strip()


def _title(key: Key) -> str:
    return re.sub(r"\.0\b", "[]", ".".join(map(str, key)))


def key_tables() -> str:
    """The limits, then one table for each top-level section."""
    schema = json_schema()
    tables: dict[str, list[str]] = {"Top level": []}
    for key, field in walk_schema():
        section = section_at(key[:-1])
        assert section is not None
        entry = schema["$defs"].get(section.__name__, schema)["properties"][key[-1]]
        default = "" if entry.get("default") is None else f"`{json.dumps(entry['default'])}`".replace('"', "")
        cells = (
            f"`{_title(key[1:] or key).removeprefix('0.')}`",
            _kind(entry),
            "required" if field.is_required() else default,
            field.description or "",
        )
        tables.setdefault(f"`{key[0]}`" if key[1:] else "Top level", []).append(f"| {' | '.join(cells)} |")
    lines = [
        "\n## Limits\n\n| What | Limit |\n|---|---|",
        f"| File size | {MAX_BYTES >> 20} MiB |",
        f"| Values, with aliases expanded | {MAX_VALUES:,} |",
        f"| Nesting | {MAX_DEPTH} levels |",
        f"| Agents | {MAX_AGENTS} |",
        f"| Keep-outs, with each part of a mesh as one | {MAX_SHAPES:,}, and {shapes.MAX_CORNERS:,} corners in all |",
        f"| A mesh | {meshes.MAX_BYTES >> 20} MiB, and {meshes.MAX_CORNERS:,} corners in the hull of each part |",
        f"| Horizon | {MAX_HORIZON} samples |",
        f"| An agent's name | {MAX_NAME_LENGTH} characters, and none of `{'`, `'.join(RESERVED_NAMES)}` |",
        "\n## Keys\n\nA key marked required is required wherever its section or list entry is given.",
    ]
    for title, rows in tables.items():
        lines += [f"\n### {title}\n\n| Key | Type | Default | Meaning |\n|---|---|---|---|", *rows]
    return "\n".join(lines) + "\n"


def generated_files(root: Path) -> dict[Path, str]:
    """What the two files should hold in the checkout at `root`."""
    written = (root / PAGE).read_text(encoding="utf-8").partition(MARKER)[0]
    return {
        root / SCHEMA_FILE: json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n",
        root / PAGE: written + MARKER + key_tables(),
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
