"""Tracing a call again between two frequencies."""

import pandas as pd
import pytest

import usvnet
from usvnet.errors import UsageError
from usvnet.store.steps import why_outdated, writing_step

from reviews import new_review, store_now
from signals import hiss, mixed, save, sweep


def reviewed(tmp_path, *sounds, method="net"):
    audio = save(tmp_path / "a.wav", mixed(hiss(0.6), *sounds))
    usvnet.detect(audio, tmp_path / "run", method=method, progress=False)
    return new_review(tmp_path / "run")


@pytest.mark.parametrize("method", ["net", "lmt", "usvseg"])
def test_a_stray_fragment_leaves_contour_mask_and_traits_until_the_undo(tmp_path, method):
    review = reviewed(tmp_path, (0.2, sweep(60_000, 61_000, 0.04)), (0.24, sweep(86_000, 86_000, 0.012)), method=method)
    if len(review.calls()) > 1:
        review.merge(review.calls().call_id)
    before = review.calls()
    (call_id,) = before.call_id
    assert before.max_freq_hz[0] == pytest.approx(86_000, abs=1000)
    review.set_band(call_id, 50_000, 70_000)
    after = usvnet.open_run(tmp_path / "run")
    kept = ["call_id", "start_s", "end_s", "score"]
    pd.testing.assert_frame_equal(after.calls[kept], before[kept])
    call = after.calls.iloc[0]
    assert [call.min_freq_hz, call.max_freq_hz] == pytest.approx([60_000, 61_000], abs=1000)
    assert (call["shape"], call.n_jumps, call.review) == ("flat", 0, "edited")
    assert after.masks[~after.masks.harmonic].high_freq_hz.max() < 72_000

    review.move(call_id, 0.205, call.end_s)
    assert review.calls().max_freq_hz[0] < 62_000
    assert review.calls(columns=["band_low_hz", "band_high_hz"]).to_numpy().tolist() == [[50_000, 70_000]]
    review.undo(), review.undo()
    pd.testing.assert_frame_equal(review.calls(), before)


def test_a_wider_band_brings_back_what_a_narrow_one_cut_and_later_steps_notice_both(tmp_path):
    review = reviewed(tmp_path, (0.2, sweep(50_000, 80_000, 0.06)))
    (call_id,) = review.calls().call_id
    for top_hz, highest_hz in ((70_000, 70_000), (100_000, 80_000)):
        with writing_step(store_now(review), "link", {}, {}):
            pass
        review.set_band(call_id, 40_000, top_hz)
        call = review.calls().iloc[0]
        assert (call["shape"], call.max_freq_hz) == ("upward", pytest.approx(highest_hz, abs=1600))
        assert "outdated" in why_outdated(store_now(review), "link")

    for band, cause in (((70_000, 50_000), "lower one first"), ((50, 70), "in hertz"), ((float("nan"), 1), "number")):
        with pytest.raises(UsageError, match=cause):
            review.set_band(call_id, *band)
