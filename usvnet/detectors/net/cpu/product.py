"""Every layer of the network as one kernel: a matrix product on chosen rows of a strided view."""

import math
from typing import Any, Literal

import numpy as np
from numba import njit, types
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from usvnet.detectors.net.cpu.vectors import LANES, larger, load, spread, store, zeros
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import Indices
from usvnet.kernels import inlined

# What happens to the product and the bias: the addend joins before a ReLU, or after it.
_ADD_FIRST, _RECTIFY, _ADD_LAST = 1, 2, 4
_ROWS = types.Array(types.intp, 1, "C", readonly=True)


def _given(n_axes: int, layout: Literal["A", "C"] = "A") -> Any:
    return types.Array(types.float32, n_axes, layout, readonly=True)


@inlined
def _finish(total: Any, addend: Floats, added: Any, target: Floats, written: Any, steps: int, zero: Any) -> None:
    if steps & _ADD_FIRST:
        total = total + load(addend, added, zero)
    if steps & _RECTIFY:
        total = larger(total, zero)
    if steps & _ADD_LAST:
        total = total + load(addend, added, zero)
    store(target, written, total)


@inlined
def _in_panels(
    source: Floats,
    target: Floats,
    addend: Floats,
    rows: NDArray[np.intp],
    weights: Floats,
    steps: int,
    zero: Any,
    lanes: int,
) -> None:
    """Four outputs at a time stay in registers: four columns of one row, or if there is just one column, four rows."""
    n_rows, n_columns, length = rows.shape[1], source.shape[1], source.shape[3]
    across = 1 if n_columns > 1 else 0
    for first in range(0, n_rows, 1 if across else 4):
        i1, i2, i3 = (first, first, first) if across else (first + 1, first + 2, first + 3)
        i1, i2, i3 = min(i1, n_rows - 1), min(i2, n_rows - 1), min(i3, n_rows - 1)
        r0, r1, r2, r3 = rows[0, first], rows[0, i1], rows[0, i2], rows[0, i3]
        for panel in range(len(weights)):
            for c0 in range(0, n_columns, 4):
                c1, c2, c3 = c0 + across, c0 + 2 * across, c0 + 3 * across
                a = b = c = d = load(weights, (panel, 0, 0), zero)
                for part in range(source.shape[2]):
                    for four in range(length >> 2):
                        for step in range(4):
                            k = 4 * four + step
                            weight = load(weights, (panel, 0, (1 + part * length + k) * lanes), zero)
                            a = a + weight * spread(source, (r0, c0, part, k), zero)
                            b = b + weight * spread(source, (r1, c1, part, k), zero)
                            c = c + weight * spread(source, (r2, c2, part, k), zero)
                            d = d + weight * spread(source, (r3, c3, part, k), zero)
                at, n_left = panel * lanes, 4 if across else n_rows - first
                _finish(a, addend, (rows[2, first], c0, at), target, (rows[1, first], c0, at), steps, zero)
                if n_left > 1:
                    _finish(b, addend, (rows[2, i1], c1, at), target, (rows[1, i1], c1, at), steps, zero)
                if n_left > 2:
                    _finish(c, addend, (rows[2, i2], c2, at), target, (rows[1, i2], c2, at), steps, zero)
                if n_left > 3:
                    _finish(d, addend, (rows[2, i3], c3, at), target, (rows[1, i3], c3, at), steps, zero)


@njit(
    types.void(_given(4), types.float32[:, :, :], _given(3), _ROWS, _ROWS, _ROWS, _given(3, "C"), types.intp),
    cache=True,
    nogil=True,
)
def _product(
    source: Floats,
    target: Floats,
    addend: Floats,
    read: Indices,
    written: Indices,
    added: Indices,
    weights: Floats,
    steps: int,
) -> None:
    n_columns, n_parts, length = source.shape[1:]
    n_panels, n_inputs, lanes = weights.shape
    fits = n_inputs == 1 + n_parts * length and length % 4 == 0 and (n_columns == 1 or n_columns % 4 == 0)
    fits &= target.shape[1:] == addend.shape[1:] == (n_columns, n_panels * lanes)
    fits &= len(read) == len(written) == len(added)
    rows = np.empty((3, len(read)), np.intp)
    for at in range(len(read) if fits else 0):
        rows[0, at], rows[1, at], rows[2, at] = read[at], written[at], added[at]
        fits &= 0 <= read[at] < len(source) and 0 <= written[at] < len(target) and 0 <= added[at] < len(addend)
    if not fits:
        raise IndexError("a layer was given arrays or rows that do not fit it")
    if lanes == 24:
        _in_panels(source, target, addend, rows, weights, steps, zeros(24), 24)
    elif lanes == 16:
        _in_panels(source, target, addend, rows, weights, steps, zeros(16), 16)
    else:
        _in_panels(source, target, addend, rows, weights, steps, zeros(8), 8)


class Product:
    """`weights` is `[outputs, ...]`, with its inputs in the order of a source's last two axes."""

    def __init__(self, weights: Floats, bias: Floats | float = 0, rectify: bool = False) -> None:
        self.width = len(weights)
        lanes = next(lanes for lanes in (3 * LANES, 2 * LANES, LANES) if self.width % lanes == 0)
        matrix = np.column_stack([np.broadcast_to(bias, self.width), weights.reshape(self.width, -1)])
        self._panels = aligned((self.width // lanes, matrix.shape[1], lanes))
        self._panels[:] = matrix.reshape(-1, lanes, matrix.shape[1]).transpose(0, 2, 1)
        self._steps = _RECTIFY if rectify else 0

    def __call__(
        self,
        source: tuple[Floats, Indices],
        target: tuple[Floats, Indices],
        plus: tuple[Floats, Indices] | None = None,
        after_rectifying: bool = False,
    ) -> None:
        """Each argument is an array and the rows of it to use.

        Args:
            source: `[row, column, inputs]`, or `[row, column, part, inputs]`.
            target: `[row, column, outputs]`.
            plus: Like `target`, which it may be. It is added to the product.
            after_rectifying: Add it to the ReLU's result instead.
        """
        (values, read), (addend, added) = source, plus or target
        steps = self._steps | (0 if plus is None else _ADD_LAST if after_rectifying else _ADD_FIRST)
        parts = values if values.ndim == 4 else values[:, :, None]
        _product(parts, target[0], addend, read, target[1], added, self._panels, steps)


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that begins on a cache line, so that no vector straddles two."""
    memory = np.empty(math.prod(shape) + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: len(memory) - 16].reshape(shape)


def windows(values: Floats, kernel: tuple[int, int], stride: tuple[int, int] = (1, 1), dilation: int = 1) -> Floats:
    """The source that makes a product a convolution of `values [time, frequency, channels]`, without padding."""
    (n_times, n_bins, n_channels), (time, frequency, _) = values.shape, values.strides
    n_rows = (n_times - dilation * (kernel[0] - 1) - 1) // stride[0] + 1
    n_columns = (n_bins - kernel[1]) // stride[1] + 1
    strides = (stride[0] * time, stride[1] * frequency, dilation * time, values.itemsize)
    return as_strided(values, (n_rows, n_columns, kernel[0], kernel[1] * n_channels), strides, writeable=False)


@njit(types.void(_given(3), _ROWS, types.float32[:, :]), cache=True, nogil=True)
def strongest(values: Floats, rows: Indices, maxima: Floats) -> None:
    """The maximum over columns of some rows of `values`, into the same rows of `maxima`."""
    zero = zeros(LANES)
    for row in rows:
        for at in range(0, values.shape[2], LANES):
            best = load(values, (row, 0, at), zero)
            for column in range(1, values.shape[1]):
                best = larger(best, load(values, (row, column, at), zero))
            store(maxima, (row, at), best)
