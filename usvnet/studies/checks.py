"""Checks that any comparison of groups needs: copies of a recording, unlike equipment, and slips in names."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from usvnet.audio.files import copies_among
from usvnet.store.run_store import RunStore

# Several recordings that are very short, or short and uneven, were started by sound or cut out around it.
_CLIPS_AT_LEAST, _VERY_SHORT_S, _SHORT_S = 5, 10, 60


def first_copy(recordings: Sequence[tuple[Hashable, RunStore, str]]) -> tuple[int, int] | None:
    """The positions of the first two `(experiment, run, file)` in which different experiments have the same audio."""
    with_calls = cache(lambda run: set(run.files.file[run.files.n_calls > 0]))
    contents = {}
    for index, (_, run, file) in enumerate(recordings):
        # Recordings of digital silence can be equal without being copies.
        content = run.content_sha256(file) if file in with_calls(run) else (run.path.resolve(), file)
        contents[str(index)] = repr((content, run.settings["channel"]))
    pairs = ((int(first), int(copy)) for copy, first in copies_among(contents).items())
    return next(((first, copy) for first, copy in pairs if recordings[first][0] != recordings[copy][0]), None)


def sample_rate_notes(rates_hz: Iterable[float]) -> list[str]:
    if len(rates := set(map(int, rates_hz))) < 2:
        return []
    return [
        f"The recordings have different sample rates ({min(rates):,} to {max(rates):,} Hz). Check that the groups "
        "were recorded with like equipment."
    ]


def look_triggered(durations_s: Sequence[pd.Series]) -> list[bool]:
    """From the lengths of each experiment's recordings, whether its recorder seems to have been triggered by sound.

    Quiet animals set it off too seldom to tell, so their short recordings count if another experiment's do.
    """

    def are_clips(own_s: pd.Series) -> bool:
        if len(own_s) < _CLIPS_AT_LEAST:
            return False
        is_uneven = np.isclose(own_s, own_s.median(), rtol=0.01).mean() < 0.5
        return own_s.median() < (_SHORT_S if is_uneven else _VERY_SHORT_S)

    any_clips = any(map(are_clips, durations_s))
    return [any_clips and own_s.median() < _SHORT_S for own_s in durations_s]


def spelling_key(name: str) -> str:
    """Equal for names that differ only in case, spaces or leading zeros."""
    return re.sub(r"[\s_]+|(?<![\d.])0+(?=\d)", "", name.casefold())


def near_duplicate_notes(heading: str, names: Iterable[str]) -> list[str]:
    """Notes on names that may be typing slips. They are not merged: the genotypes Aa and aa do differ."""
    spellings = defaultdict(set)
    for name in filter(None, names):
        spellings[spelling_key(name)].add(name)
    return [
        f"{heading} {' and '.join(map(repr, sorted(alike)))} count as different. If they are one, spell them alike."
        for alike in spellings.values()
        if len(alike) > 1
    ]
