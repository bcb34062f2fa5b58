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
from budget_dmpc_ros.record.bag import BagReader, BagWriter
from budget_dmpc_ros.record.committed_file import CommittedFile
from budget_dmpc_ros.record.drawing.scene import Scene
from budget_dmpc_ros.record.paths import checked_path, replace_file
from budget_dmpc_ros.record.replay import ReplayWriter
from budget_dmpc_ros.record.statistics import statistics_for
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import dump_scenario, file_digest, load_recorded, without_plugins
from budget_dmpc_ros.scenario.schema import FORMAT, Scenario

SCENARIO, STATES, SUMMARY, BAG = "scenario.yaml", "states.csv", "summary.json", "run.mcap"
COLUMNS = "step,time,agent,px,py,pz,vx,vy,vz,qx,qy,qz,qw,wx,wy,wz,ax,ay,az,tx,ty,tz"
OBJECTS, OBJECT_COLUMNS = "objects.csv", "step,time,object,px,py,pz,vx,vy,vz,qx,qy,qz,qw,wx,wy,wz"
COMMIT_PERIOD = 1.0  # s of wall time that a killed run can lose


def new_folder(label: str) -> Path:
    """Make a folder under runs/ that is named for the time and `label`, and that no one else has."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    try:
        Path("runs").mkdir(exist_ok=True)
        for name in itertools.chain([stem], (f"{stem}-{number}" for number in range(2, 10_000))):
            with contextlib.suppress(FileExistsError):
                (folder := Path("runs", name)).mkdir()
                return folder
    except OSError as error:
        raise RecordError(f"cannot create a folder under runs/: {error.strerror}") from error
    raise RecordError(f"cannot create a folder under runs/: every name that starts with {stem} is taken")


def create_folder(out: str | Path | None, scenario: Scenario, label: str = "run") -> Path:
    """Claim `out`, or a new folder under runs/, by writing the scenario into it. No run is ever overwritten."""
    folder = new_folder(label) if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := [name for name in (SCENARIO, STATES, SUMMARY, BAG, OBJECTS) if (folder / name).exists()]:
            raise RecordError(
                f"{folder} already holds {taken[0]}, and a run never overwrites another; choose a new folder"
            )
        text = dump_scenario(scenario, folder)
        with (folder / SCENARIO).open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise RecordError(f"cannot create the run folder {folder}: {error.strerror}") from error
    return folder


def _row(step: int, seconds: float, name: str, state: list[float]) -> str:
    return f"{step},{round(seconds, 9)!r},{name}," + ",".join(map(repr, state)).replace("nan", "")


class RunWriter:
    """Writes frames into a folder from `create_folder`. Until `close`, the summary on disk says "unfinished"."""

    def __init__(self, folder: Path, formation: Formation, run_id: int) -> None:
        self._folder, self._screen, self._sample_time = folder, formation.screen(run_id), formation.sample_time
        self.statistics = statistics_for(formation)
        self._broken, self._refusals = False, dict[str, str]()
        self._seal, self._object_names = file_digest(folder / SCENARIO), formation.problem.objects.names
        try:
            self._states, self._bag = CommittedFile(folder / STATES), BagWriter(folder / BAG)
            self._objects = CommittedFile(folder / OBJECTS) if self._object_names else None
        except OSError as error:
            raise RecordError(f"cannot write {error.filename}: {error.strerror}") from error
        self._replay: ReplayWriter | None = None
        if formation.scenario.record.markers:
            scene = Scene(formation.problem, formation.vehicles, formation.scenario.plant)
            self._replay = ReplayWriter(self._bag, scene, formation.timetable)
        self._states.write(f"{COLUMNS}\n".encode())
        if self._objects:
            self._objects.write(f"{OBJECT_COLUMNS}\n".encode())
        self._commit()

    def add(self, frame: StepRecord) -> None:
        """Record the next frame."""
        self.statistics.add(frame)
        seconds = frame.step * self._sample_time
        stamp = round(seconds * 1e9)
        truth = Truth(
            *self._screen.header("plant", frame.step), frame.states.ravel(), frame.objects.ravel(), self._seal
        )
        for packet in (truth, *frame.packets()):
            self._bag.write_packet(packet, stamp)
        if self._replay:
            self._replay.add(frame, stamp)
        for agent, (name, state) in enumerate(zip(self._screen.index, frame.states.tolist(), strict=True)):
            inputs = ",".join(map(repr, frame.statuses[agent].command.tolist())) if agent in frame.statuses else ",,,,,"
            self._states.write(f"{_row(frame.step, seconds, name, state)},{inputs}\n".encode())
        if self._objects:
            for name, state in zip(self._object_names, frame.objects.tolist(), strict=True):
                self._objects.write(f"{_row(frame.step, seconds, name, state)}\n".encode())
        if time.monotonic() > self._committed + COMMIT_PERIOD:
            self._commit()

    def set_refusal(self, name: str, reason: str) -> None:
        """An agent that is not flying has this `reason` against its measurements, or no longer has any."""
        self._refusals[name] = reason

    def summary(self, finished: bool) -> dict[str, Any]:
        """The contents of summary.json."""
        refusals = {name: reason for name, reason in sorted(self._refusals.items()) if reason}
        return self.statistics.summary(finished) | ({"refusals": refusals} if refusals else {})

    def close(self, finished: bool) -> dict[str, Any]:
        """Complete the files, unless a write has failed, and return the summary."""
        try:
            if not self._broken:
                self._commit(last=True, finished=finished)
        finally:
            for spool in filter(None, (self._states, self._objects, self._bag.spool)):
                spool.close()
        return self.summary(finished and not self._broken)

    def _commit(self, last: bool = False, finished: bool = False) -> None:
        try:
            self._broken = True
            if last:
                self._bag.finish()
            else:
                self._bag.commit()
            for spool in filter(None, (self._states, self._objects)):
                spool.commit()
            text = json.dumps(self.summary(finished), indent=1, allow_nan=False) + "\n"
            replace_file(self._folder / SUMMARY, text.encode())
            self._broken = False
        except OSError as error:
            raise RecordError(
                f"cannot write into {self._folder}: {error.strerror}; what was written before is kept"
            ) from error
        self._committed = time.monotonic()


class RunFolder:
    """A run folder, opened for reading. It is data: nothing outside it is read, and nothing that it names is imported.

    With `allow_plugins`, the constraints under `coupling.custom` are imported. Otherwise `formation` lacks them, and
    `unchecked` names them. `scenario` always has them.
    """

    def __init__(self, path: str | Path, *, allow_plugins: bool = False) -> None:
        self.path = Path(path)
        for name in (SCENARIO, STATES, SUMMARY, BAG, OBJECTS):
            checked_path(self.path, name)
        if not (self.path / SCENARIO).is_file():
            raise RecordError(f"{self.path} is not a run folder: it has no {SCENARIO}")
        self.scenario = load_recorded(self.path / SCENARIO, allow_plugins=allow_plugins)
        self.formation = Formation(self.scenario if allow_plugins else without_plugins(self.scenario))
        skipped = [] if allow_plugins else self.scenario.coupling.custom
        self.unchecked = list(dict.fromkeys(constraint.type for constraint in skipped))

    def summary(self) -> dict[str, Any]:
        """summary.json, as stored."""
        try:
            summary = json.loads((self.path / SUMMARY).read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise RecordError(f"cannot read {self.path / SUMMARY}: {error}") from error
        if not isinstance(summary, dict) or summary.get("format") not in range(1, FORMAT + 1):
            raise RecordError(
                f"{self.path / SUMMARY} is not a summary of format 1 to {FORMAT}; is it from a newer release?"
            )
        return summary

    def refusals(self) -> list[str]:
        """What agents that were not flying had against their measurements at the end. Only summary.json says that."""
        with contextlib.suppress(RecordError):
            if isinstance(refusals := self.summary().get("refusals"), dict):
                return [f"{name}: {reason}" for name, reason in refusals.items()]
        return []

    def frames(self) -> BagReader:
        """The frames of run.mcap."""
        return BagReader(self.path / BAG, self.formation.index, len(self.formation.objects))
