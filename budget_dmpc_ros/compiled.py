"""Finds the library that is built from kernel/ wherever there is a compiler. Nothing in it is trusted."""

import ctypes
import functools
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import budget_dmpc_ros

LIBRARY = "libbudget_dmpc_kernel.so"


@functools.cache
def entry_point(name: str) -> Any:
    """A function of packed numbers and a place for its result; None if it is not built.

    CMake puts the library in `lib` of the prefix that holds this package, and a build without ROS beside this file.
    """
    for folder in map(Path, budget_dmpc_ros.__path__):
        beside = [folder / f"{Path(LIBRARY).stem}{suffix}" for suffix in EXTENSION_SUFFIXES]
        for file in (*beside, *(prefix / "lib" / LIBRARY for prefix in folder.absolute().parents[:5])):
            if file.is_file() and (entry := getattr(ctypes.CDLL(str(file)), name, None)):
                entry.argtypes, entry.restype = (ctypes.c_void_p, ctypes.c_void_p), ctypes.c_int
                return entry
    return None
