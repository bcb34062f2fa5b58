"""Finds the library that is built from kernel/ wherever there is a compiler. Nothing in it is trusted."""

import ctypes
import functools
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import budget_dmpc_ros

LIBRARY = "libbudget_dmpc_kernel.so"
_MAX_PREFIX_DEPTH = 5  # folders between an install prefix and this package


@functools.cache
def entry_point(name: str) -> Any:
    """Return a function of the compiled library, or None if that is not built.

    The function takes a pointer to its packed inputs and a pointer to room for its result, and returns an int.
    """
    for file in _candidate_files():
        if not file.is_file():
            continue
        function = getattr(ctypes.CDLL(str(file)), name, None)
        if function:
            function.argtypes = (ctypes.c_void_p, ctypes.c_void_p)
            function.restype = ctypes.c_int
            return function
    return None


def _candidate_files() -> Iterator[Path]:
    """Yield the places where the library may be.

    A build without ROS puts it beside this file, and CMake in `lib` of the prefix that holds this package.
    """
    for folder in map(Path, budget_dmpc_ros.__path__):
        for suffix in EXTENSION_SUFFIXES:
            yield folder / f"{Path(LIBRARY).stem}{suffix}"
        for prefix in folder.absolute().parents[:_MAX_PREFIX_DEPTH]:
            yield prefix / "lib" / LIBRARY
