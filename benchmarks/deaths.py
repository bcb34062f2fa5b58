"""An agent dies in mid-flight, and the others must keep clear of its vehicle and arrive."""

from typing import Any, NamedTuple

import joblib
import numpy as np

from benchmarks.fleets import MIN_DISTANCE, SPREAD, reconfiguration, spread
from benchmarks.table import Target, all_of, at_least, table
from budget_dmpc_ros.certificate.packets import EVADING
from budget_dmpc_ros.geometry.vectors import nearest_on_chords, norm
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet

LAWS = ("follow", "brake", "coast")
MOST_STEPS = 1500


class Outcome(NamedTuple):
    """The least distances to the dead vehicle and among the living, in `min_distance`, and how the living ended."""

    to_dead: float
    among_living: float
    certified: bool
    blocked: int
    arrived: bool  # all that are not blocked
    evaded: bool  # some agent left its plan, which costs its certificate


def _swap(seed: int, count: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    phases = 2 * np.pi * (np.arange(count) + 0.2 * random.random(count)) / count
    starts = random.uniform(2.5, 3.5) * np.column_stack([np.cos(phases), np.sin(phases), np.zeros(count)])
    agents = [
        {"name": f"sc{number}", "start": {"position": start.tolist()}, "goal": {"position": (-start).tolist()}}
        for number, start in enumerate(starts, 1)
    ]
    return {"coupling": {"min_distance": MIN_DISTANCE}, "agents": agents}


def death(seed: int, law: str) -> Outcome:
    """Even seeds are reconfigurations, and odd ones swaps across a circle. The death comes in the first 6 s."""
    random = np.random.default_rng([seed, 1])
    count = int(random.integers(6, 13))
    dead, time = int(random.integers(count)), float(random.uniform(0.5, 6.0 if seed % 2 else 4.0))
    scenario = (_swap if seed % 2 else reconfiguration)(seed, count)
    scenario |= {"plant": {"on_silence": law}, "faults": {"crashes": [{"node": f"sc{dead + 1}", "time": time}]}}
    formation = Formation(load_scenario(scenario))
    fleet, living = Fleet(formation), np.arange(count) != dead
    apart, certified, resting = np.full((count, count), np.inf), True, 0
    evaded = False
    while resting < 3 * formation.terms.horizon and fleet.plant.step < MOST_STEPS:
        frame = fleet.sample()
        paths = formation.terms.reality.paths(frame.states, fleet.plant.states)
        apart = np.minimum(apart, norm(nearest_on_chords(paths[:, None] - paths)).min(axis=-1))
        statuses = [status for agent, status in frame.statuses.items() if agent != dead]
        certified &= all(status.certified for status in statuses)
        evaded |= any(status.condition == EVADING for status in statuses)
        settled = dead not in frame.statuses and all(status.arrived or status.stuck for status in statuses)
        resting = resting + 1 if settled else 0
    np.fill_diagonal(apart, np.inf)
    covered = norm(formation.goals[living, :3] - fleet.plant.states[dead, :3]) < 1.02 * MIN_DISTANCE
    ends = [
        status.arrived or (blocked and f"sc{dead + 1}" in status.stuck)
        for status, blocked in zip(statuses, covered, strict=True)
    ]
    least = apart[dead].min() / MIN_DISTANCE, apart[living][:, living].min() / MIN_DISTANCE
    return Outcome(*least, certified, sum(not status.arrived for status in statuses), all(ends), evaded)


def run(quick: bool) -> list[Target]:
    """200 deaths in fleets of 6 to 12, under each law."""
    seeds, rows, targets = range(4 if quick else 200), [], []
    for law in LAWS:
        outcomes = joblib.Parallel(n_jobs=-1)(joblib.delayed(death)(seed, law) for seed in seeds)
        to_dead, among, certified, blocked, arrived, evaded = map(np.array, zip(*outcomes, strict=True))
        shares = [100 * float(np.mean(to_dead >= share)) for share in (1.0, 0.8)]
        rows.append((law, *spread(to_dead), *shares, float(among.min()), int(blocked.sum()), int(evaded.sum())))
        if law == "follow":
            targets.append(all_of("follow: keep min_distance from the dead", to_dead >= 1))
            targets.append(all_of("follow: nobody evades", ~evaded))
        else:
            targets.append(at_least(f"{law}: keep 0.8 of min_distance from the dead", shares[1], 95, "%"))
        targets += [
            all_of(f"{law}: the living keep min_distance", among >= 1),
            all_of(f"{law}: they are certified unless one evades", certified | evaded),
            all_of(f"{law}: all arrive or name the blocker", arrived),
        ]
    header = (
        "on_silence",
        *SPREAD,
        "% that keep 1",
        "% that keep 0.8",
        "Least among the living",
        "Agents blocked",
        "Evasions",
    )
    table("Closest approach to the dead vehicle, in min_distance", header, rows)
    return targets
