"""A scenario file in the making, with the random numbers from which its features are drawn."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from trials.scenarios.files import ScenarioFile

RING_RADIUS = 1.8  # of the starts and goals, in the draft's unit of length
NETWORK_FAULTS = {"packet_loss", "latency", "delay", "duplication"}

Feature = Callable[["Draft"], None]
Chances = dict[Feature, float]


class Draft:
    """A scenario file to which features are added.

    Features are written in a unit of length and a unit of time, so that each suits a table as well as a station.

    Attributes:
        length: The unit of length, in metres.
        time: The unit of time, in seconds.
        file: The scenario so far.
        features: The names of the features that it has.
    """

    def __init__(self, seed: int, length: float, time: float) -> None:
        self._random = np.random.default_rng(seed)
        self.length = length
        self.time = time
        self.features: list[str] = []
        self.file: ScenarioFile = {"seed": seed, "record": {"markers": False}, "agents": []}
        for section in ("vehicle", "world", "coupling", "controller", "plant", "faults"):
            self.file[section] = {}

    @property
    def sample_time(self) -> float:
        return self.file["controller"]["sample_time"]

    @property
    def thrust(self) -> float:
        return self.file["vehicle"]["max_acceleration"]

    @property
    def planar(self) -> bool:
        return self.file["vehicle"].get("planar", False)

    @property
    def is_healthy(self) -> bool:
        """Whether nothing is wrong but the network, so that the flight must be certified and arrive."""
        return self.file["faults"].keys() <= NETWORK_FAULTS

    def between(self, low: float, high: float) -> float:
        """Draw a number uniformly."""
        return float(self._random.uniform(low, high))

    def one_of(self, *options: Any) -> Any:
        """Draw one of the `options`."""
        return options[self._random.integers(len(options))]

    def vector(self, size: float) -> list[float]:
        """Draw a vector whose components are at most `size`. For a planar fleet, it lies in the plane."""
        return (self._random.uniform(-size, size, 3) * [1, 1, not self.planar]).tolist()

    def orientation(self, degrees: float) -> list[float]:
        """Draw a roll, a pitch and a yaw of at most `degrees`. A planar fleet only yaws."""
        return (self._random.uniform(-degrees, degrees, 3) * [not self.planar, not self.planar, 1]).tolist()

    def on_ring(self, bearing: float) -> list[float]:
        """Return the position on the ring at a `bearing` in radians, at a random height."""
        height = self.vector(0.3)[2]
        position = (RING_RADIUS * math.cos(bearing), RING_RADIUS * math.sin(bearing), height)
        return [self.length * component for component in position]

    def fault_interval(self) -> dict[str, float]:
        """Draw the `time` at which a fault begins, and its `duration`."""
        return {"time": self.between(3, 15) * self.sample_time, "duration": self.between(4, 20) * self.sample_time}

    def add(self, feature: Feature) -> None:
        """Add one feature."""
        feature(self)
        self.features.append(feature.__name__)

    def add_some(self, chances: Chances) -> None:
        """Add each feature with its own probability."""
        for feature, chance in chances.items():
            if self._random.random() < chance:
                self.add(feature)
