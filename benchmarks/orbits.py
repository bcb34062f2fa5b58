"""The fuel and the passive safety of transfers between relative orbits.

Fuel is compared with the least that the transfer could take. Passive safety is propagated anew from the flown states.
"""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least, at_most
from budget_dmpc_ros import simulate
from trials.references.hill import ThrustLoss
from trials.scenarios.files import ScenarioFile
from trials.scenarios.transfers import MAX_FUEL_RATIO, MISSIONS, PERIOD, orbit_reconfiguration

MIN_DISTANCE = 10  # m, in every one of these scenarios


@dataclass(frozen=True)
class Outcome:
    """One transfer.

    Attributes:
        in_time: Whether it arrived within `controller.transfer_time`.
        delta_v: What the fleet spent, in m/s, summed over axes.
        least_delta_v: The lower bound on that.
        both_adrift: The closest approach in metres if two vehicles lose their thrust. None without passive safety.
        one_adrift: The same if only one does.
        partial_burn: The same if thrust fails within a burn.
    """

    certified: bool
    arrived: bool
    in_time: bool
    delta_v: float
    least_delta_v: float
    both_adrift: float | None
    one_adrift: float | None
    partial_burn: float | None

    @property
    def fuel_ratio(self) -> float:
        return self.delta_v / self.least_delta_v


def _fly(scenario: Path | ScenarioFile) -> Outcome:
    run = simulate(scenario)
    summary = run.summary
    loss = ThrustLoss.in_run(run) if run.scenario.coupling.passive_safety else None
    return Outcome(
        certified=run.certified,
        arrived=summary["arrived"],
        in_time=summary["arrived"] and summary["arrival_time"] <= run.scenario.controller.transfer_time,
        delta_v=summary["delta_v_axes"],
        least_delta_v=summary["least_delta_v"],
        both_adrift=loss.closest_if_both_drift() if loss else None,
        one_adrift=loss.closest_if_one_drifts() if loss else None,
        partial_burn=loss.closest_after_partial_burn() if loss else None,
    )


def _fly_missions() -> dict[str, Outcome]:
    outcomes = dict(zip(MISSIONS, parallel_map(_fly, MISSIONS.values()), strict=True))
    rows = [
        (name, each.least_delta_v, each.delta_v, each.fuel_ratio, each.both_adrift, each.one_adrift, each.partial_burn)
        for name, each in outcomes.items()
    ]
    header = ("Case", "Least, m/s", "Spent, m/s", "Ratio", "Both adrift, m", "One adrift, m", "Part of a burn, m")
    print_table("Missions", header, rows)
    return outcomes


def _fly_reconfigurations(count: int, passive: bool) -> list[Outcome]:
    return parallel_map(_fly, (orbit_reconfiguration(seed, passive=passive, sample_time=60) for seed in range(count)))


def _reconfiguration_row(passive: bool, outcomes: list[Outcome]) -> tuple[object, ...]:
    arrived = sum(outcome.arrived for outcome in outcomes)
    in_time = sum(outcome.in_time for outcome in outcomes)
    return (passive, len(outcomes), arrived, in_time, *spread(outcome.fuel_ratio for outcome in outcomes))


def _recording_speed() -> Target:
    """The three periods of swap_on_track must be flown and recorded in 20 s."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        simulate(MISSIONS["swap_on_track"], folder)
        seconds = time.perf_counter() - start
    return at_least("swap_on_track, recorded, over real time", 3 * PERIOD / seconds, 3 * PERIOD / 20)


def run(quick: bool) -> list[Target]:
    """Fly six missions, 50 random reconfigurations without passive safety, and 10 with it."""
    missions = _fly_missions()
    plain = _fly_reconfigurations(2 if quick else 50, passive=False)
    passively_safe = _fly_reconfigurations(1 if quick else 10, passive=True)
    print_table(
        "Six craft: Δv over the least",
        ("Passively safe", "Runs", "Arrived", "In time", *SPREAD_COLUMNS),
        [_reconfiguration_row(False, plain), _reconfiguration_row(True, passively_safe)],
    )

    outcomes = [*missions.values(), *plain, *passively_safe]
    closest_adrift = spread(outcome.both_adrift for outcome in outcomes).least
    closest_after_partial_burn = spread(outcome.partial_burn for outcome in outcomes).least
    percent_arrived = 100 * float(np.mean([outcome.arrived for outcome in plain]))
    return [
        all_of("certified", (outcome.certified for outcome in outcomes)),
        all_of("missions arrive in time", (outcome.in_time for outcome in missions.values())),
        *(at_most(f"{name}, over the least", missions[name].fuel_ratio, most) for name, most in MAX_FUEL_RATIO.items()),
        at_most("swap_on_track", missions["swap_on_track"].delta_v, 0.3, " m/s"),
        at_least("closest adrift", closest_adrift, MIN_DISTANCE, " m"),
        at_least("closest after a part of a burn", closest_after_partial_burn, MIN_DISTANCE, " m"),
        at_least("reconfigurations that arrive", percent_arrived, 96, "%"),
        _recording_speed(),
    ]
