"""Sorting recordings into those with calls and those with only noise."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.noise_filter import METHODS
from usvnet.noise_filter.workflow import sort_recordings
from usvnet.pipeline.update import Options


def sort_files(
    paths: AnyPath | Sequence[AnyPath],
    out: AnyPath,
    *,
    copy: bool = False,
    method: str = METHODS[0],
    checkpoint: AnyPath | None = None,
    channel: int | None = None,
    time_expansion: float | None = None,
    device: str = Options.device,
    jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Label each recording `usv` or `noise`, and write the table to `out`/sorted.csv. Originals are never moved.

    An interrupted sorting starts again, but skips the copies that it had made. An earlier table that differs is kept as
    sorted-1.csv.

    Args:
        paths: Recordings, or folders to search for them.
        out: The folder to write to.
        copy: Also put a copy of each in `out`/usv or `out`/noise.
        method: `net`, or `forest` for the LMT toolbox's seven features.
        checkpoint: From `usvnet train noise`.
        channel, time_expansion, device, jobs, progress: As in `detect`.

    Returns:
        `file, label, probability` (of holding a call), `error, warnings`. A recording that failed has no label.

    Example:
        >>> list(usvnet.sort_files("recordings", "sorted").label)
        ['usv', 'usv', 'usv', 'usv']
    """
    options = Options(device, jobs, progress=progress)
    return sort_recordings(
        as_paths(paths), Path(out), copy, method, as_path(checkpoint), channel, time_expansion, options
    )
