from itertools import groupby

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from usvnet.behaviour.bouts import bouts_of, flags_of, holding, joined, lasting
from usvnet.behaviour.ethogram import covered_s

FRAMES = st.lists(st.tuples(st.booleans(), st.booleans()), max_size=30)


@given(FRAMES, st.integers(0, 5))
def test_bouts_agree_with_going_through_the_frames(frames, limit):
    flags, marks = np.array(frames, bool).reshape(-1, 2).T
    runs = [(flag, [mark for _, mark in run]) for flag, run in groupby(frames, lambda frame: frame[0])]

    def by_run(rule):
        return [rule(flag, run, 0 < at < len(runs) - 1) for at, (flag, run) in enumerate(runs) for _ in run]

    assert flags_of(bouts_of(flags), len(flags)).tolist() == flags.tolist()
    assert lasting(flags, limit).tolist() == by_run(lambda flag, run, _: flag and len(run) >= limit)
    assert holding(flags, marks).tolist() == by_run(lambda flag, run, _: flag and any(run))
    assert joined(flags, limit, marks).tolist() == by_run(
        lambda flag, run, inner: flag or (inner and len(run) <= limit and not any(run))
    )


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 8)), min_size=1, max_size=6))
def test_time_shared_by_events_counts_once(spans):
    rows = pd.DataFrame([(start, start + span) for start, span in spans], columns=["start_s", "end_s"], dtype=float)
    assert covered_s(rows) == len({second for start, span in spans for second in range(start, start + span)})
