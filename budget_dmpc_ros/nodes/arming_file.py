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
    """What tells this boot of the computer from others; where that is unknown, a text that matches nothing."""
    try:
        return _BOOT_ID.read_text(encoding="ascii").strip()
    except OSError:
        return secrets.token_hex()


class ArmingFile:
    """The file of the `node` with that full name in one run. `found` is what it held at the start, if anything.

    Nothing is synced, since a command may be waiting. A power cut could thus lose the last change, so a file from an
    earlier boot reads as disarmed. So does a damaged one.
    """

    def __init__(self, run_id: int, node: str) -> None:
        identity = f"{os.environ.get('ROS_DOMAIN_ID') or 0} {run_id} {node}"
        folder = Path(tempfile.gettempdir(), f"budget-dmpc-arming-{os.getuid()}")
        self.path = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"
        self._boot = _boot_id()
        self.initial_state = self._read()
        self._saved = self.initial_state

    def save(self, state: ArmingState | None) -> str:
        """Store `state` if it has changed; None removes the file. Returns a complaint if that fails."""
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
                self.path.write_text(json.dumps([self._boot, *state]), encoding="ascii")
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
                case [self._boot, "arm" | "hold" | "disarm" as mode, float(issued), float() | None as origin]:
                    return ArmingState(mode, issued, origin)
        return ArmingState("disarm")
