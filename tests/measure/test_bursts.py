from statistics import mean, pstdev

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.measure.bursts import find_bursts


def as_calls(spans_ms, offset_s=0.0):
    start_ms, end_ms = np.array(spans_ms, dtype=float).reshape(-1, 2).T
    times = {"start_s": offset_s + start_ms / 1000, "end_s": offset_s + end_ms / 1000}
    return times | {"mean_freq_hz": 50_000 + start_ms, "mean_power_db": -end_ms}


@given(st.lists(st.tuples(st.integers(0, 120), st.integers(1, 25)), max_size=12), st.integers(1, 15))
def test_against_brute_force(starts_and_lengths, gap_ms):
    spans = sorted((start, start + length) for start, length in starts_and_lengths)
    groups = []
    for start, end in spans:
        if not groups or all(start - other_end >= gap_ms for _, other_end in groups[-1]):
            groups.append([])
        groups[-1].append((start, end))

    burst_of_call, bursts = find_bursts(as_calls(spans, 5000.1), gap_ms)
    assert list(burst_of_call) == [index for index, group in enumerate(groups) for _ in group]
    assert {len(values) for values in bursts.values()} == {len(groups)}
    for index, group in enumerate(groups):
        starts, ends = zip(*group, strict=True)
        durations = [end - start for start, end in group]
        silences = [max(0, starts[i] - max(ends[:i])) for i in range(1, len(group))]
        expected = {
            "start_s": 5000.1 + starts[0] / 1000,
            "end_s": 5000.1 + max(ends) / 1000,
            "n_calls": len(group),
            "duration_ms": max(ends) - starts[0],
            "mean_duration_ms": mean(durations),
            "std_duration_ms": pstdev(durations),
            "mean_interval_ms": mean(silences) if silences else np.nan,
            "std_interval_ms": pstdev(silences) if silences else np.nan,
            "mean_freq_hz": 50_000 + mean(starts),
            "mean_power_db": -mean(ends),
            "duty": len({ms for span in group for ms in range(*span)}) / (max(ends) - starts[0]),
        }
        assert {name: values[index] for name, values in bursts.items()} == pytest.approx(
            expected, abs=1e-6, nan_ok=True
        )


def test_a_silence_of_exactly_the_gap_separates():
    for offset_s in np.arange(30) * 123.457:
        assert list(find_bursts(as_calls([(0, 50), (799, 850), (1600, 1650)], offset_s), 750)[0]) == [0, 0, 1]


def test_a_call_without_a_contour_is_left_out_of_the_means():
    calls = as_calls([(0, 50), (100, 150)]) | {"mean_freq_hz": np.array([np.nan, 6e4])}
    assert list(find_bursts(calls, 750)[1]["mean_freq_hz"]) == [6e4]


def test_unsorted_calls_are_refused():
    with pytest.raises(ValueError, match="sorted"):
        find_bursts(as_calls([(100, 150), (0, 50)]), 750)
