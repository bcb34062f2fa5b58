"""An append-only file that is valid after every commit, and stays so when the disk fills."""

import contextlib
import os
from pathlib import Path


class CommittedFile:
    """An append-only file whose writes are buffered, and reach the disk all together or not at all.

    Each commit ends the file with a trailer, such as a format's footer, which the next commit overwrites.
    """

    def __init__(self, path: Path, trailer: bytes = b"") -> None:
        """Create the file, which must not exist."""
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._trailer = trailer
        self._pending = bytearray()
        self._committed_length = 0  # without the trailer

    def write(self, data: bytes) -> int:
        """Buffer some bytes until the next commit, and return their number."""
        self._pending += data
        return len(data)

    def tell(self) -> int:
        """Return the number of bytes written, committed or not."""
        return self._committed_length + len(self._pending)

    def commit(self, last: bool = False) -> None:
        """Write out what is pending, and the trailer unless this is the `last`. An error leaves the file as it was."""
        data = bytes(self._pending)
        self._pending = bytearray()
        try:
            self._append(data if last else data + self._trailer)
        except OSError:
            self._roll_back()
            raise
        self._committed_length += len(data)

    def flush(self) -> None:
        """Do nothing. A stream's user may call this at any point, but only `commit` marks a whole record."""

    def close(self) -> None:
        """Close the file. Whatever has not been committed is lost."""
        os.close(self._descriptor)

    def _append(self, data: bytes) -> None:
        remaining = memoryview(data)
        offset = self._committed_length
        while remaining:  # a write that makes no progress raises
            written = os.pwrite(self._descriptor, remaining, offset)
            remaining = remaining[written:]
            offset += written

    def _roll_back(self) -> None:
        """Restore the file to its last commit, if the disk allows."""
        with contextlib.suppress(OSError):
            os.ftruncate(self._descriptor, self._committed_length + len(self._trailer))
            os.pwrite(self._descriptor, self._trailer, self._committed_length)
