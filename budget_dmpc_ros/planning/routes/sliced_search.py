"""Runs a long search in slices, so that each sample can do a little of it.

A search is a generator that yields the *effort* of each slice: the seconds that it is reckoned to take. Efforts are
counted and not timed, so that every computer takes the same steps.
"""

from collections.abc import Generator
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
Search = Generator[float, None, _Result]  # yields the effort of each slice, in seconds, and returns its result
UNIT_EFFORT = 1e-4  # s that a few dozen operations on small arrays are reckoned to take


def run_to_completion(search: Search[_Result]) -> _Result:
    """Return the result of a search, however long that takes."""
    sliced = SlicedSearch(search)
    sliced.run_for(float("inf"))
    return sliced.result


class SlicedSearch(Generic[_Result]):
    """A long search that is run a slice at a time, so that it never delays a sample.

    Attributes:
        done: Whether the search has ended.
        result: What it returned. It exists only once the search is done.
    """

    result: _Result

    def __init__(self, search: Search[_Result]) -> None:
        self.done = False
        self._search = search

    def run_for(self, seconds: float) -> None:
        """Go on until the slices' efforts add up to `seconds`, or the search ends."""
        try:
            while seconds > 0 and not self.done:
                seconds -= next(self._search)
        except StopIteration as stop:
            self.result = stop.value
            self.done = True
