"""A file that is whole after every commit, and stays so when the disk fills."""

import contextlib
import os
from pathlib import Path


class CommittedFile:
    """Collects writes. `commit` appends them, and a `tail` that closes the file until the next commit replaces it."""

    def __init__(self, path: Path, tail: bytes = b"") -> None:
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._pending, self._length, self._tail = bytearray(), 0, tail

    def write(self, data: bytes) -> int:
        self._pending += data
        return len(data)

    def tell(self) -> int:
        return self._length + len(self._pending)

    def commit(self, last: bool = False) -> None:
        """Write out what is pending, without the tail if it is the `last`. An error leaves the file as it was."""
        data, self._pending = bytes(self._pending), bytearray()
        try:
            view, offset = memoryview(data if last else data + self._tail), self._length
            while view:  # a write that makes no progress raises
                written = os.pwrite(self._file, view, offset)
                view, offset = view[written:], offset + written
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._file, self._length + len(self._tail))
                os.pwrite(self._file, self._tail, self._length)
            raise
        self._length += len(data)

    def flush(self) -> None:
        """Nothing: a stream's user may call this at any point, and only `commit` marks a whole record."""

    def close(self) -> None:
        os.close(self._file)
