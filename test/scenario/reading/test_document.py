"""Reading YAML in the forms that people write it, and writing it back."""

import codecs

import pytest
import yaml

from budget_dmpc_ros.scenario.reading.document import MAX_BYTES, parse, write

FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "Windows-1252 comment": lambda text: f"# “…”\n{text}".encode("cp1252"),
    "Shift JIS comment": lambda text: text.replace("Café", "編隊の表").encode("shift_jis"),
    "markers": lambda text: f"%YAML 1.2\n---\n{text}...\n",
    "trailing marker": lambda text: f"---\n{text}---\n",
    "exponent": lambda text: text.replace("0.00001", "1e-5").replace("300", "3e2"),
    "integers for floats": lambda text: text.replace(".0,", ",").replace(".0]", "]"),
    "float for an integer": lambda text: text.replace("300", "300.0"),
    "leading zero": lambda text: text.replace("300", "0300").replace("0.7", "+.7"),
    "pasted from a page": lambda text: text.replace("  ", "\xa0\xa0").replace("-2", "\u22122"),
    "empty sections": lambda text: text + "faults:\nplant:\n  noise:\ngoal_changes:\n",
    "anchor": lambda text: text.replace("position: [-2.0, 0.0, 0.0]", "position: *a").replace("*a", "&a [-2, 0, 0]", 1),
    "merge": lambda text: (
        "x-a: &a {min_distance: 0.7, offset: 1}\n.b: &b {min_distance: 9}\n"
        + text.replace("min_distance: 0.7", "<<: [*a, *b]")
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_way_of_writing_a_file_loads_the_same_scenario(form, load, swap):
    assert form(swap) != swap
    assert load(text=form(swap)) == load()


def test_pyyaml_without_libyaml_reads_the_same(load, swap, monkeypatch):
    expected = load()
    monkeypatch.delattr(yaml, "CSafeLoader", raising=False)
    assert load(text=FORMS["merge"](swap)) == expected


def test_words_that_were_booleans_stay_text_except_under_a_boolean_key(load, swap):
    scenario = load(text=swap.replace("left", "no").replace("right", "on") + "record: {markers: no}\n")
    assert [agent.name for agent in scenario.agents] == ["no", "on"]
    assert scenario.record.markers is False


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("offset", "min_distance", ":5: coupling.min_distance: this key is repeated; it is also on line 4"),
        ("  offset", "\toffset", "indent with spaces, not tabs"),
        ("0.6, 0.8]", "0.6, 0.8", "starts on line 12"),
        ("# Caf", "```yaml\n#", ":1: not valid YAML"),
        ("agents:", "---\nagents:", ":7: a second document"),
        ("0.7", "*gap", ":4: coupling.min_distance: *gap needs a complete &gap above it"),
        ("0.7", "&loop [*loop]", "*loop needs a complete"),
        ("0.7", "!!timestamp 2020-01-01", ":4: coupling.min_distance: the tag"),
        ("offset: 0.00001", "<<: 3", ":5: coupling: << takes a mapping"),
        ("offset", "[a, b]", ":5: coupling: a key must be a plain word"),
        pytest.param("0.7", "[" * 40, "nested more than 32 levels", id="deep"),
        pytest.param("0.7", "[" * 50_000, ":4: ", id="deeper than any stack"),
    ],
)
def test_text_that_cannot_be_read_is_refused_at_its_line(old, new, expected, refusal, swap):
    assert expected in str(refusal(text=swap.replace(old, new)))


def test_a_legacy_code_page_is_not_guessed_in_a_value(refusal, swap):
    assert ":7: agents.0.name: this is not UTF-8" in str(refusal(text=swap.replace("left", "léft").encode("cp1252")))


@pytest.mark.parametrize(("text", "expected"), [("", "is empty"), ("# only\n", "is empty"), ("- 1", "holds [1]")])
def test_a_file_must_hold_a_mapping(text, expected, refusal):
    assert expected in str(refusal(text=text))


def test_a_file_that_is_too_large_or_expands_too_far_is_refused(refusal, swap):
    assert "larger than 4 MiB" in str(refusal(text=swap + "#" * MAX_BYTES))
    lists = "x-0: &a0 [1, 1]\n" + "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
    assert "once aliases are expanded" in str(refusal(text=f"{lists}{swap}faults: *a20\n"))
    keys = ", ".join(f"k{n}: 0" for n in range(1000))
    merges = f"x-a: &a {{{keys}}}\nx-b: [{'{<<: *a}, ' * 1000}]\n"
    assert "once aliases are expanded" in str(refusal(text=merges + swap))


def test_written_values_read_back_with_their_types_and_no_aliases():
    shared = [1e-5, 1e22, 0.1 + 0.2, 5e-324, -3, True, None]
    values = {"b": shared, "a": shared, "text": ["no", "1e5", "1_0", "08", "null", "-.nan", "", "é: #\n\xa0"], "<<": 1}
    assert repr(parse(write(values))) == repr(values)
    assert "*" not in write(values)
