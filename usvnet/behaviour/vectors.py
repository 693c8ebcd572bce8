"""Arithmetic on arrays whose last axis holds x and y."""

import numpy as np
from numpy.typing import NDArray


def length(vectors: NDArray) -> NDArray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def dot(first: NDArray, second: NDArray) -> NDArray:
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def cross(first: NDArray, second: NDArray) -> NDArray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def unit(vectors: NDArray) -> NDArray:
    """A vector of no length stays as it is."""
    return vectors / np.maximum(length(vectors), np.finfo(float).tiny)[..., None]


def nearest_on_segment(point: NDArray, start: NDArray, end: NDArray, axes: slice = slice(None)) -> NDArray:
    """In two or three dimensions. Only `axes` count for what is nearest."""
    along = end - start
    ahead, squared = (np.einsum("...i,...i", vector[..., axes], along[..., axes]) for vector in (point - start, along))
    return start + np.clip(ahead / np.maximum(squared, 1e-12), 0, 1)[..., None] * along


def mean_of_known(values: NDArray, axis: int) -> NDArray:
    """Like `np.nanmean`, but quicker on small arrays, and without a warning where all are NaN."""
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis=axis)
    return np.where(is_known, values, 0).sum(axis=axis) / np.where(counts, counts, np.nan)
