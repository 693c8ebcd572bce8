"""Detection within the server, for a quick look. A project's batch is a job instead."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import usvnet
from usvnet._util.progress import reporting_to

_WARM_UP_RATE_HZ = 250_000


def make_run(
    recordings: dict[str, Path], settings: dict[str, Any], folder: Path, on_progress: Callable[[float], None]
) -> None:
    """`on_progress` gets the share done, and may raise to stop the work."""
    with reporting_to(lambda _stage, share: on_progress(share)):
        usvnet.detect(recordings, folder, progress=False, **settings)


def warm_up() -> None:
    """Analyse one whistle, so that the first recording does not wait for imports and compilation."""
    time_s = np.arange(_WARM_UP_RATE_HZ // 4) / _WARM_UP_RATE_HZ
    whistle = np.sin(2 * np.pi * (40_000 + 100_000 * time_s) * time_s) * ((time_s > 0.1) & (time_s < 0.15))
    hiss = np.random.default_rng(0).standard_normal(len(time_s))
    usvnet.find_calls(0.03 * whistle + 0.002 * hiss, _WARM_UP_RATE_HZ)
