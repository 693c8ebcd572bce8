"""Events from tables that have one row for every sample of time."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from usvnet.formats.cells import readings
from usvnet.formats.columns import Column


def is_switch(column: Column) -> bool:
    """Whether a column only says with 1 and 0 if its state holds."""
    return all(min(readings(value).values(), default=None) in (0, 1) for value in column.values)


def bouts(column: Column, times_s: Sequence[float], step_s: float) -> Iterator[tuple[str, float, float]]:
    """Name, start and end of each run of equal cells. A sample lasts until the next, unless samples were skipped.

    A column of 1 and 0 gives events named like itself; any other gives events named by its cells.
    """
    names = {value: value for value in column.values}
    if is_switch(column):
        names = {value: column.title for value in column.values if any(readings(value).values())}
    n_skips, keys = 0, []
    for index, cell in enumerate(column.cells):
        n_skips += index > 0 and is_skip(times_s[index] - times_s[index - 1], step_s)
        keys.append((n_skips, names.get(cell, "")))
    for (part, name), run in groupby(range(len(keys)), keys.__getitem__):
        first, *_, last = 2 * list(run)
        is_followed = last + 1 < len(keys) and keys[last + 1][0] == part
        if name:
            yield name, times_s[first], times_s[last + 1] if is_followed else times_s[last] + step_s


def is_skip(interval_s: float, step_s: float) -> bool:
    return interval_s > 1.5 * step_s
