"""How close the living come to the vehicle of an agent that dies in mid-flight, and whether they still arrive."""

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_least
from trials.faults.deaths import ON_SILENCE, DeathOutcome, death_scenario, fly_death


def _percent_that_keep(share: float, outcomes: list[DeathOutcome]) -> float:
    """Return the percentage of flights in which the living keep that `share` of `min_distance` from the dead."""
    return 100 * sum(outcome.closest_to_dead >= share for outcome in outcomes) / len(outcomes)


def _row(on_silence: str, outcomes: list[DeathOutcome]) -> tuple[object, ...]:
    return (
        on_silence,
        *spread(outcome.closest_to_dead for outcome in outcomes),
        _percent_that_keep(1.0, outcomes),
        _percent_that_keep(0.8, outcomes),
        min(outcome.closest_among_living for outcome in outcomes),
        sum(outcome.not_arrived for outcome in outcomes),
        sum(outcome.evaded for outcome in outcomes),
    )


def _targets(on_silence: str, outcomes: list[DeathOutcome]) -> list[Target]:
    """Only a dead vehicle that follows its last plan is guaranteed its whole `min_distance`."""
    if on_silence == "follow":
        targets = [
            all_of("follow: keep min_distance from the dead", (each.closest_to_dead >= 1 for each in outcomes)),
            all_of("follow: nobody evades", (not each.evaded for each in outcomes)),
        ]
    else:
        percent = _percent_that_keep(0.8, outcomes)
        targets = [at_least(f"{on_silence}: keep 0.8 of min_distance from the dead", percent, 95, "%")]
    kept_apart = [each.closest_among_living >= 1 for each in outcomes]
    certified = [each.certified or each.evaded for each in outcomes]
    return [
        *targets,
        all_of(f"{on_silence}: the living keep min_distance", kept_apart),
        all_of(f"{on_silence}: they are certified unless one evades", certified),
        all_of(f"{on_silence}: all arrive or name the blocker", (each.arrived_or_blocked for each in outcomes)),
    ]


def run(quick: bool) -> list[Target]:
    """Stage 200 deaths in fleets of 6 to 12, for each value of `plant.on_silence`."""
    seeds = range(4 if quick else 200)
    rows = []
    targets = []
    for on_silence in ON_SILENCE:
        outcomes = parallel_map(fly_death, (death_scenario(seed, on_silence) for seed in seeds))
        rows.append(_row(on_silence, outcomes))
        targets += _targets(on_silence, outcomes)
    header = (
        "on_silence",
        *SPREAD_COLUMNS,
        "% that keep 1",
        "% that keep 0.8",
        "Least among the living",
        "Agents blocked",
        "Evasions",
    )
    print_table("Closest approach to the dead vehicle, in min_distance", header, rows)
    return targets
