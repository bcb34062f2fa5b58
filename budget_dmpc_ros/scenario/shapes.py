"""The space that `world` describes."""

from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.model.shapes.base import Shapes
from budget_dmpc_ros.model.shapes.enclosure import Enclosure
from budget_dmpc_ros.model.shapes.spheres import Spheres
from budget_dmpc_ros.model.space import Space
from budget_dmpc_ros.scenario.schema import KeepOut, World


def make_keep_outs(entries: Sequence[KeepOut]) -> Iterator[Shapes]:
    """One `Shapes` for each kind among the `entries` of `world.keep_out`."""
    if entries:
        yield Spheres(np.array([entry.center for entry in entries]), np.array([entry.radius for entry in entries]))


def make_world(settings: World, between_samples: bool) -> Space:
    """As the user gave it, with no margin."""
    box = None if settings.box is None else Enclosure(np.array(settings.box))
    return Space(box, tuple(make_keep_outs(settings.keep_out)), between_samples)
