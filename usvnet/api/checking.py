"""Testing a run on its own recordings."""

from pathlib import Path

import pandas as pd

from usvnet._util.files import AnyPath
from usvnet.api.run import Run, store_of
from usvnet.errors import UsageError
from usvnet.pipeline.update import Options
from usvnet.self_check import DEFAULT_SAMPLE
from usvnet.self_check.step import check_run
from usvnet.store.run_store import RunStore


def check(
    run: Run | AnyPath,
    *,
    sample: int = DEFAULT_SAMPLE,
    checkpoint: AnyPath | None = None,
    audio: AnyPath | None = None,
    device: str = Options.device,
    jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Test whether a run's calls can be trusted, with no labels, and write check.csv and a picture into the run.

    Simulated calls are planted in copies of the recordings' quiet stretches and detected with the run's settings. A
    second method is set beside the run's own calls. The recordings are never changed.

    It takes about 2 s for each recording, however long. The second method is `usvseg`, or `net` if the run used
    `usvseg`. The check becomes outdated when the calls change, and checking again repeats only the recordings that
    changed.

    Args:
        run: A run, or its folder.
        sample: How many of the recordings under a minute to check. All longer ones are.
        checkpoint: The weights that the run was detected with, if they have moved.
        audio: The recordings' folder, if it has moved.
        device: `auto`, `cpu`, `cuda` or `mps`.
        jobs: Threads to work with; by default one per core.
        progress: Show progress on standard error.

    Returns:
        One row per recording. `limit_dbfs` is the level at which half of the planted calls are found, and `recovered`
        the share of loud ones found whole. `verdict` is `passed`, `doubtful`, `partly checked`, `not checked`,
        `not sampled` or `failed`, and `reason` says why. The other columns hold the numbers behind the verdict.

    Raises:
        UsageError: The run's weights are missing or have changed.
        InputError: No recording can be read.

    Example:
        >>> run = usvnet.detect("recordings/control-1.wav", "checked")
        >>> table = usvnet.check(run)
        >>> list(table.columns[:5])
        ['file', 'limit_dbfs', 'recovered', 'verdict', 'reason']
    """
    if sample < 1:
        raise UsageError(f"The sample must hold at least one recording, not {sample}.")
    options, store = Options(device, jobs, progress=progress), store_of(run)
    store.refresh()
    if audio:
        store = RunStore(store.path, audio)
    return check_run(store, sample, Path(checkpoint) if checkpoint else None, options)
