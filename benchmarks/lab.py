"""How soon each fault of a real laboratory is named, and what harm it does to two air-bearing vehicles."""

from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of
from trials.faults.lab import LAB_FAULTS, LabFlight


def run(quick: bool) -> list[Target]:
    """Fly each fault once."""
    names = list(LAB_FAULTS)[:2] if quick else list(LAB_FAULTS)
    flights = {name: LabFlight(LAB_FAULTS[name]) for name in names}
    rows = [
        (
            name,
            flight.alarm_time,
            flight.run.certified,
            flight.run.summary["min_distance"],
            flight.top_speed,
            flight.furthest,
            flight.final_error,
        )
        for name, flight in flights.items()
    ]
    print_table(
        "Samples of 0.4 s, poses at 100 Hz with 0.5 mm of noise, and a mass error of 10%. All figures are true ones",
        ("Fault", "Named at, s", "Certified", "Closest, m", "Top speed, m/s", "Furthest, m", "From goal, m"),
        rows,
    )
    return [all_of("named, and as harmless as wanted", (not flight.shortfalls() for flight in flights.values()))]
