"""Skipping work on what cannot have changed."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

Result = TypeVar("Result")


class Latest(Generic[Result]):
    """A pure `function` of one or two values that never change. It is not called again for the very same objects."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._last: tuple[Any, Any, Result] | None = None

    def __call__(self, first: Any, second: Any = None) -> Result:
        last = self._last
        if last is None or first is not last[0] or second is not last[1]:
            result = self._function(first) if second is None else self._function(first, second)
            last = self._last = first, second, result
        return last[2]


class Alike(Generic[Result]):
    """A pure `function` of arrays of fixed types. It is not called again while they hold the same bits."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._last: tuple[list[bytes], Result] | None = None

    def __call__(self, *arrays: np.ndarray) -> Result:
        bits = [array.tobytes() for array in arrays]
        if self._last is None or bits != self._last[0]:
            self._last = bits, self._function(*arrays)
        return self._last[1]
