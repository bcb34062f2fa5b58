"""A node's arming state in a file, where the process that replaces it on the same computer will find it.

A message could be lost with the process that sends it. A file that is written before the node acts cannot.
"""

import contextlib
import hashlib
import json
import os
import secrets
import tempfile
from pathlib import Path

from budget_dmpc_ros.protocol.arming import ArmingState

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def _boot_id() -> str:
    """Return the identifier of this boot of the computer. If that is unknown, return a text that matches nothing."""
    try:
        return _BOOT_ID.read_text(encoding="ascii").strip()
    except OSError:
        return secrets.token_hex()


class ArmingFile:
    """A file that keeps one node's arming state across a restart of its process.

    There is one file for each ROS domain, run and full node name. Nothing is synced to disk, since a command may be
    waiting. A power cut could thus lose the last change, so a file from an earlier boot reads as disarmed. So does a
    damaged one.

    Attributes:
        path: Where the file is.
        initial_state: What the file held when this process started, or None if there was no file.
    """

    def __init__(self, run_id: int, node: str) -> None:
        identity = f"{os.environ.get('ROS_DOMAIN_ID') or 0} {run_id} {node}"
        folder = Path(tempfile.gettempdir(), f"budget-dmpc-arming-{os.getuid()}")
        self.path = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"
        self._boot_id = _boot_id()
        self.initial_state = self._read()
        self._saved = self.initial_state

    def save(self, state: ArmingState | None) -> str:
        """Store `state` if it has changed; None removes the file. Return the reason if that fails, else ""."""
        if state == self._saved:
            return ""
        self._saved = state
        try:
            if state is None:
                self.path.unlink(missing_ok=True)
            else:
                self.path.parent.mkdir(mode=0o700, exist_ok=True)
                self._check_folder()
                # Opening empties the file, which reads as disarmed even if the disk has no room for the text.
                self.path.write_text(json.dumps([self._boot_id, *state]), encoding="ascii")
        except OSError as error:
            with contextlib.suppress(OSError):
                self.path.unlink()
            return f"cannot keep its arming state for a restart, in {self.path}: {error.strerror or error}"
        return ""

    def _check_folder(self) -> None:
        if self.path.parent.lstat().st_uid != os.getuid():
            raise PermissionError("the folder is another user's")

    def _read(self) -> ArmingState | None:
        try:
            self._check_folder()
            text = self.path.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(ValueError):
            match json.loads(text):
                case [self._boot_id, "arm" | "hold" | "disarm" as mode, float(issued), float() | None as origin]:
                    return ArmingState(mode, issued, origin)
        return ArmingState("disarm")
