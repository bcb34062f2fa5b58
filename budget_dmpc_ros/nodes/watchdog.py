"""A bound on a node's teardown.

If a peer leaves while a participant is being destroyed, Fast DDS 3.2 can spin for ever in `set_listener`, and rclpy
holds the GIL meanwhile. No Python thread or signal handler then runs, so a timer of the C library calls `_exit`.
"""

import contextlib
import ctypes
import sys
import time

_SIGEV_THREAD = 2


class _SigEvent(ctypes.Structure):
    """Linux's `struct sigevent`, which tells a timer what to call. It is padded to at least the real size."""

    _fields_ = (
        ("value", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("padding", ctypes.c_byte * 64),
    )


def exit_within(seconds: int, status: int) -> None:
    """End the process with `status` if it is still there after `seconds`. It does nothing off Linux."""
    if sys.platform != "linux":
        return
    with contextlib.suppress(OSError):
        sys.stdout.flush()

    library = ctypes.CDLL("librt.so.1")
    timer = ctypes.c_void_p()
    event = _SigEvent(status, 0, _SIGEV_THREAD, ctypes.cast(library["_exit"], ctypes.c_void_p))
    if not library.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)):
        expiry = (ctypes.c_long * 4)(0, 0, seconds, 0)  # a `struct itimerspec`: no interval, then the delay
        library.timer_settime(timer, 0, expiry, None)
