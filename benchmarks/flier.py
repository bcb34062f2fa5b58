"""`python flier.py SCENARIO` flies a few samples for each line that it reads, and answers with their step times.

It runs under any release, so it imports only what all have.
"""

import json
import sys
import time

from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

TURN = 4  # samples


def main(scenario: str) -> None:
    steps, began = [], [0.0]

    def wait() -> None:
        sys.stdin.readline()
        began[0] = time.perf_counter()

    def answer(**more: object) -> None:
        print(json.dumps({"steps": steps, "seconds": time.perf_counter() - began[0], **more}), flush=True)
        steps.clear()

    def watch(frame, _) -> None:
        steps.extend((status.step_time, status.solve_time > 0) for status in frame.statuses.values())
        if frame.step % TURN == TURN - 1:
            answer()
            wait()

    fleet = Fleet(Formation(load_scenario(scenario)))
    print("{}", flush=True)
    wait()
    answer(summary=fly(fleet, watcher=watch))


if __name__ == "__main__":
    main(sys.argv[1])
