"""The run folder: scenario.yaml, states.csv, summary.json and run.mcap, and objects.csv if there are objects."""

import contextlib
import itertools
import json
import time
from pathlib import Path
from typing import Any

from budget_dmpc_ros.certificate.packets import Truth
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.record.bag import BagReader, BagWriter
from budget_dmpc_ros.record.committed_file import CommittedFile
from budget_dmpc_ros.record.drawing.scene import Scene
from budget_dmpc_ros.record.paths import checked_path, replace_file
from budget_dmpc_ros.record.replay import ReplayWriter
from budget_dmpc_ros.record.statistics import statistics_for
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import dump_scenario, file_digest, load_recorded, without_plugins
from budget_dmpc_ros.scenario.schema import FORMAT, Scenario

SCENARIO = "scenario.yaml"
STATES = "states.csv"
SUMMARY = "summary.json"
BAG = "run.mcap"
OBJECTS = "objects.csv"
_FILES = (SCENARIO, STATES, SUMMARY, BAG, OBJECTS)

# The headers of states.csv and objects.csv.
COLUMNS = "step,time,agent,px,py,pz,vx,vy,vz,qx,qy,qz,qw,wx,wy,wz,ax,ay,az,tx,ty,tz"
OBJECT_COLUMNS = "step,time,object,px,py,pz,vx,vy,vz,qx,qy,qz,qw,wx,wy,wz"
_NO_COMMAND = "," * (INPUT_SIZE - 1)

COMMIT_PERIOD = 1.0  # s of wall time that a killed run can lose
_MAX_FOLDER_NUMBER = 10_000  # tells apart the folders that are made in one second


def new_folder(label: str) -> Path:
    """Make a folder under runs/ that is named for the time and a label, and that no other process has."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    numbered_names = (f"{stem}-{number}" for number in range(2, _MAX_FOLDER_NUMBER))
    try:
        Path("runs").mkdir(exist_ok=True)
        for name in itertools.chain([stem], numbered_names):
            folder = Path("runs", name)
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder
    except OSError as error:
        raise RecordError(f"cannot create a folder under runs/: {error.strerror}") from error
    raise RecordError(f"cannot create a folder under runs/: every name that starts with {stem} is taken")


def create_folder(out: str | Path | None, scenario: Scenario, label: str = "run") -> Path:
    """Claim a run folder by writing the scenario into it, and return its path. No run is ever overwritten.

    Args:
        out: The folder. If None, a new one is made under runs/.
        scenario: What will be flown.
        label: The end of a new folder's name.
    """
    folder = new_folder(label) if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            if (folder / name).exists():
                raise RecordError(
                    f"{folder} already holds {name}, and a run never overwrites another; choose a new folder"
                )
        text = dump_scenario(scenario, folder)
        with (folder / SCENARIO).open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise RecordError(f"cannot create the run folder {folder}: {error.strerror}") from error
    return folder


class RunWriter:
    """The writer of a run's record, step by step, into a folder that `create_folder` has claimed.

    Until `close`, the summary on disk says that the run is unfinished.

    Attributes:
        statistics: Those of the step records so far.
    """

    def __init__(self, folder: Path, formation: Formation, run_id: int) -> None:
        self.statistics = statistics_for(formation)
        self._folder = folder
        self._validator = formation.screen(run_id)
        self._sample_time = formation.sample_time
        self._object_names = formation.problem.objects.names
        self._scenario_digest = file_digest(folder / SCENARIO)
        self._refusals: dict[str, str] = {}
        self._write_has_failed = False

        try:
            self._tables = {STATES: CommittedFile(folder / STATES)}
            self._bag = BagWriter(folder / BAG)
            if self._object_names:
                self._tables[OBJECTS] = CommittedFile(folder / OBJECTS)
        except OSError as error:
            raise RecordError(f"cannot write {error.filename}: {error.strerror}") from error

        self._replay: ReplayWriter | None = None
        if formation.scenario.record.markers:
            scene = Scene(formation.problem, formation.vehicles, formation.scenario.plant)
            self._replay = ReplayWriter(self._bag, scene, formation.timetable)

        self._tables[STATES].write(f"{COLUMNS}\n".encode())
        if self._object_names:
            self._tables[OBJECTS].write(f"{OBJECT_COLUMNS}\n".encode())
        self._commit()

    def add(self, frame: StepRecord) -> None:
        """Write the next step record."""
        self.statistics.add(frame)
        seconds = frame.step * self._sample_time
        self._write_messages(frame, round(seconds * 1e9))
        self._write_rows(frame, seconds)
        if time.monotonic() > self._last_commit_time + COMMIT_PERIOD:
            self._commit()

    def set_refusal(self, name: str, reason: str) -> None:
        """Note why an agent refuses to fly on its measurements. An empty reason means that it no longer refuses."""
        self._refusals[name] = reason

    def summary(self, finished: bool) -> dict[str, Any]:
        """Return the contents of summary.json."""
        summary = self.statistics.summary(finished)
        refusals = {name: reason for name, reason in sorted(self._refusals.items()) if reason}
        if refusals:
            summary["refusals"] = refusals
        return summary

    def close(self, finished: bool) -> dict[str, Any]:
        """Complete the files, unless a write has failed, and return the summary."""
        try:
            if not self._write_has_failed:
                self._commit(last=True, finished=finished)
        finally:
            for table in self._tables.values():
                table.close()
            self._bag.close()
        return self.summary(finished and not self._write_has_failed)

    def _write_messages(self, frame: StepRecord, nanoseconds: int) -> None:
        header = self._validator.header("plant", frame.step)
        truth = Truth(*header, frame.states.ravel(), frame.objects.ravel(), self._scenario_digest)
        for packet in (truth, *frame.packets()):
            self._bag.write_packet(packet, nanoseconds)
        if self._replay:
            self._replay.add(frame, nanoseconds)

    def _write_rows(self, frame: StepRecord, seconds: float) -> None:
        for agent, (name, state) in enumerate(zip(self._validator.index, frame.states.tolist(), strict=True)):
            status = frame.statuses.get(agent)
            command = ",".join(map(repr, status.command.tolist())) if status else _NO_COMMAND
            self._tables[STATES].write(f"{_state_cells(frame.step, seconds, name, state)},{command}\n".encode())
        if self._object_names:
            for name, state in zip(self._object_names, frame.objects.tolist(), strict=True):
                self._tables[OBJECTS].write(f"{_state_cells(frame.step, seconds, name, state)}\n".encode())

    def _commit(self, last: bool = False, finished: bool = False) -> None:
        """Put everything so far on disk. The summary goes last, so that it never claims more than the bag holds."""
        self._write_has_failed = True  # and stays so, whatever interrupts the writing
        try:
            if last:
                self._bag.finish()
            else:
                self._bag.commit()
            for table in self._tables.values():
                table.commit()
            text = json.dumps(self.summary(finished), indent=1, allow_nan=False) + "\n"
            replace_file(self._folder / SUMMARY, text.encode())
        except OSError as error:
            raise RecordError(
                f"cannot write into {self._folder}: {error.strerror}; what was written before is kept"
            ) from error
        self._write_has_failed = False
        self._last_commit_time = time.monotonic()


class RunFolder:
    """A recorded run's folder, opened for reading.

    The folder is treated as data: nothing outside it is read, and nothing that it names is imported. The exception is
    `allow_plugins`, with which the constraints under `coupling.custom` are imported.

    Attributes:
        path: The folder.
        scenario: What was flown, always with the user's own constraints.
        formation: What is built from the scenario. It lacks the user's own constraints unless they were imported.
        unchecked: The names of the constraints that `formation` lacks.
    """

    def __init__(self, path: str | Path, *, allow_plugins: bool = False) -> None:
        self.path = Path(path)
        for name in _FILES:
            checked_path(self.path, name)
        if not (self.path / SCENARIO).is_file():
            raise RecordError(f"{self.path} is not a run folder: it has no {SCENARIO}")

        self.scenario = load_recorded(self.path / SCENARIO, allow_plugins=allow_plugins)
        self.formation = Formation(self.scenario if allow_plugins else without_plugins(self.scenario))
        skipped = [] if allow_plugins else self.scenario.coupling.custom
        self.unchecked = list(dict.fromkeys(constraint.type for constraint in skipped))

    def summary(self) -> dict[str, Any]:
        """Return the contents of summary.json, as stored."""
        path = self.path / SUMMARY
        try:
            summary = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise RecordError(f"cannot read {path}: {error}") from error
        if not isinstance(summary, dict) or summary.get("format") not in range(1, FORMAT + 1):
            raise RecordError(f"{path} is not a summary of format 1 to {FORMAT}; is it from a newer release?")
        return summary

    def refusals(self) -> list[str]:
        """Return a line for each agent that refused to fly on its measurements at the end. Only the summary says so."""
        try:
            refusals = self.summary().get("refusals")
        except RecordError:
            return []
        if not isinstance(refusals, dict):
            return []
        return [f"{name}: {reason}" for name, reason in refusals.items()]

    def frames(self) -> BagReader:
        """Return a reader of the step records in run.mcap."""
        return BagReader(self.path / BAG, self.formation.index, len(self.formation.objects))


def _state_cells(step: int, seconds: float, name: str, state: list[float]) -> str:
    """Return the cells of a CSV row up to the end of the state. A number that is not known leaves its cell empty."""
    numbers = ",".join(map(repr, state)).replace("nan", "")
    return f"{step},{round(seconds, 9)!r},{name},{numbers}"
