"""What an agent expects of the things that make no plans: objects, and the vehicles of those who are written off."""

from collections.abc import Collection, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.objects import ObjectForecast, ObservationLookup
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.proposers.avoidance import MAX_FORECAST_STAGES, ObstacleForecast

GROWING = 4  # stages over which the doubt about an object widens its berth; a later plan deals with the rest


class ObstaclePredictor:
    """Forecasts so many `stages`. A vehicle that has left its plan slows at its one of `brakes`, or coasts at 0."""

    def __init__(
        self,
        terms: TightenedProblem,
        agent: int,
        sight: ObservationLookup,
        *,
        stages: int,
        decelerations: Sequence[float],
    ) -> None:
        self._terms, self._agent, self.observe, self._stages, self._brakes = terms, agent, sight, stages, decelerations

    def forecast_objects(self, step: int, stages: int) -> ObjectForecast | None:
        """None if the scenario has none."""
        objects = self._terms.objects
        if not objects.names:
            return None
        return objects.forecast(self._agent, step, [self.observe(name, step) for name in objects.names], stages)

    def threats(self, step: int, absent: WrittenOffTubes, doubted: Collection[int]) -> ObstacleForecast | None:
        """The objects and the `absent` whose whereabouts are known. The promises of the `doubted` do not count."""
        if not (absent or self._terms.objects.names):
            return None
        terms, stages = self._terms, np.arange(self._stages + 1)
        found: list[tuple[str, Array, Array]] = []
        if objects := self.forecast_objects(step, self._stages):
            radii = objects.radii[:, np.minimum(stages[:-1], GROWING)]
            found += zip(terms.objects.names, objects.states[..., POSITION], radii, strict=True)
        for agent, promise in absent.items():
            radius = (
                float(np.max(terms.coupling.separation.limits(self._agent, agent))) + terms.coupling.separation.margin
            )
            if promise and agent not in doubted:
                path, radius = promise.states[np.minimum(stages, terms.horizon), POSITION], radius + promise.radius
            else:
                path = self._astray(agent, step)
            found.append((terms.coupling.names[agent], path, np.full(self._stages, radius)))
        if not (found := [(name, path, radii) for name, path, radii in found if np.isfinite(path[0, 0] + radii[0])]):
            return None
        names, paths, all_radii = zip(*found, strict=True)
        return ObstacleForecast(list(names), np.array(paths), np.array(all_radii))

    def _astray(self, agent: int, step: int) -> Array:
        objects, sighting = self._terms.objects, self.observe(self._terms.coupling.names[agent], step)
        if sighting is None:
            return np.full((self._stages + 1, 3), np.nan)
        age, state = min(step - sighting.step, MAX_FORECAST_STAGES), sighting.state
        if not (brake := self._brakes[agent]):
            return objects.dynamics.free_flight(state, age + self._stages)[age:, POSITION]
        seconds = (age + np.arange(self._stages + 1.0)[:, None]) * objects.dynamics.sample_time
        seconds = np.minimum(seconds, np.abs(state[VELOCITY]) / brake)
        return state[POSITION] + seconds * (state[VELOCITY] - 0.5 * brake * np.sign(state[VELOCITY]) * seconds)
