"""Reading and writing in a folder that somebody else may have made, without being led out of it by a link."""

import contextlib
import os
import secrets
from pathlib import Path

from budget_dmpc_ros.errors import RecordError


def checked_path(folder: Path, name: str) -> Path:
    """Return the path of a file in the folder, which need not exist.

    Raises:
        RecordError: If it is a link that leads out of the folder, or a pipe or a device, whose reading may never end.
    """
    path = folder / name
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise RecordError(f"{path} is a link out of its folder; if you trust it, copy the folder with cp -rL")
    if os.path.exists(path) and not os.path.isfile(path):
        raise RecordError(f"{path} is not a plain file")
    return path


def replace_file(path: Path, content: bytes) -> None:
    """Write a whole file in one move. A link of that name is replaced, not followed."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
