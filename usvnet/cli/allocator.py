"""A setting of the C library's allocator, which only a whole program may change, never a library."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED_BYTES, _LARGEST_KEPT_BYTES = 32 << 20, 256 << 20


def keep_freed_memory() -> None:
    """Stop glibc from returning each freed tensor to the system, only to fault its pages in again for the next."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _LARGEST_KEPT_BYTES)
