"""What the numba kernels share: settings, and a word to the user while they compile."""

import logging
from functools import cache
from typing import Any

from numba import njit
from numba.core import event

# Every user waits for these to compile once, so they do without what is slow to compile. Having no reference counts,
# they cannot make arrays: their callers pass them in.
_LEAN: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
kernel = njit(**_LEAN, cache=True, nogil=True)
# It may reorder sums and assumes finite values, so that maxima and sums use vector instructions.
vector_kernel = njit(**_LEAN, cache=True, nogil=True, fastmath=True)
# These two can be called only from a kernel. The second is for a few lines in an inner loop.
_INNER: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True}
subroutine = njit(**_INNER)
inlined = njit(**_INNER, forceinline=True, fastmath={"reassoc", "contract"})


class _CompileNotice(event.Listener):
    _was_given = False

    def on_start(self, _event: event.Event) -> None:
        if not self._was_given:
            self._was_given = True
            logging.getLogger("usvnet").info("Compiling for this machine, which can take a minute after installing.")

    def on_end(self, _event: event.Event) -> None:
        pass


@cache
def explain_compiling() -> None:
    event.register("numba:compile", _CompileNotice())
