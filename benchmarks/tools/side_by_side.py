"""Flies one scenario under several installations of the package, which take turns.

Each flies a few samples at a time, so that a change in the computer's speed strikes all alike.
"""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from trials.scenarios.files import ScenarioFile

WORKER = Path(__file__).with_name("side_by_side_worker.py")


class TimedFlight:
    """A flight in a process of its own, which goes on only when it is given a turn.

    Attributes:
        step_times: The seconds of every step of every agent so far.
        solving_step_times: Those of the steps with a solve.
        seconds: The wall-clock time of all its turns.
        certified: The verdict, or None until the flight is over.
    """

    def __init__(self, python: Path, scenario_file: Path, environment: Mapping[str, str]) -> None:
        self.step_times: list[float] = []
        self.solving_step_times: list[float] = []
        self.seconds = 0.0
        self.certified: bool | None = None
        self._worker = subprocess.Popen(
            [python, "-c", WORKER.read_text(), scenario_file],
            cwd=scenario_file.parent,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._read_line()  # it has loaded the scenario

    def take_turn(self) -> None:
        """Let the flight go on for a few samples, and wait for their times."""
        print(file=self._worker.stdin, flush=True)
        turn = json.loads(self._read_line())
        self.step_times += turn["step_times"]
        self.solving_step_times += turn["solving_step_times"]
        self.seconds += turn["seconds"]
        self.certified = turn["certified"]

    def close(self) -> None:
        """Wait for the process to end."""
        self._worker.communicate()

    def _read_line(self) -> str:
        assert self._worker.stdout is not None
        return self._worker.stdout.readline()


def fly_side_by_side(pythons: list[Path], scenario: ScenarioFile, environment: Mapping[str, str]) -> list[TimedFlight]:
    """Return the finished flight of the `scenario` under each of the `pythons`."""
    with tempfile.TemporaryDirectory() as folder:
        scenario_file = Path(folder, "scenario.yaml")
        scenario_file.write_text(json.dumps(scenario))
        flights = [TimedFlight(python, scenario_file, environment) for python in pythons]
        under_way = flights
        while under_way:
            for flight in under_way:
                flight.take_turn()
            under_way = [flight for flight in under_way if flight.certified is None]
        for flight in flights:
            flight.close()
    return flights
