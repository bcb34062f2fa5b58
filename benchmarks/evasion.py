"""Agents die where no majority is left to go on without them. The living hold, and must evade what they can see."""

from typing import Any, NamedTuple

import joblib
import numpy as np

from benchmarks.fleets import MIN_DISTANCE, SPREAD, spread
from benchmarks.table import Target, all_of, at_most, table
from budget_dmpc_ros.certificate.packets import EVADING, rows
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet

KEPT = 0.8  # share of `min_distance` that the living must keep
AFTERMATH = 7.0  # s that are flown after the deaths
NOISY = {"model": "continuous", "noise": {"position": 0.001, "velocity": 0.001}}


class Outcome(NamedTuple):
    """One flight. Distances are in `min_distance`.

    Attributes:
        to_dead: The least distance of each living vehicle from any dead one.
        if_braked: What that would have been, had the vehicle braked fully from first sight of a dead one off its plan.
        if_held: Likewise, had it flown its committed plan.
        among_living: The least distance between two living vehicles.
        evaded: Whether any agent left its plan.
    """

    to_dead: Array
    if_braked: Array
    if_held: Array
    among_living: float
    evaded: bool

    @property
    def is_met(self) -> bool:
        """Whether the living kept their distance wherever braking would have."""
        return bool((self.to_dead >= KEPT)[self.if_braked >= KEPT].all())


def _trips(random: np.random.Generator, count: int) -> tuple[Array, Array]:
    """The starts and goals of a convoy, or of a swap across a circle."""
    if random.random() < 0.6:
        heading = random.uniform(0, 2 * np.pi)
        ahead = np.array([np.cos(heading), np.sin(heading), 0.0])
        starts = -np.cumsum(random.uniform(0.8, 1.3, count))[:, None] * ahead
        starts[:, :2] += random.normal(0, 0.03, (count, 2))
        return starts, starts + random.uniform(4, 9) * ahead
    phases = 2 * np.pi * (np.arange(count) + 0.4 * random.random(count)) / count
    starts = random.uniform(2, 3.5) * np.column_stack([np.cos(phases), np.sin(phases), np.zeros(count)])
    return starts, -starts


def scenario_of(seed: int) -> dict[str, Any]:
    """Half of the fleet or more dies, or one dies while the rest are cut off from each other."""
    random = np.random.default_rng([seed, 2])
    count = int(random.integers(2, 7))
    names = [f"sc{number}" for number in range(count)]
    starts, goals = _trips(random, count)
    time = float(random.uniform(0.4, 3.5))
    law = str(random.choice(["brake", "coast"]))
    # In a convoy, the danger is a leader that brakes, or a last vehicle that coasts.
    first = names[0 if law == "brake" else -1]
    order = [first, *random.permutation([name for name in names if name != first]).tolist()]
    faults: dict[str, Any] = {}
    if count > 2 and random.random() < 0.4:
        dead = order[:1]
        began = max(time - float(random.uniform(0, 0.7)), 0.2)
        faults["partitions"] = [{"nodes": order[1 : 1 + count // 2], "time": began}]
    else:
        dead = order[: (count + 1) // 2]
    faults["crashes"] = [{"node": name, "time": time} for name in dead]
    plant = {"on_silence": law} | (NOISY if seed % 3 == 0 else {})
    return {
        "seed": seed,
        "vehicle": {"planar": bool(random.random() < 0.4)},
        "world": {"mean_motion": float(random.choice([0.0, 0.012]))},
        "coupling": {"min_distance": MIN_DISTANCE},
        "controller": {"sample_time": float(random.choice([0.1, 0.14, 0.2]))},
        "plant": plant,
        "faults": faults,
        "agents": [
            {"name": name, "start": {"position": start.tolist()}, "goal": {"position": goal.tolist()}}
            for name, start, goal in zip(names, starts, goals, strict=True)
        ],
    }


def fly(seed: int) -> Outcome:
    """Fly one seed's scenario, and judge it from the true states."""
    scenario = scenario_of(seed)
    formation = Formation(load_scenario(scenario))
    fleet = Fleet(formation)
    crashes = scenario["faults"]["crashes"]
    frames = [fleet.sample() for _ in range(round((crashes[0]["time"] + AFTERMATH) / formation.sample_time))]
    states = np.array([frame.states for frame in frames]).swapaxes(0, 1)
    dead = [formation.index[crash["node"]] for crash in crashes]
    living = [agent for agent in range(formation.size) if agent not in dead]
    last = max(frame.step for frame in frames if dead[0] in frame.plans)

    def committed(agent: int, step: int) -> Array:
        """The positions of an agent that flies its plan of `step` from then on."""
        plan = rows(frames[step].plans[agent].states)
        ahead = plan[np.minimum(np.arange(len(frames) - step), len(plan) - 1), :3]
        return np.vstack([states[agent, :step, :3], ahead])

    def nearest(path: Array, others: list[int]) -> float:
        return float(norm(nearest_on_chords(states[others, :, :3] - path)).min(initial=np.inf)) / MIN_DISTANCE

    strays = np.max([norm(states[agent, :, :3] - committed(agent, last)) for agent in dead], axis=0)
    seen = min(np.flatnonzero(strays > formation.terms.coupling.separation.margin), default=len(frames) - 1)
    return Outcome(
        to_dead=np.array([nearest(states[agent, :, :3], dead) for agent in living]),
        if_braked=np.array([nearest(_braked(formation, agent, states[agent], seen), dead) for agent in living]),
        if_held=np.array([nearest(committed(agent, last + 1), dead) for agent in living]),
        among_living=min(nearest(states[a, :, :3], [b for b in living if b != a]) for a in living),
        evaded=any(status.condition == EVADING for frame in frames for status in frame.statuses.values()),
    )


def _braked(formation: Formation, agent: int, states: Array, step: int) -> Array:
    """The positions of a vehicle that flies those `states` up to `step`, and then brakes with all its thrust."""
    vehicle = formation.vehicles[agent]
    flown = list(states[: step + 1])
    while len(flown) < len(states):
        command = vehicle.actuator.saturate(vehicle.dynamics.stopping_input(flown[-1]), flown[-1][6:10])
        flown.append(vehicle.dynamics.step(flown[-1], command))
    return np.array(flown)[:, :3]


def evades_needlessly(seed: int) -> bool:
    """Whether an agent evades in one seed's scenario if nobody dies, and a minority is only cut off."""
    scenario = scenario_of(seed)
    names = [agent["name"] for agent in scenario["agents"]]
    minority = np.random.default_rng(seed).permutation(names)[: max((len(names) - 1) // 2, 1)].tolist()
    time = scenario["faults"]["crashes"][0]["time"]
    scenario["faults"] = {"partitions": [{"nodes": minority, "time": time}], "packet_loss": 0.15 * (seed % 2)}
    formation = Formation(load_scenario(scenario))
    fleet = Fleet(formation)
    frames = (fleet.sample() for _ in range(round((time + AFTERMATH) / formation.sample_time)))
    return any(status.condition == EVADING for frame in frames for status in frame.statuses.values())


def run(quick: bool) -> list[Target]:
    """200 flights of 2 to 6 agents with deaths, and 100 without."""
    outcomes = joblib.Parallel(n_jobs=-1)(joblib.delayed(fly)(seed) for seed in range(4 if quick else 200))
    lines = []
    for label, field in (
        ("Its committed plan", "if_held"),
        ("Braking at first sight", "if_braked"),
        ("As flown", "to_dead"),
    ):
        least = [float(getattr(outcome, field).min()) for outcome in outcomes]
        lines.append((label, *spread(least), sum(distance < KEPT for distance in least)))
    table("Closest approach to a dead vehicle, in min_distance", ("Flying", *SPREAD, f"Flights within {KEPT}"), lines)
    print(f"An agent evaded in {sum(outcome.evaded for outcome in outcomes)} flights.\n")
    seeds = range(2 if quick else 100)
    needless = joblib.Parallel(n_jobs=-1)(joblib.delayed(evades_needlessly)(seed) for seed in seeds)
    return [
        at_most("partitions without a death in which an agent evades", 100 * float(np.mean(needless)), 2, "%"),
        all_of(f"the living keep {KEPT} wherever braking would have", (outcome.is_met for outcome in outcomes)),
        all_of(f"the living keep {KEPT} from each other", (outcome.among_living >= KEPT for outcome in outcomes)),
    ]
