"""Rejecting by a rule. The calls' scores, frequencies and durations are those of MARKED in conftest.py."""

import numpy as np
import pytest

import usvnet
from usvnet.reporting.methods import methods_paragraph
from usvnet.settings import detection_settings
from usvnet.training.labelled import read_reviewed

from commands import usvnet_command
from reviews import new_review, store_now

PROGRESS = ["n_calls", "n_unreviewed", "n_reviewed", "n_rejected", "n_rejected_by_rule"]


@pytest.fixture
def review(marked):
    return new_review(marked)


@pytest.mark.parametrize(
    ("rule", "rejected"),
    [
        ({"score_under": 0.5}, [0, 4, 5]),
        ({"freq_under_hz": 50_000, "freq_over_hz": 70_000}, [2, 4]),
        ({"duration_under_ms": 40, "duration_over_ms": 40}, [1, 3]),
        ({"score_under": 0.25, "duration_over_ms": 60}, [0, 3]),
        ({"score_under": 0.5, "files": ["wt/a.wav"]}, [4, 5]),
    ],
)
def test_a_call_that_breaks_any_limit_goes_as_previewed_and_one_undo_brings_all_back(review, ids, rule, rejected):
    preview = review.reject_by_rule(**rule, dry_run=True)
    assert preview.call_ids == [ids[place] for place in rejected] and review.revision == 0
    assert review.reject_by_rule(**rule).counts.equals(preview.counts)
    assert list(store_now(review).calls.call_id) == [id for id in ids if id not in preview.call_ids]
    review.undo()
    assert list(store_now(review).calls.call_id) == ids and not review.can_undo


def test_a_persons_calls_are_spared_unless_asked(review, ids):
    review.accept(ids[:1])
    review.relabel(ids[1:2], "mine")
    review.move(ids[4], 0.1, 0.13)
    (added,) = review.add("wt/a.wav", 0.8, 0.82).call_ids
    spared = review.reject_by_rule(duration_under_ms=50)
    assert spared.call_ids == [ids[2], *ids[5:]]
    assert spared.counts.to_numpy().tolist() == [["ko/a.wav", 4, 1, 2], ["wt/a.wav", 4, 2, 2]]
    assert review.reject_by_rule(duration_under_ms=50, include_reviewed=True).call_ids == [*ids[:2], ids[4], added]


def test_a_rule_that_takes_nothing_is_no_action(review):
    assert review.reject_by_rule(score_under=0.1).description.startswith("Rejected 0 calls of 7")
    assert not review.can_undo


def test_a_rules_rejection_is_no_review_until_a_person_judges_the_call(marked, review, ids):
    review.reject_by_rule(score_under=0.45)
    assert review.files()[PROGRESS].to_numpy().tolist() == [[3, 3, 0, 0, 1], [1, 1, 0, 0, 2]]
    review.accept(ids[:1])
    review.reject(ids[:1])
    review.relabel(ids[4:5], "noise")
    for view in (review, new_review(marked)):
        assert view.files()[PROGRESS].to_numpy().tolist() == [[3, 3, 1, 1, 0], [1, 1, 1, 1, 1]]
        assert view.select(where={"rule": "a score under 0.45"}) == [ids[5]]


def test_the_methods_give_the_rule_and_claim_no_review_for_it(review, ids):
    def methods(n_copies=1):
        run = store_now(review)
        return methods_paragraph(run, run.files, [run] * n_copies)

    review.reject_by_rule(score_under=0.45, freq_under_hz=42_500)
    assert "4 of 7 calls were rejected by rule, without inspection: 4 for a score under 0.45 or a mean" in methods()
    assert "frequency under 42.5 kHz." in methods() and "8 for a score" in methods(2)
    assert "reviewed" not in methods() + methods(2)
    review.reject(ids[1:2])
    assert "reviewed in 1 recording. In the whole run, this left 1 rejected and 2 unreviewed." in methods()


def test_recordings_that_a_rule_has_missed_are_pointed_out(marked, review, ids, caplog):
    review.reject_by_rule(score_under=0.45, files=["ko/a.wav"])
    assert "but not 2 such call(s) in 1 recording(s), such as wt/a.wav" in review.uneven_rules
    run = store_now(review)
    assert "not done in every recording" in methods_paragraph(run, run.files) and "such as wt/a.wav" in caplog.text
    review.accept(ids[4:5])
    review.reject_by_rule(score_under=0.45)
    run = store_now(review)
    assert review.uneven_rules is None and "not done" not in methods_paragraph(run, run.files)


def test_fine_tuning_takes_a_rules_rejections_neither_for_noise_nor_for_calls(review, ids):
    def labelled(trust_unreviewed=False):
        return read_reviewed(store_now(review), detection_settings(), trust_unreviewed)

    review.reject_by_rule(score_under=0.35)
    with pytest.raises(usvnet.UsageError, match="has not been reviewed"):
        labelled()
    review.reject(ids[5:6])
    (partly,) = labelled()
    np.testing.assert_allclose(partly.stretches, [(0.27, 0.37)])
    review.accept(ids[6:])
    for (whole,) in (labelled(), labelled(trust_unreviewed=True)):
        np.testing.assert_allclose(whole.stretches, [(0, 0.1), (0.14, 1)])
        np.testing.assert_allclose([*whole.calls, *whole.rejected], [(0.5, 0.54), (0.3, 0.34)])


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({}, "Give a limit"),
        ({"freq_over_hz": 90}, "in hertz"),
        ({"duration_over_ms": 0}, "over 0 ms"),
        ({"score_under": float("nan")}, "must be a number"),
        ({"duration_under_ms": 100, "duration_over_ms": 5}, "Swap them"),
        ({"score_under": 1, "files": ["a.wav"]}, "no results for a.wav"),
    ],
)
def test_a_senseless_rule_is_refused(review, rule, words):
    with pytest.raises(usvnet.UsageError, match=words):
        review.reject_by_rule(**rule)
    assert review.revision == 0


def test_the_command_writes_nothing_in_a_dry_run(marked):
    before = set(marked.iterdir())
    result = usvnet_command("reject", marked, "--score-under", "0.5", "--dry-run")
    assert "Would reject 3 calls of 7, in 2 recordings" in result.out and set(marked.iterdir()) == before
    assert "Rejected 1 call of 4" in usvnet_command("reject", marked, "--score-under", "0.5", "--file", "ko/a.wav").out
    assert list(usvnet.open_run(marked).files.n_calls) == [3, 3]
