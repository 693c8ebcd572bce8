import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.audio import Quality
from usvnet.audio.quality import clipped_fraction_in
from usvnet.self_check.conditions import condition_warnings
from usvnet.self_check.excerpts import Excerpt, TracedCall, choose_excerpts
from usvnet.self_check.planting import CallLimits, plant_calls
from usvnet.self_check.step import sampled_files

from signals import RATE, hiss

GROUPS = pd.DataFrame({"genotype": ["WT"] * 4 + ["KO"] * 4, "sex": ["F", "M"] * 4}, index=range(8, 0, -1))
LIMITS, UNCLIPPED = np.array([-60, -61, -59, -60.5] * 2), np.zeros(8)
IS_KO = np.arange(8) >= 4


@given(st.floats(0.01, 1e5), st.lists(st.floats(0, 1), max_size=20))
def test_excerpts_are_bounded_and_apart(duration_s, places):
    spans = np.array(sorted(choose_excerpts(duration_s, duration_s * np.array(places))))
    assert spans.min() >= 0 and spans.max() <= duration_s * (1 + 1e-9)
    assert (spans[1:, 0] >= spans[:-1, 1]).all()
    assert min(duration_s, 15) - 1e-6 <= np.ptp(spans, axis=1).sum() <= 33


def test_the_few_calls_of_a_long_recording_are_among_its_excerpts():
    assert any(start <= 1234.5 < end for start, end in choose_excerpts(3600, np.array([1234.5])))


def test_short_recordings_are_sampled_from_every_folder_and_long_ones_all_kept():
    files = [f"day {day}/{number}.wav" for day in range(10) for number in range(500)]
    table = pd.DataFrame({"file": [*files, "long.wav"], "duration_s": [2] * 5000 + [600]})
    chosen = sampled_files(table, 20)
    assert (len(chosen), len({file.split("/")[0] for file in chosen})) == (21, 11)


@pytest.mark.parametrize("threshold_dbfs", [-57, -25])
def test_the_limit_of_a_detector_with_a_known_threshold(threshold_dbfs):
    noise = hiss(2).astype(np.float32)
    own = TracedCall(0.5, 1, np.zeros(0), np.zeros(0))

    def find(samples, rate_hz):
        added = samples - noise
        assert not added[rate_hz // 2 : rate_hz].any()
        sounding = np.flatnonzero(added)
        calls = []
        for part in np.split(sounding, np.flatnonzero(np.diff(sounding) > rate_hz // 50) + 1):
            if np.abs(added[part]).max() >= 10 ** (threshold_dbfs / 20):
                grid = np.arange(30_000, 125_000, 2000.0)
                calls.append(TracedCall(*part[[0, -1]] / rate_hz, np.full(len(grid), part.mean() / rate_hz), grid))
        return calls

    excerpt, limits = Excerpt(noise, RATE, 0, [own], []), CallLimits(30_000, 120_000, 0.003, 1, 0.01)
    planted = plant_calls([excerpt], lambda _: [], find, "mouse", limits, noise_dbfs=-70, typical_dbfs=np.nan)
    assert planted.limit_dbfs == pytest.approx(threshold_dbfs, abs=1)
    # A loud call is 30 dB over the noise.
    assert set(planted.is_recovered) == {threshold_dbfs < -40}


def test_like_groups_get_no_warning():
    assert condition_warnings(LIMITS + IS_KO, np.full(8, 0.01), GROUPS) == []


def test_a_noisier_group_is_named():
    (note,) = condition_warnings(LIMITS + 6 * IS_KO, UNCLIPPED, GROUPS)
    assert note.startswith("genotype:") and "6 dB louder to be found in KO" in note


@pytest.mark.parametrize("clipped", [0.002 * IS_KO, np.where(IS_KO, 0.05, 0.001)])
def test_clipping_is_compared_without_a_check(clipped):
    unchecked, clipping = condition_warnings(np.full(8, np.nan), clipped, GROUPS)
    assert "usvnet check" in unchecked and clipping.startswith("genotype: the groups differ in clipping")


def test_a_group_without_a_limit_is_not_taken_for_alike():
    (note,) = condition_warnings(np.where(IS_KO, np.nan, LIMITS), UNCLIPPED, GROUPS)
    assert "no detection limit is known for KO" in note


@given(st.integers(0, 10**7), st.integers(1, 10**10))
def test_the_clipped_share_is_read_back_from_its_warning(n_clipped, n_others):
    warnings = " | ".join(["Another, of 1,000 samples.", *Quality(n_clipped + n_others, n_clipped).warnings()])
    assert clipped_fraction_in(warnings) == n_clipped / (n_clipped + n_others)
