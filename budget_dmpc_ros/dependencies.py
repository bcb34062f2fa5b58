"""Checks this Python against the bounds in requirements.txt. pip enforces those; a colcon workspace does not."""

import contextlib
import re
import sys
from collections.abc import Iterator

from budget_dmpc_ros.errors import BudgetDmpcError, MissingDependencyError
from budget_dmpc_ros.resources import share_dir


def unmet_requirements() -> list[str]:
    """Return each requirement that is missing or too old, with the version that is installed instead."""
    from importlib import metadata  # slow, and needed only after a failure

    requirements = (share_dir() / "requirements.txt").read_text()
    unmet = []
    for name, minimum in re.findall(r"^(\S+)>=(\S+)$", requirements, flags=re.M):
        try:
            installed = metadata.version(name)
        except metadata.PackageNotFoundError:
            unmet.append(name)
            continue
        if _version_numbers(installed) < _version_numbers(minimum):
            unmet.append(f"{name} {minimum} (it has {installed})")
    return unmet


def _version_numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


@contextlib.contextmanager
def blame_unmet_requirements() -> Iterator[None]:
    """Turn an unforeseen error in the block into a `MissingDependencyError`, if any requirement is unmet.

    Nothing is checked beforehand, so whatever works without those requirements goes on working.
    """
    try:
        yield
    except (BudgetDmpcError, OSError):
        raise
    except Exception as error:
        lacking = unmet_requirements()
        if not lacking:
            raise
        raise MissingDependencyError(
            f"{sys.executable} lacks {', '.join(lacking)}. Activate the workspace's venv, or in it run "
            f"`pip install -r {share_dir() / 'requirements.txt'}`. What failed: {type(error).__name__}: {error}"
        ) from error
