"""The JSON Schema and the manual's page agree with the loader."""

import json
import re
import shlex
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from budget_dmpc_ros.scenario.loading import dump_scenario
from budget_dmpc_ros.scenario.reading.document import parse
from budget_dmpc_ros.scenario.reference import PAGE, SCHEMA_FILE, generated_files

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / PAGE).read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)
EDITOR = Draft202012Validator(json.loads((ROOT / SCHEMA_FILE).read_text(encoding="utf-8")))


def schema_errors(text):
    return [error.message for error in EDITOR.iter_errors(parse(text))]


def test_the_generated_files_are_current():
    stale = [path.name for path, text in generated_files(ROOT).items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run python -m budget_dmpc_ros.scenario.reference"
    EDITOR.check_schema(EDITOR.schema)


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_bundled_files_meet_the_json_schema(path):
    assert schema_errors(path.read_text(encoding="utf-8")) == []


def test_a_dump_and_empty_sections_meet_the_json_schema(load, swap):
    assert schema_errors(dump_scenario(load())) == schema_errors(swap + "faults:\nworld:\n  keep_out:\n") == []


@pytest.mark.parametrize(("old", "new"), [("offset", "ofset"), ("0.7", "-1"), ("300", "0"), ("0.6, ", "")])
def test_the_json_schema_rejects_mistakes(old, new, swap):
    assert schema_errors(swap.replace(old, new))


@pytest.mark.parametrize("text", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_pages_examples_load(text, load):
    assert len(load(text=text).agents) == 2
    assert schema_errors(text) == []


def test_the_pages_overrides_apply_to_its_minimal_file(load):
    overrides = [shlex.split(option)[0] for option in re.findall(r"\| `--set (.*?)`", MANUAL)]
    assert len(overrides) > 5
    assert load(*overrides, text=EXAMPLES[0]).agents[1].start.position == [2, 0, 0.5]


def test_the_error_that_the_page_quotes_is_the_one_that_loading_gives(refusal):
    message = str(refusal(text=EXAMPLES[0].replace("min_distance", "min_distnace")))
    assert f"\n{message.rpartition('my ')[2]}\n" in MANUAL
