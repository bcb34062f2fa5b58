"""The bounds in requirements.txt, held against this Python. pip enforces them; a colcon workspace does not."""

import contextlib
import re
import sys
from collections.abc import Iterator

from budget_dmpc_ros.errors import BudgetDmpcError, MissingDependencyError
from budget_dmpc_ros.resources import share_dir


def unmet_requirements() -> list[str]:
    """Each requirement that is missing or too old, with what there is instead."""
    from importlib import metadata  # slow, and needed only after a failure

    lacking = []
    for name, least in re.findall(r"^(\S+)>=(\S+)$", (share_dir() / "requirements.txt").read_text(), flags=re.M):
        try:
            found = metadata.version(name)
        except metadata.PackageNotFoundError:
            lacking.append(name)
        else:
            if _numbers(found) < _numbers(least):
                lacking.append(f"{name} {least} (it has {found})")
    return lacking


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


@contextlib.contextmanager
def blame_unmet_requirements() -> Iterator[None]:
    """Put an unforeseen error down to the unmet requirements, if there are any. What works without them goes on."""
    try:
        yield
    except (BudgetDmpcError, OSError):
        raise
    except Exception as error:
        if not (lacking := unmet_requirements()):
            raise
        raise MissingDependencyError(
            f"{sys.executable} lacks {', '.join(lacking)}. Activate the workspace's venv, or in it run "
            f"`pip install -r {share_dir() / 'requirements.txt'}`. What failed: {type(error).__name__}: {error}"
        ) from error
