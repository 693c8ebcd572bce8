import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import usvnet

from commands import table_bytes
from reviews import new_review, store_now
from signals import alarm, hiss, mixed, save, sweep

TABLES = ("files", "calls", "bursts", "contours", "masks")


def reviewed(tmp_path, samples, **settings):
    return new_review(usvnet.detect(save(tmp_path / "a.wav", samples), tmp_path / "run", **settings))


def test_a_rejected_call_leaves_every_table_and_parts_its_burst(lab, review, ids):
    before, written = store_now(review).bursts, table_bytes(lab / "run")
    change = review.reject([ids[2]])
    assert (change.file, change.call_ids) == ("a.wav", [ids[2]])
    run = store_now(review)
    assert list(run.calls.call_id) == ids[:2] + ids[3:]
    assert list(run.contours.call_id.unique()) == list(run.masks.call_id.unique()) == list(run.calls.call_id)
    assert list(run.files.n_calls[:2]) == [5, 6]
    assert pd.isna(run.files.n_calls[2])
    assert list(run.bursts.n_calls) == list(run.calls.groupby("burst_id", sort=False).size()) == [2, 3, 6]
    np.testing.assert_allclose(run.bursts.start_s, [0.1, 0.85, 0.1], atol=0.002)
    assert list(run.bursts.burst_id.isin(before.burst_id)) == [False, False, True]
    assert list(review.calls("a.wav", rejected=True).review) == ["", "", "rejected", "", "", ""]
    assert len(review.contours([ids[2]])) > 30
    assert table_bytes(lab / "run") == written


def test_a_recording_whose_calls_are_all_rejected_has_none(review, ids):
    assert review.reject(ids).file is None
    run = store_now(review)
    assert list(run.files.n_calls[:2]) == [0, 0]
    assert run.calls.empty and run.bursts.empty and run.contours.empty and review.bursts("a.wav").empty


def test_reaching_into_another_call_is_pointed_out(review, ids):
    assert "overlapping" not in review.move(ids[0], 0.1, 0.3).description
    assert "overlapping the call at 0.3" in review.move(ids[0], 0.1, 0.37).description
    assert "overlapping 2 calls" in review.add("a.wav", 0.6, 0.9).description
    assert "overlapping" not in review.add("a.wav", 1.09, 1.15, 20_000, 30_000).description


@pytest.mark.parametrize("exact", [True, False])
def test_corrected_calls_equal_an_import_of_the_same_marks(lab, tmp_path, exact):
    review = new_review(usvnet.detect(lab / "audio", tmp_path / "again", exact=exact, measure={"burst_gap_ms": 300}))
    ids = list(review.calls().call_id)
    assert review.move(ids[0], 0.11, 0.13).call_ids == [ids[0]]
    new = [*review.split(ids[1], 0.37).call_ids, *review.merge(ids[2:4]).call_ids]
    new += review.add("a.wav", 1.2, 1.22).call_ids
    assert len({*new, *ids}) == len(ids) + 4
    calls = review.calls("a.wav")
    assert list(calls.review) == ["edited"] * 4 + ["", "added", ""]
    assert list(review.files().loc[0, ["n_calls", "n_unreviewed"]]) == [7, 2]
    calls[["start_s", "end_s"]].to_csv(tmp_path / "a.csv", index=False)
    imported = usvnet.import_calls(
        tmp_path / "a.csv", lab / "audio" / "a.wav", tmp_path / "imported", measure={"burst_gap_ms": 300}
    )
    if exact:
        for ours, theirs in (
            (calls.drop(columns=["score", "review"]), imported.calls),
            (review.bursts("a.wav"), imported.bursts),
            (review.contours(calls.call_id), imported.contours),
            (review.masks(calls.call_id), imported.masks),
        ):
            shared = ours.columns.drop(["call_id", "burst_id"], errors="ignore")
            pd.testing.assert_frame_equal(ours[shared], theirs[shared])
    else:
        # An import skips no quiet stretch, so the points kept from detection differ, by far less than a 500 Hz bin.
        shared = ["start_s", "end_s", "shape"]
        pd.testing.assert_frame_equal(calls[shared], imported.calls[shared])
        np.testing.assert_allclose(calls.n_points, imported.calls.n_points, atol=1)
        points = review.contours(calls.call_id).merge(imported.contours, on="time_s")
        assert len(points) >= calls.n_points.sum() - len(calls)
        np.testing.assert_allclose(points.freq_hz_x, points.freq_hz_y, atol=50)
    # The sweeps rise by 250 Hz in each millisecond.
    assert calls.freq_change_hz[0] == pytest.approx(20 * 250, abs=300)


def test_real_calls_measured_again_at_their_own_edges_keep_every_trait(data, tmp_path):
    review = new_review(usvnet.detect(data / "mouse-labelled" / "rec_7.wav", tmp_path))
    before = review.calls()
    for call in before[::4].itertuples():
        review.move(call.call_id, call.start_s, call.end_s)
    pd.testing.assert_frame_equal(review.calls().drop(columns="review"), before.drop(columns="review"))


@pytest.mark.parametrize(("method", "step_ms"), [("lmt", 256 / 300), ("usvseg", 0.5)])
def test_another_methods_contour_is_kept_and_continued_on_its_own_frames(tmp_path, method, step_ms):
    # The second sweep is too low for either method.
    samples = mixed(hiss(2), (0.5, sweep(60e3, 70e3, 0.04)), (0.56, sweep(22e3, 24e3, 0.04)))
    review = reviewed(tmp_path, samples, method=method)
    (call,) = review.calls().itertuples()
    own = review.contours([call.call_id])[["time_s", "freq_hz"]]
    later = review.split(call.call_id, 0.5201).call_ids[1]
    pd.testing.assert_frame_equal(store_now(review).contours[own.columns], own)
    review.move(later, 0.5201, 0.6)
    contour = review.contours([later])
    assert list(contour.freq_hz[contour.time_s <= call.end_s]) == list(own.freq_hz[own.time_s > 0.5201])
    gained = contour[contour.time_s > 0.565]
    np.testing.assert_allclose(1000 * np.diff(gained.time_s), step_ms, atol=0.001)
    assert gained.freq_hz.median() == pytest.approx(23_100, abs=300)


def test_a_call_across_two_tiles_is_added_on_the_channel_that_hears_it(tmp_path):
    heard = mixed(hiss(14), (8.17, sweep(80e3, 70e3, 0.05)))
    review = reviewed(tmp_path, np.column_stack([hiss(14, 1), heard]), method="lmt", gain_db=-60)
    assert review.calls().empty
    review.add("a.wav", 8.17, 8.22)
    (call,) = store_now(review).calls.itertuples()
    assert (call.channel, call.shape, call.n_points > 44) == (2, "downward", True)
    assert call.mean_freq_hz == pytest.approx(75_000, abs=400)


def test_a_box_chooses_a_voice_and_stays_with_its_call(tmp_path):
    review = reviewed(tmp_path, mixed(hiss(1), (0.5, sweep(45e3, 50e3, 0.04, 0.01) + sweep(80e3, 72e3, 0.04))))
    (added,) = review.add("a.wav", 0.5, 0.54, 42_000, 53_000).call_ids
    review.reject(set(review.calls().call_id) - {added})
    review.split(added, 0.52)
    np.testing.assert_allclose(review.calls().mean_freq_hz, [46_250, 48_750], atol=500)
    assert set(review.calls().review) == {"added"}


def test_an_edited_call_does_not_stray_to_another_rat(tmp_path):
    review = reviewed(tmp_path, mixed(hiss(2), (0.5, alarm(0.8)), (0.8, sweep(50e3, 60e3, 0.05, 0.01))), preset="rat")
    for call in review.calls().itertuples():
        review.move(call.call_id, call.start_s + 0.002, call.end_s)
    np.testing.assert_allclose(review.calls().min_freq_hz, [21_600, 50_500], atol=1000)
    np.testing.assert_allclose(review.calls().max_freq_hz, [22_500, 60_000], atol=1000)


def test_a_shape_set_by_hand_outlives_a_name_and_a_move_but_not_a_split(review, ids):
    def first():
        return tuple(review.calls().loc[0, ["shape", "label"]])

    review.relabel(ids[:1], " Flat ")
    assert first() == ("flat", "flat")
    review.split(ids[0], 0.12)
    assert first() == ("upward", "")
    review.undo()
    review.relabel(ids[:1], "=type ü")
    review.move(ids[0], 0.1, 0.135)
    assert first() == ("flat", "=type ü")
    review.relabel(ids[:1], "")
    assert first() == ("upward", "")


def test_undoing_everything_gives_the_detectors_run_and_no_id_comes_back(lab, review, ids):
    before = {name: getattr(store_now(review), name) for name in TABLES}
    first_ids = review.split(ids[0], 0.12).call_ids
    assert review.undo().call_ids == ids[:1]
    assert review.redo().call_ids == first_ids
    review.undo()
    assert not set(review.split(ids[0], 0.12).call_ids) & set(first_ids)
    assert not review.can_redo
    assert list((lab / "run").glob("calls.csv *.txt"))
    new_review(store_now(review)).undo()
    assert not review.can_undo
    for name, table in before.items():
        pd.testing.assert_frame_equal(getattr(store_now(review), name), table)
    assert not list((lab / "run").glob("calls.csv *.txt"))


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda review, ids: review.accept([]), "Select a call"),
        (lambda review, ids: review.reject([ids[0], "gone"]), "no call gone"),
        (lambda review, ids: review.relabel(ids, "two\nlines"), "one line"),
        (lambda review, ids: review.relabel(ids, "x" * 101), "at most 100"),
        (lambda review, ids: review.move(ids[0], 0.2, 0.1), "end after"),
        (lambda review, ids: review.move(ids[0], float("nan"), 0.1), "must be a number"),
        (lambda review, ids: review.move(ids[5], 1.3, 1.4), "Accept it first"),
        (lambda review, ids: review.split(ids[0], 0.3), "inside the call"),
        (lambda review, ids: review.merge([ids[0], ids[0]]), "two or more"),
        (lambda review, ids: review.merge([ids[0], ids[6]]), "different recordings"),
        (lambda review, ids: review.merge([ids[0], ids[2]]), "lies between"),
        (lambda review, ids: review.add("empty.wav", 0, 0.1), "no results"),
        (lambda review, ids: review.add("a.wav", 100, 140), "lasts 1.5 s"),
        (lambda review, ids: review.add("a.wav", 0.2, 0.2005), "at least 1 ms"),
        (lambda review, ids: review.add("a.wav", 0.2, 0.25, 50, 70), "in hertz"),
        (lambda review, ids: review.add("a.wav", 0.2, 0.25, channel=2), "1 channel"),
        (lambda review, ids: review.add("a.wav", *review.calls().loc[0, ["start_s", "end_s"]]), "already"),
        (lambda review, ids: review.redo(), "nothing to redo"),
    ],
)
def test_senseless_actions_are_refused_and_change_nothing(review, ids, act, words):
    review.reject([ids[5]])
    with pytest.raises(usvnet.UsageError, match=words):
        act(review, ids)
    assert review.revision == 1


STEPS = st.tuples(st.sampled_from(["accept", "reject", "undo", "redo"]), st.sets(st.integers(0, 11), min_size=1))


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(STEPS, max_size=10))
def test_any_history_equals_a_stack_of_snapshots(lab, review, ids, steps):
    (lab / "run" / "corrections.sqlite").unlink(missing_ok=True)
    past, future = [[""] * len(ids)], []
    for verb, chosen in steps:
        assert (review.can_undo, review.can_redo) == (len(past) > 1, bool(future))
        if verb in ("accept", "reject"):
            getattr(review, verb)([ids[index] for index in chosen])
            past.append([f"{verb}ed" if index in chosen else old for index, old in enumerate(past[-1])])
            future.clear()
        elif verb == "undo" and review.can_undo:
            review.undo()
            future.append(past.pop())
        elif verb == "redo" and review.can_redo:
            review.redo()
            past.append(future.pop())
    for view in (review, new_review(store_now(review))):
        assert list(view.calls(rejected=True).review) == past[-1]
        assert view.bursts().n_calls.sum() == len(ids) - past[-1].count("rejected")
