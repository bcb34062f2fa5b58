"""Users' own classes, named in a scenario as `module:Class`."""

import importlib
from typing import Any, TypeVar

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, displace, pose_errors
from budget_dmpc_ros.geometry.vectors import Array, unit
from budget_dmpc_ros.model.constraints.pairwise.custom import PairConstraint
from budget_dmpc_ros.scenario.reading.keys import Key

Base = TypeVar("Base")
SAMPLES = 4000


def instantiate(name: str, base: type[Base], key: Key, /, *args: Any, **kwargs: Any) -> Base:
    """An instance of the subclass of `base` that `name` gives. Nothing that is not such a subclass is called."""
    module, _, attribute = name.partition(":")
    if not module or not attribute:
        raise ScenarioError(f"{name!r} is not of the form module:Class", key)
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except SystemExit as error:  # its status must not pass for the command's verdict
        raise ScenarioError(f"cannot import {name!r}: it ends the program", key) from error
    except Exception as error:
        raise ScenarioError(f"cannot import {name!r}: {error}; is its folder on PYTHONPATH?", key) from error
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise ScenarioError(f"{name!r} is not a subclass of budget_dmpc_ros.{base.__name__}", key)
    try:
        return kind(*args, **kwargs)
    except Exception as error:
        raise ScenarioError(f"cannot construct {name!r}: {error}", key) from error


def verify_lipschitz(constraint: PairConstraint, poses: Array, min_distance: float, key: Key) -> None:
    """Refuse declared constants that seeded samples contradict. Passing is evidence, not proof.

    Pairs lie about the states `poses`, from `min_distance` apart to twice the scenario's extent, at any attitude.
    """
    name, declared = type(constraint).__name__, (constraint.per_metre, constraint.per_radian)
    if not all(isinstance(value, int | float) and 0 <= value < np.inf for value in declared) or not any(declared):
        raise ScenarioError(f"{name} must declare finite per_metre and per_radian ≥ 0, at least one above 0", key)
    random = np.random.default_rng(0)
    extent = max(float(np.ptp(poses[:, POSITION], axis=0).max()), min_distance)
    pair = random.standard_normal((2, SAMPLES, 13))
    pair[..., ATTITUDE] = unit(pair[..., ATTITUDE])
    pair[0, :, POSITION] = (
        poses[random.integers(len(poses), size=SAMPLES), POSITION] + 0.25 * extent * pair[0, :, POSITION]
    )
    apart = min_distance * (2 * extent / min_distance) ** (random.uniform(size=(SAMPLES, 1)) ** 2)
    pair[1, :, POSITION] = pair[0, :, POSITION] + apart * unit(pair[1, :, POSITION])
    pair[:, : SAMPLES // 10, ATTITUDE] = so3.multiply(
        poses[random.integers(len(poses), size=(2, SAMPLES // 10)), ATTITUDE],
        so3.exp(0.2 * random.standard_normal((2, SAMPLES // 10, 3))),
    )
    before = _values(constraint, pair, key)
    for side in range(2):
        for what, columns, size in (("per_metre", slice(0, 3), min_distance), ("per_radian", slice(6, 9), 1.0)):
            offset = np.zeros((SAMPLES, 12))
            offset[:, columns] = 1e-4 * size * unit(random.standard_normal((SAMPLES, 3)))
            moved = pair.copy()
            moved[side] = displace(pair[side], offset)
            slope = np.max(np.abs(_values(constraint, moved, key) - before) / sum(pose_errors(moved[side], pair[side])))
            if slope > getattr(constraint, what) * (1 + 1e-3) + 1e-9:
                message = (
                    f"{name} declares {what} = {getattr(constraint, what):g}, but samples show at least {slope:.4g}"
                )
                raise ScenarioError(message, key)
    pair[..., VELOCITY] = pair[..., RATE] = 0.0
    pair[..., ATTITUDE] *= -1
    if not np.allclose(_values(constraint, pair, key), before, rtol=0, atol=1e-9):
        raise ScenarioError(f"{name} must depend on poses alone: not on velocities, nor on a quaternion's sign", key)


def _values(constraint: PairConstraint, pair: Array, key: Key) -> Array:
    name = type(constraint).__name__
    try:
        values = np.array(constraint.value(pair[0], pair[1]), dtype=float)  # a copy: it may be a view of `pair`
    except Exception as error:
        raise ScenarioError(f"{name}.value raised {error!r}", key) from error
    if values.shape != (SAMPLES,) or not np.isfinite(values).all():
        raise ScenarioError(f"{name}.value must return one finite number for each of the {SAMPLES} rows given", key)
    return values
