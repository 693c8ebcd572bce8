"""Rows that belong to calls, such as contour points, kept as flat columns with one offset per call."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# Plain arrays rather than DataFrames: an experiment is thousands of small files, and pandas costs milliseconds each.
Columns = dict[str, NDArray[Any]]


def concat_columns(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def take_rows(columns: Columns, rows: NDArray[Any] | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def offsets_of(counts: NDArray[Any]) -> NDArray[np.int64]:
    offsets = np.zeros(len(counts) + 1, np.int64)
    offsets[1:] = np.cumsum(counts)
    return offsets


def is_first(*keys: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row begins a run of rows whose keys are all equal."""
    begins = np.zeros(len(keys[0]), bool)
    begins[:1] = True
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return begins


def expand_ranges(starts: NDArray[Any], counts: NDArray[Any]) -> NDArray[np.int64]:
    """The ranges `start, ..., start + count - 1`, one after the other."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts).astype(np.int64) + np.arange(offsets[-1])


@dataclass(frozen=True)
class Ragged:
    """Call `i` owns rows `offsets[i]:offsets[i + 1]` of every column."""

    offsets: NDArray[np.int64]
    columns: Columns

    @classmethod
    def from_owners(cls, owners: NDArray[Any], n_calls: int, columns: Columns) -> Self:
        """Build from rows already sorted by the index of the call that owns each."""
        return cls(offsets_of(np.bincount(owners, minlength=n_calls)), columns)

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        counts = np.concatenate([part.counts for part in parts])
        return cls(offsets_of(counts), concat_columns([part.columns for part in parts]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @property
    def counts(self) -> NDArray[np.int64]:
        return self.offsets[1:] - self.offsets[:-1]

    @cached_property
    def owners(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self)), self.counts)

    def take(self, calls: NDArray[Any]) -> Self:
        """The rows of the calls at these indices, or under this boolean mask."""
        counts = self.counts[calls]
        rows = expand_ranges(self.offsets[:-1][calls], counts)
        return type(self)(offsets_of(counts), take_rows(self.columns, rows))
