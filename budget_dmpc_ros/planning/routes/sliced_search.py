"""Searches are generators that yield the effort of each slice, so that a sample can do a little and go on."""

from collections.abc import Generator
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
Search = Generator[float, None, _Result]  # efforts are counted, not timed, so that every computer takes the same steps
SLICE = 1e-4  # s that a few dozen operations on small arrays are reckoned to take


def run_to_completion(search: Search[_Result]) -> _Result:
    """Its result, however long that takes."""
    job = SlicedSearch(search)
    job.run_for(float("inf"))
    return job.result


class SlicedSearch(Generic[_Result]):
    """A search that has its `result` once it is `done`."""

    result: _Result

    def __init__(self, search: Search[_Result]) -> None:
        self._search, self.done = search, False

    def run_for(self, seconds: float) -> None:
        """Go on for about so long."""
        try:
            while seconds > 0 and not self.done:
                seconds -= next(self._search)
        except StopIteration as stop:
            self.result, self.done = stop.value, True
