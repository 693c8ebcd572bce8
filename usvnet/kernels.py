"""Shared settings for numba."""

from typing import Any

from numba import njit

# For the small functions inside a kernel, where calls and reference counts would cost more than the arithmetic.
_INLINED: dict[str, Any] = {"_nrt": False, "forceinline": True}
inlined = njit(**_INLINED, error_model="numpy", fastmath={"reassoc", "contract"})
