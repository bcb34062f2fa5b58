"""The real agents and barrier under a network, and optionally a guidance, that work against them."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from budget_dmpc_ros import BudgetContext, BudgetRule
from budget_dmpc_ros.certificate.frame import Frame
from budget_dmpc_ros.certificate.packets import rows
from budget_dmpc_ros.geometry.state import POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.faults import Link
from budget_dmpc_ros.simulation.fleet import Fleet

MIN_DISTANCE = 0.7
# Delays in samples of the copies of one packet: lost, prompt, late for a barrier, late by samples, repeated.
FATES = ((), (0.0,), (0.2,), (0.4,), (0.7,), (1.3,), (3.0,), (11.0,), (0.0, 0.0), (0.1, 2.0))


class Erratic(BudgetRule):
    """Asks for anything."""

    def request(self, context: BudgetContext) -> float:
        most = min(context.cap, context.maximum)
        choices = [math.inf, math.inf, 0.02 * most, 0.4 * most, 0.6 * most, 0.0]
        return random.Random(hash((context.step, context.previous))).choice(choices)


@dataclass
class Weather:
    """What the network does in one sample. Each packet meets one of `fates`, drawn from `seed`."""

    seed: int = 0
    fates: Sequence[Sequence[float]] = ((0.0,),)
    cut: set[tuple[str, str]] = field(default_factory=set)  # sender and receiver; one way only
    down: set[str] = field(default_factory=set)


class Trial:
    """A few agents close together. If they `ram`, each aims at the fleet's centre, keeps no room, and is `Erratic`.

    `least` is the least distance that has been flown.
    """

    def __init__(
        self, seed: int, size: int, graph: str, ram: bool, rule: str = "directional", on_silence: str = "follow"
    ) -> None:
        draw = np.random.default_rng(seed)
        phases = 2 * np.pi * (np.arange(size) + 0.1 * draw.random(size)) / size
        starts = (
            draw.uniform(0.62, 1.2)
            * max(size / 4, 1)
            * np.column_stack([np.cos(phases), np.sin(phases), 0.2 * draw.standard_normal(size)])
        )
        scenario = {
            "seed": seed,
            "vehicle": {"max_acceleration": 1.0},
            "plant": {"on_silence": on_silence},
            "coupling": {"min_distance": MIN_DISTANCE, "graph": graph},
            "controller": {
                "sample_time": 0.25,
                "horizon": 4,
                "budget": {"rule": rule, "maximum": 0.15},
            },
            "agents": [
                {"name": f"sc{n}", "start": {"position": p.tolist()}, "goal": {"position": (-p).tolist()}}
                for n, p in enumerate(starts)
            ],
        }
        self.formation = Formation(load_scenario(scenario))
        self.weather, self._random, self._ram = Weather(), random.Random(0), ram
        self.fleet = Fleet(self.formation, link=lambda node: _Link(self, node))
        self.crashed, self.moves, self.moves_without, self.least = False, 0, 0, math.inf

    def sample(self, weather: Weather) -> list[str]:
        """Fly one sample. Returns the promises that it broke."""
        self.weather, self._random = weather, random.Random(weather.seed)
        self.crashed |= bool(weather.down - {"sync"})
        for agent in self.fleet.agents:
            if agent and self._ram:
                _aim_at(agent, self.fleet.plant.states.mean(axis=0))
        frame = self.fleet.sample()
        moved = [status for status in frame.statuses.values() if status.source == "optimiser"]
        self.moves += len(moved)
        self.moves_without += sum(bool(status.written_off.size) for status in moved)  # some agent
        return self._broken(frame)

    def _broken(self, frame: Frame) -> list[str]:
        """Judged from the plans and the true paths, and not by the product's own checks.

        Plans are apart if no agent has died, or else if both say so. Vehicles are apart unless a dead one has braked.
        """
        statuses, names, broken = frame.statuses, self.formation.names, []
        if not self.crashed:
            broken += [f"{status.sender}: {failure}" for status in statuses.values() for failure in status.failures]
        sure = [agent for agent, status in statuses.items() if status.certified or not self.crashed]
        plans = np.array([rows(frame.plans[agent].states)[:, :3] for agent in sure])
        if len(sure) > 1 and (apart := _closest(plans))[0] < MIN_DISTANCE:
            pair = " and ".join(names[sure[row]] for row in apart[1:])
            broken.append(f"step {frame.step}: the plans of {pair} come to {apart[0]:.4f} m")
        flown = _closest(self.formation.terms.reality.paths(frame.states, self.fleet.plant.states))[0]
        self.least = min(self.least, flown)
        if flown < MIN_DISTANCE and (self.fleet.world.follows or not self.crashed):
            broken.append(f"step {frame.step}: two vehicles come to {flown:.4f} m")
        return broken


def _closest(paths: Array) -> tuple[float, int, int]:
    apart = norm(nearest_on_chords(paths[:, None] - paths)).min(axis=-1) + np.diag([math.inf] * len(paths))
    return float(apart.min()), *divmod(int(apart.argmin()), len(paths))


class _Link(Link):
    def __init__(self, trial: Trial, node: str) -> None:
        self._trial, self._node = trial, node

    def is_down(self, step: int) -> bool:
        return self._node in self._trial.weather.down

    def delays(self, sender: str, step: int) -> Sequence[float]:
        trial = self._trial
        if (sender, self._node) in trial.weather.cut:
            return ()
        return [samples * trial.formation.sample_time for samples in trial._random.choice(trial.weather.fates)]


def _aim_at(agent: Agent, state: Array) -> None:
    guidance = agent.negotiator.proposer.guidance
    agent.negotiator.proposer.budgeter.rule = Erratic()
    aim = at_rest(np.concatenate([state[:3], guidance.goal_state[POSE][3:]]))
    guidance.lead = lambda _: (aim, None)
