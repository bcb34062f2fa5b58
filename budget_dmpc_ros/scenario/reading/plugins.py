"""Imports a user's own classes, which a scenario names as `module:Class`, and tests what a constraint declares."""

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

SAMPLES = 4000  # pairs of states at which a constraint is tested
NEAR_SAMPLES = SAMPLES // 10  # of those, whose attitudes are near the scenario's own
POSITION_SCATTER = 0.25  # times the scenario's extent, the standard deviation about its starts and goals
ATTITUDE_SCATTER = 0.2  # rad on each axis, for the near samples
DIFFERENCE_STEP = 1e-4  # times `min_distance` or a radian, by which a pose is moved to measure a slope
SLOPE_TOLERANCE = 1e-3  # share by which a measured slope may exceed the declared constant
ROUNDING_TOLERANCE = 1e-9


def instantiate(name: str, base: type[Base], key: Key, /, *args: Any, **kwargs: Any) -> Base:
    """Import a user's class and return an instance of it. Nothing but a subclass of `base` is ever called.

    Args:
        name: The class, as `module:Class`.
        base: The class from which it must derive.
        key: The scenario's key that names it, for error messages.
        *args: Passed to its constructor.
        **kwargs: Passed to its constructor.
    """
    module, _, attribute = name.partition(":")
    if not module or not attribute:
        raise ScenarioError(f"{name!r} is not of the form module:Class", key)

    try:
        user_class = getattr(importlib.import_module(module), attribute)
    except SystemExit as error:  # its exit status must not pass for the command's verdict
        raise ScenarioError(f"cannot import {name!r}: it ends the program", key) from error
    except Exception as error:
        raise ScenarioError(f"cannot import {name!r}: {error}; is its folder on PYTHONPATH?", key) from error
    if not (isinstance(user_class, type) and issubclass(user_class, base)):
        raise ScenarioError(f"{name!r} is not a subclass of budget_dmpc_ros.{base.__name__}", key)

    try:
        return user_class(*args, **kwargs)
    except Exception as error:
        raise ScenarioError(f"cannot construct {name!r}: {error}", key) from error


def verify_lipschitz(name: str, constraint: PairConstraint, poses: Array, min_distance: float, key: Key) -> None:
    """Refuse a constraint whose declared Lipschitz constants are contradicted by samples. Passing is not a proof.

    Args:
        name: That of the constraint's class, for error messages.
        constraint: The user's constraint.
        poses: The states of the scenario's starts and goals, (n, 13), about which the samples are drawn.
        min_distance: The least distance between the two agents of a sample, in m.
        key: The scenario's key that names the constraint, for error messages.
    """
    declared = (constraint.per_metre, constraint.per_radian)
    are_finite = all(isinstance(value, int | float) and 0 <= value < np.inf for value in declared)
    if not are_finite or not any(declared):
        raise ScenarioError(f"{name} must declare finite per_metre and per_radian ≥ 0, at least one above 0", key)

    random = np.random.default_rng(0)
    pairs = _random_pairs(poses, min_distance, random)
    values = _evaluate(name, constraint, pairs, key)

    # For each constant: the columns of a displacement that it governs, and their scale.
    displacements = (("per_metre", slice(0, 3), min_distance), ("per_radian", slice(6, 9), 1.0))
    for side in range(2):
        for constant_name, columns, scale in displacements:
            offsets = np.zeros((SAMPLES, 12))
            offsets[:, columns] = DIFFERENCE_STEP * scale * unit(random.standard_normal((SAMPLES, 3)))
            moved = pairs.copy()
            moved[side] = displace(pairs[side], offsets)

            distances, angles = pose_errors(moved[side], pairs[side])
            slope = np.max(np.abs(_evaluate(name, constraint, moved, key) - values) / (distances + angles))
            constant = getattr(constraint, constant_name)
            if slope > constant * (1 + SLOPE_TOLERANCE) + ROUNDING_TOLERANCE:
                message = f"{name} declares {constant_name} = {constant:g}, but samples show at least {slope:.4g}"
                raise ScenarioError(message, key)

    # The same poses, at rest and with the other sign of each quaternion, must give the same values.
    pairs[..., VELOCITY] = 0.0
    pairs[..., RATE] = 0.0
    pairs[..., ATTITUDE] *= -1
    if not np.allclose(_evaluate(name, constraint, pairs, key), values, rtol=0, atol=ROUNDING_TOLERANCE):
        raise ScenarioError(f"{name} must depend on poses alone: not on velocities, nor on a quaternion's sign", key)


def _random_pairs(poses: Array, min_distance: float, random: np.random.Generator) -> Array:
    """Draw pairs of states, (2, SAMPLES, 13), about the given poses and at any attitude.

    The two of a pair are from `min_distance` to twice the scenario's extent apart, and more often near than far.
    """
    extent = max(float(np.ptp(poses[:, POSITION], axis=0).max()), min_distance)
    pairs = random.standard_normal((2, SAMPLES, 13))
    pairs[..., ATTITUDE] = unit(pairs[..., ATTITUDE])
    first, second = pairs

    centres = poses[random.integers(len(poses), size=SAMPLES), POSITION]
    first[:, POSITION] = centres + POSITION_SCATTER * extent * first[:, POSITION]
    exponents = random.uniform(size=(SAMPLES, 1)) ** 2
    distances = min_distance * (2 * extent / min_distance) ** exponents
    second[:, POSITION] = first[:, POSITION] + distances * unit(second[:, POSITION])

    attitudes = poses[random.integers(len(poses), size=(2, NEAR_SAMPLES)), ATTITUDE]
    turns = so3.exp(ATTITUDE_SCATTER * random.standard_normal((2, NEAR_SAMPLES, 3)))
    pairs[:, :NEAR_SAMPLES, ATTITUDE] = so3.multiply(attitudes, turns)
    return pairs


def _evaluate(name: str, constraint: PairConstraint, pair: Array, key: Key) -> Array:
    """Return a constraint's values, (SAMPLES,), at pairs of states. Raises if it fails or gives anything else."""
    try:
        values = np.array(constraint.value(pair[0], pair[1]), dtype=float)  # a copy: it may be a view of `pair`
    except Exception as error:
        raise ScenarioError(f"{name}.value raised {error!r}", key) from error
    if values.shape != (SAMPLES,) or not np.isfinite(values).all():
        raise ScenarioError(f"{name}.value must return one finite number for each of the {SAMPLES} rows given", key)
    return values
