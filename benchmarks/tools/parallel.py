"""Independent flights, spread over all cores."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import joblib

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function` of each item, in order, computed in worker processes."""
    return joblib.Parallel(n_jobs=-1)(joblib.delayed(function)(item) for item in items)
