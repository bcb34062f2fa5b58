"""The run folder: what is written, what survives a signal or a full disk, and that other software opens it."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from budget_dmpc_ros.analysis.audit import audit
from budget_dmpc_ros.certificate.packets import Budget, Status
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.record.committed_file import CommittedFile
from budget_dmpc_ros.record.folder import BAG, COLUMNS, SCENARIO, STATES, SUMMARY, RunFolder, RunWriter, create_folder
from budget_dmpc_ros.record.statistics import statistics_for
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

PAIR = {
    "steps": 4,
    "world": {"box": [4, 4, 2], "keep_out": [{"center": [0, -3, 0], "radius": 0.5}]},
    "coupling": {"min_distance": 0.7, "max_distance": 3.0},
    "agents": [
        {"name": "sc1", "start": {"position": [0, 0, 0]}, "goal": {"position": [0, 2, 0]}},
        {"name": "sc2", "start": {"position": [1, 0, 0]}, "goal": {"position": [1, 2, 0]}},
    ],
}
# Decodes every message from the schemas in the file alone, with each library, and prints the budgets that it found.
THIRD_PARTY_READER = """
import json, sys
sys.modules["budget_dmpc_ros"] = None
from pathlib import Path
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader

def budgets(messages):
    return [[message.step, message.budget] for topic, message in messages if topic == "/sc1/pre_solve/budget"]

with open(sys.argv[1], "rb") as file:
    reader = make_reader(file, decoder_factories=[DecoderFactory()])
    first = budgets((channel.topic, message) for _, channel, _, message in reader.iter_decoded_messages())
with AnyReader([Path(sys.argv[1])]) as reader:
    second = budgets((link.topic, reader.deserialize(data, link.msgtype)) for link, _, data in reader.messages())
print(json.dumps([first, second]))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    formation = Formation(load_scenario(PAIR))
    folder = create_folder(tmp_path_factory.mktemp("run"), formation.scenario)
    fly(Fleet(formation), folder)
    return RunFolder(folder)


def strict_summary(folder):
    return json.loads((folder / SUMMARY).read_text(), parse_constant=pytest.fail)


def assert_other_libraries_read(folder):
    ours = [[f.step, f.budgets[0].budget] for f in RunFolder(folder).frames() if f.budgets]
    done = subprocess.run(
        [sys.executable, "-c", THIRD_PARTY_READER, folder / BAG], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert ours and json.loads(done.stdout) == [ours, ours]


def assert_sound_but_unfinished(folder):
    summary = strict_summary(folder)
    result = audit(folder)
    assert not summary["finished"] and not summary["certified"]
    assert result.cut_off and result.steps >= summary["steps"] > 0 and result.sound_steps >= summary["steps"]
    assert set(result.counts) <= {STATES}  # which is written second, and may be a commit behind


def start(folder, **options):
    command = ["-m", "budget_dmpc_ros", "simulate", "three_agents", "--set", "steps=100000", "--out", folder]
    return subprocess.Popen(
        [sys.executable, *command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_steps(process, folder):
    deadline = time.monotonic() + 120
    while not ((folder / SUMMARY).exists() and strict_summary(folder)["steps"] > 0):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def test_a_finished_run_is_whole_and_opens_without_the_package(run):
    assert {path.name for path in run.path.iterdir()} == {SCENARIO, STATES, SUMMARY, BAG}
    summary = strict_summary(run.path)
    lines = (run.path / STATES).read_text().splitlines()
    assert summary["finished"] and summary["certified"] and summary["arrival_time"] is None
    assert lines[0] == COLUMNS and len(lines) == 1 + 2 * 5 and lines[-1].endswith(",,,,,,")
    assert [(frame.step, len(frame.packets())) for frame in run.frames()] == [(0, 8), (1, 8), (2, 8), (3, 8), (4, 0)]
    assert_other_libraries_read(run.path)


def test_every_key_of_the_summary_is_documented(run):
    manual = (Path(__file__).parents[2] / "docs" / "record.md").read_text(encoding="utf-8")
    assert [key for key in run.summary() if f"`{key}`" not in manual] == []


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_signal_leaves_a_record_that_opens(tmp_path, number):
    with start(tmp_path) as process:
        try:
            wait_for_steps(process, tmp_path)
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == (1 if number == signal.SIGINT else -number) and "Traceback" not in errors
    assert_sound_but_unfinished(tmp_path)
    assert_other_libraries_read(tmp_path)


def test_a_full_disk_stops_the_run_and_keeps_what_was_written(tmp_path):
    with start(tmp_path, env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}) as process:
        try:
            wait_for_steps(process, tmp_path)
            size_limit = (tmp_path / BAG).stat().st_size + 1000
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size_limit, size_limit))
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 2 and "what was written before is kept" in errors and "Traceback" not in errors
    assert_sound_but_unfinished(tmp_path)
    assert_other_libraries_read(tmp_path)


def test_a_committed_file_shows_only_whole_commits(tmp_path):
    path = tmp_path / "file"
    file = CommittedFile(path, b"END")
    file.write(b"one")
    file.flush()
    assert (path.read_bytes(), file.tell()) == (b"", 3)
    file.commit()
    assert path.read_bytes() == b"oneEND"
    file.write(b"more than there is room for")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="too large"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
            file.commit()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == b"oneEND"
    file.write(b"last")
    file.commit(last=True)
    file.close()
    assert path.read_bytes() == b"onelast"


@pytest.mark.parametrize("name", [SCENARIO, STATES, SUMMARY, BAG])
def test_a_run_never_overwrites_another(run, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(RecordError, match="never overwrites"):
        create_folder(tmp_path, run.formation.scenario)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_second_writer_is_refused_and_unnamed_runs_get_folders_of_their_own(run, tmp_path, monkeypatch):
    with pytest.raises(RecordError, match="exists"):
        RunWriter(run.path, run.formation, 0)
    monkeypatch.chdir(tmp_path)
    assert len({create_folder(None, run.formation.scenario) for _ in range(3)}) == 3


def test_a_run_without_a_step_has_a_strict_summary_and_is_not_certified(run, tmp_path):
    RunWriter(create_folder(tmp_path, run.formation.scenario), run.formation, 0).close(finished=True)
    summary = strict_summary(tmp_path)
    assert (summary["certified"], summary["mean_cost"], summary["min_distance"]) == (False, None, None)
    assert not audit(tmp_path).passed


def test_packets_survive_the_codec_and_damaged_bytes_are_refused(run):
    for packet in next(iter(run.frames())).packets():
        data = codec.encode(packet)
        again = codec.decode(type(packet), data)
        for field in fields(packet):
            np.testing.assert_equal(getattr(again, field.name), getattr(packet, field.name))
        with pytest.raises(RecordError, match="are not a"):
            codec.decode(type(packet), data[:-9])
    with pytest.raises(RecordError, match="are not a valid Status"):
        codec.decode(Status, codec.encode(Budget(0, 0, "sc1", 0, 0.1)))


def displace_last_state(agent, axis, by):
    def change(frames):
        frames[-1].states[agent, axis] += by

    return change


def report_a_failure(frames):
    frames[3].statuses[1] = replace(frames[3].statuses[1], certified=False, failures=["its own reason"])


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        (lambda frames: frames[3].budgets.pop(1), "sc2: its packets are missing"),
        (report_a_failure, "sc2: its own reason"),
        (displace_last_state(0, 0, 0.5), "sc1: broke min_distance to sc2"),
        (displace_last_state(0, 0, 2.0), "sc1: broke min_distance to sc2"),  # only between the samples
        (displace_last_state(1, 0, 2.5), "sc1: broke max_distance to sc2"),
        (displace_last_state(0, 1, -3.0), "sc1: broke keep_out"),
        (displace_last_state(1, 2, 2.5), "sc2: broke box"),
        (displace_last_state(1, 2, 1e-4), "sc2: ended the step 0.0001 m"),
        (displace_last_state(1, 6, 1e-4), "sc2: ended the step"),
        (displace_last_state(1, 2, np.nan), "sc2: where it ended the step is not known"),
        (displace_last_state(1, 2, 0.4), "execution error exceeds its margin"),
    ],
)
def test_each_failure_of_a_step_reaches_the_summary(run, change, failure):
    frames = list(run.frames())
    statistics = statistics_for(run.formation)
    change(frames)
    for frame in frames:
        statistics.add(frame)
    summary = statistics.summary(finished=True)
    assert (summary["certified"], summary["certified_steps"]) == (False, 3)
    assert any(line.startswith("step 3, ") and failure in line for line in summary["failures"])
    json.dumps(summary, allow_nan=False)
