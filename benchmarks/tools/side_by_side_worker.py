"""Flies the scenario file that is its argument: a few samples for each line that it reads, answered by a line of JSON.

It also runs under the first release, so it may use only what that has too.
"""

import json
import sys
import time
from typing import Any

from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SAMPLES_PER_TURN = 4


class Turns:
    """Collects the times of one turn, reports them, and waits for the next."""

    def wait(self) -> None:
        sys.stdin.readline()
        self._statuses: list[Any] = []
        self._start = time.perf_counter()

    def watch(self, frame: Any, _: object) -> None:
        self._statuses += frame.statuses.values()
        if (frame.step + 1) % SAMPLES_PER_TURN == 0:
            self.report(certified=None)
            self.wait()

    def report(self, certified: bool | None) -> None:
        """Answer for this turn. Only the last has a verdict."""
        turn = {
            "seconds": time.perf_counter() - self._start,
            "step_times": [status.step_time for status in self._statuses],
            "solving_step_times": [status.step_time for status in self._statuses if status.solve_time > 0],
            "certified": certified,
        }
        print(json.dumps(turn), flush=True)


def main(scenario_file: str) -> None:
    fleet = Fleet(Formation(load_scenario(scenario_file)))
    print("ready", flush=True)
    turns = Turns()
    turns.wait()
    summary = fly(fleet, watcher=turns.watch)
    turns.report(summary["certified"])


if __name__ == "__main__":
    main(sys.argv[1])
