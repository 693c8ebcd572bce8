"""`usvnet.detect` for a server: the detectors stay loaded, and progress goes to a page."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

import usvnet
from usvnet.pipeline.jobs import DetectorSource, Job, detectors_for, with_checkpoint_defaults
from usvnet.pipeline.resume import resume_folder
from usvnet.pipeline.update import Options, update_run
from usvnet.settings import Settings
from usvnet.store.identity import analysis_identity

_OPTIONS = Options(progress=False)
_WARM_UP_RATE_HZ = 250_000


@cache
def _loaded(chosen: Settings) -> tuple[Settings, DetectorSource]:
    settings = with_checkpoint_defaults(chosen)
    return settings, detectors_for(settings, _OPTIONS.device)


def make_run(jobs: Sequence[Job], chosen: Settings, folder: Path, on_progress: Callable[[float], None]) -> None:
    """`on_progress` gets the share done, and may raise to stop the work."""
    from usvnet.pipeline.threads import analyse, default_jobs

    settings, detectors = _loaded(chosen)
    sizes = {job.name: job.path.stat().st_size + 1 for job in jobs}
    done, total = 0.0, sum(sizes.values())

    def advance(name: str, share: float) -> None:
        nonlocal done
        done += sizes[name] * share
        on_progress(done / total)

    results = resume_folder(folder, analysis_identity(settings), None, overwrite=False)
    analyse(jobs, detectors, settings, results, default_jobs(), advance)
    # This resumes from the results just made, and so only writes the tables.
    update_run(jobs, settings, folder, _OPTIONS)


def warm_up() -> None:
    """Analyse one whistle, so that the first recording does not wait for imports and compilation."""
    time_s = np.arange(_WARM_UP_RATE_HZ // 4) / _WARM_UP_RATE_HZ
    whistle = np.sin(2 * np.pi * (40_000 + 100_000 * time_s) * time_s) * ((time_s > 0.1) & (time_s < 0.15))
    hiss = np.random.default_rng(0).standard_normal(len(time_s))
    usvnet.find_calls(0.03 * whistle + 0.002 * hiss, _WARM_UP_RATE_HZ)
