import os
import tempfile

import pytest

from budget_dmpc_ros.nodes import arming_file
from budget_dmpc_ros.nodes.arming_file import ArmingFile
from budget_dmpc_ros.protocol.arming import ArmingState

FLYING = ArmingState("arm", 1798614000.1234567, 1798614001.2234567)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    file = ArmingFile(7, "lab/a")
    assert file.initial_state is None
    assert file.save(FLYING) == ""
    return file


def test_only_the_same_node_of_the_same_run_finds_the_state(saved):
    assert ArmingFile(7, "lab/a").initial_state == FLYING
    assert ArmingFile(8, "lab/a").initial_state is None
    assert ArmingFile(7, "lab/b").initial_state is None
    saved.save(None)
    assert not saved.path.exists()


@pytest.mark.parametrize("text", [b"", b"\xff", b"[1, 2]", b"null"])
def test_a_damaged_file_reads_as_disarmed(saved, text):
    saved.path.write_bytes(text)
    assert ArmingFile(7, "lab/a").initial_state.mode == "disarm"


def test_a_file_from_before_a_reboot_reads_as_disarmed(saved, tmp_path, monkeypatch):
    (tmp_path / "boot_id").write_text("another")
    monkeypatch.setattr(arming_file, "_BOOT_ID", tmp_path / "boot_id")
    assert ArmingFile(7, "lab/a").initial_state.mode == "disarm"


def test_a_full_disk_is_named_and_does_not_leave_the_agent_armed(saved):
    saved.path.unlink()
    saved.path.symlink_to("/dev/full")
    assert "No space left" in saved.save(ArmingState("disarm"))
    assert not saved.path.is_symlink()
    assert ArmingFile(7, "lab/a").initial_state is None


def test_a_folder_of_another_user_is_not_believed(saved, monkeypatch):
    other = os.getuid() + 1
    saved.path.parent.rename(saved.path.parent.with_name(f"budget-dmpc-arming-{other}"))
    monkeypatch.setattr(os, "getuid", lambda: other)
    file = ArmingFile(7, "lab/a")
    assert file.path.exists()
    assert file.initial_state is None
    assert "another user's" in file.save(FLYING)
