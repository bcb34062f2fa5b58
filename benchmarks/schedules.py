"""Whether any random schedule of network faults and deaths breaks separation or the certificate."""

from dataclasses import dataclass

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, at_least, at_most
from trials.faults.schedules import FLEET_SIZES, SCHEDULES_PER_FLEET, fly_schedules


@dataclass(frozen=True)
class Outcome:
    """One fleet's counts. Those of plans are as in `AdversarialFlight`."""

    size: int
    an_agent_died: bool
    new_plans: int
    new_plans_after_write_off: int
    violated_schedules: int


def _fly(seed: int) -> Outcome:
    flight, violations_by_schedule = fly_schedules(seed)
    return Outcome(
        size=flight.formation.size,
        an_agent_died=flight.an_agent_died,
        new_plans=flight.new_plans,
        new_plans_after_write_off=flight.new_plans_after_write_off,
        violated_schedules=sum(bool(violations) for violations in violations_by_schedule),
    )


def _row(label: str, fleets: list[Outcome]) -> tuple[object, ...]:
    return (
        label,
        SCHEDULES_PER_FLEET * len(fleets),
        sum(fleet.new_plans for fleet in fleets),
        sum(fleet.new_plans_after_write_off for fleet in fleets),
        sum(fleet.violated_schedules for fleet in fleets),
    )


def run(quick: bool) -> list[Target]:
    """Fly 100,000 schedules."""
    fleets = parallel_map(_fly, range(20 if quick else 20_000))
    rows = [_row(f"{size} agents", [fleet for fleet in fleets if fleet.size == size]) for size in FLEET_SIZES]
    rows.append(_row("All", fleets))
    rows.append(_row("With a death", [fleet for fleet in fleets if fleet.an_agent_died]))
    header = ("Fleets", "Schedules", "New plans", "Of those, past a write-off", "Violations")
    print_table("Fault schedules", header, rows)

    violating_seeds = [seed for seed, fleet in enumerate(fleets) if fleet.violated_schedules]
    if violating_seeds:
        print(f"The seeds that violate: {violating_seeds[:200]}\n")
    return [
        at_least("schedules", SCHEDULES_PER_FLEET * len(fleets), 100 if quick else 100_000),
        at_most("schedules with a violation", sum(fleet.violated_schedules for fleet in fleets), 0),
    ]
