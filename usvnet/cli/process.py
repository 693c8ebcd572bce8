"""Settings of the whole process, which a program may change and a library may not."""

import atexit
import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_REUSED_BYTES, _LARGEST_KEPT_BYTES = 32 << 20, 256 << 20
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def tune_process() -> None:
    # Searching the objects of torch and numba for cycles, while importing them and again on exit, takes over a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        # Otherwise each freed tensor goes back to the system, and its pages are faulted in again for the next.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _LARGEST_KEPT_BYTES)
        # The arenas of threads return memory whatever the threshold.
        libc.mallopt(_M_ARENA_MAX, 1)
