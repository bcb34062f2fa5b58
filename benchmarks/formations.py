"""Whether formations that follow random paths among keep-outs stay certified, and are in formation at the end.

Every third seed loses a fifth of its packets.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of
from budget_dmpc_ros import simulate
from budget_dmpc_ros.geometry.state import POSITION
from trials.references.distances import length
from trials.scenarios.formations import DURATION, last_places, moving_formation

SEEDS = range(100, 200)  # the guidance was developed on lower ones
IN_FORMATION = 0.01  # m from its last place, within which an agent is back in formation


@dataclass(frozen=True)
class Outcome:
    """How one formation fared.

    Attributes:
        delay: The seconds from the end of the path until all had arrived, or infinity.
        rms_error: From the references, over all agents and steps, in m.
        mean_delta_v: In m/s.
    """

    seed: int
    is_lossy: bool
    certified: bool
    is_in_formation: bool
    delay: float
    rms_error: float
    mean_delta_v: float


def fly_formation(seed: int) -> Outcome:
    """Fly the formation of one seed."""
    file = moving_formation(seed)
    run = simulate(file)
    misses = length(run.states[-1, :, POSITION] - last_places(file))
    return Outcome(
        seed=seed,
        is_lossy=file["faults"]["packet_loss"] > 0,
        certified=run.certified,
        is_in_formation=bool(run.summary["arrived"] and misses.max() <= IN_FORMATION),
        delay=run.summary["arrival_time"] - DURATION if run.summary["arrived"] else np.inf,
        rms_error=float(np.sqrt(np.mean(run.reference_errors[..., 0] ** 2))),
        mean_delta_v=run.summary["mean_delta_v"],
    )


def run(quick: bool) -> list[Target]:
    """Fly a hundred formations."""
    outcomes = parallel_map(fly_formation, [1] if quick else SEEDS)
    rows = []
    for name, is_lossy in (("No loss", False), ("20% loss", True)):
        group = [outcome for outcome in outcomes if outcome.is_lossy == is_lossy]
        if group:
            delays = [outcome.delay for outcome in group]
            error = np.median([outcome.rms_error for outcome in group])
            delta_v = np.median([outcome.mean_delta_v for outcome in group])
            rows.append((name, len(group), np.median(delays), max(delays), error, delta_v))
    columns = ("Network", "Flights", "Median delay, s", "Longest, s", "Median rms error, m", "Median Δv, m/s")
    print_table("Formations", columns, rows)

    if failed := [outcome.seed for outcome in outcomes if not (outcome.certified and outcome.is_in_formation)]:
        print(f"Seeds that failed: {failed}\n")
    return [
        all_of("certified at every step", (outcome.certified for outcome in outcomes)),
        all_of("back in formation at the end", (outcome.is_in_formation for outcome in outcomes)),
    ]
