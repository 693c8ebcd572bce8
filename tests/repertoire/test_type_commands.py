"""`classify` and `train types` as a user runs them, and where labels and types go from there."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

import usvnet
from usvnet.repertoire.call_types.checkpoint import save_type_model
from usvnet.repertoire.call_types.learner import TypeModel, _grow, folds_of, learn_types

from commands import usvnet_command
from reviews import new_review
from signals import hiss, save
from simulators.type_examples import call, in_a_row, note

# A lab's own types, which no scheme tells apart: both are flat.
LABELS = ["high", "low"] * 5


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("types"), np.random.default_rng(0)
    for number in range(3):
        khz = [rng.normal(85 if label == "high" else 55, 3) for label in LABELS]
        samples, start_s, end_s = in_a_row([call(note(rng.uniform(25, 50), own)) for own in khz], number)
        path = save(folder / "audio" / f"{number}.wav", samples)
        labels = ["High", *LABELS[1:-1], "USV"]
        pd.DataFrame({"start_s": start_s, "end_s": end_s, "label": labels}).to_csv(
            path.with_suffix(".csv"), index=False
        )
    usvnet.import_calls(folder / "audio", folder / "audio", folder / "imported")
    usvnet.detect(folder / "audio" / "0.wav", folder / "run")
    return folder


@pytest.fixture
def lab(made, tmp_path):
    return shutil.copytree(made, tmp_path / "lab")


def test_classify_writes_types_usage_and_a_gallery_which_the_report_shows(lab):
    result = usvnet_command("classify", lab / "run")
    assert result.status == 0
    assert "flat     10 100.0%" in result.out
    types = pd.read_csv(lab / "run/types.csv")
    assert list(types.columns[:3]) == ["call_id", "type", "probability"]
    usage = pd.read_csv(lab / "run/classify/usage.csv").set_index("type").n_calls
    assert (len(usage), usage["flat"], usage["chevron"]) == (11, 10, 0)
    usvnet.sequences(lab / "run", shuffles=99, figures=False)
    page = usvnet.open_run(lab / "run").report().read_text(encoding="utf-8")
    for words in ("Fonseca et al.", "from the surest to the least sure", "9 transition(s)"):
        assert words in page


def test_a_label_beats_the_model_whenever_it_is_given_and_clearing_it_restores_the_type(lab):
    run, review = usvnet.open_run(lab / "run"), new_review(lab / "run")
    ids = list(run.calls.call_id)
    review.relabel(ids[:1], "NA")
    usvnet.classify(run, gallery=False)
    review.relabel(ids[1:2], "Step up")
    assert list(run.types["type"][:3]) == ["NA", "step_up", "flat"]
    assert list(run.types.source[:3]) == ["label", "label", "model"]
    review.relabel(ids[:2], "")
    assert set(run.types["type"]) == {"flat"}


def test_a_call_moved_after_classify_loses_its_type_and_a_rejected_one_is_gone(lab, caplog):
    run, review = usvnet.open_run(lab / "run"), new_review(lab / "run")
    usvnet.classify(run, gallery=False)
    first, second = run.calls[:2].itertuples()
    review.relabel([first.call_id], "noise")
    review.move(second.call_id, second.start_s, second.start_s + 0.008)
    assert list(run.types["type"]) == [""] + ["flat"] * 8
    assert "1 call(s) were added or changed" in caplog.text
    assert usvnet.classify(run, gallery=False)["type"][0] == "short"


def test_imported_labels_stay_unless_they_name_no_type_or_are_ignored(lab, caplog):
    assert list(usvnet.classify(lab / "imported", gallery=False)["type"][:10]) == [*LABELS[:-1], "flat"]
    assert "--ignore-imported-labels" in caplog.text
    usvnet.classify(lab / "imported", ignore_imported_labels=True, gallery=False)
    review = new_review(lab / "imported")
    review.relabel(review.calls().call_id[:1], "mine")
    assert list(usvnet.open_run(lab / "imported").types["type"]) == ["mine"] + ["flat"] * 29


def test_own_types_are_learned_scored_by_recording_and_applied(lab):
    result = usvnet_command("train", "types", lab / "imported", "-o", lab / "ours.pt")
    assert result.status == 0
    for words in ("27 labelled call(s) of 2 types", "by whole recording", "high    15    0", "Accuracy 1.00"):
        assert words in result.out
    assert torch.load(lab / "ours.pt", weights_only=True)["types"] == ["high", "low"]
    assert list(usvnet.classify(lab / "run", checkpoint=lab / "ours.pt", gallery=False)["type"]) == LABELS
    assert "already exists" in usvnet_command("train", "types", lab / "imported", "-o", lab / "ours.pt").err

    silent = usvnet.detect(save(lab / "silent.wav", hiss(0.3)), lab / "silent")
    assert usvnet.classify(silent, checkpoint=lab / "ours.pt").empty
    assert usvnet_command("classify", lab / "silent").status == 0
    assert usvnet_command("sequences", lab / "silent").status == 0


def test_scores_do_not_gain_from_what_only_tells_recordings_apart():
    recordings = np.repeat(np.arange(10), 6)
    rng = np.random.default_rng(1)
    features = (rng.normal(size=(10, 8))[recordings] + rng.normal(0, 0.01, (60, 8))).astype(np.float32)
    codes = recordings % 2
    assert pd.Series(folds_of(codes, recordings, 0)).groupby(recordings).nunique().max() == 1
    _, held_out = learn_types(features, pd.Series(codes), recordings, 0)
    assert (held_out.argmax(axis=1) == codes).mean() <= 0.8


def test_labels_that_follow_no_rule_still_make_a_small_checkpoint(tmp_path):
    rng = np.random.default_rng(0)
    forest = _grow(rng.random((1500, 3), np.float32), rng.integers(0, 12, 1500), 12, 0)
    save_type_model(TypeModel(tuple("abcdefghijkl"), forest, 1.0), None, tmp_path / "types.pt")
    assert (tmp_path / "types.pt").stat().st_size < 5_000_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("classify", "run", "--scheme", "holy"), "Choose from vocalmat, scattoni, wright"),
        (("classify", "run", "--scheme", "wright", "--checkpoint", "x.pt"), "not both"),
        (("classify", "run", "--checkpoint", "audio/0.csv"), "not a usvnet types checkpoint"),
        (("train", "types", "run", "-o", "x.pt"), "no label that names a type"),
        (("sequences", "run"), "Run `usvnet classify` first"),
        (("sequences", "run", "imported", "--by", "shape"), "Give it with -o"),
        (("sequences", "run", "--by", "shape", "-o", "audio"), "holds other files"),
    ],
)
def test_a_wrong_call_is_explained(made, monkeypatch, arguments, words):
    monkeypatch.chdir(made)
    result = usvnet_command(*arguments)
    assert result.status == 2
    assert words in result.err


def test_runs_typed_in_different_ways_are_not_pooled(lab):
    usvnet.classify(lab / "run", scheme="scattoni", gallery=False)
    usvnet.classify(lab / "imported", gallery=False)
    with pytest.raises(usvnet.UsageError, match="not all typed in the same way"):
        usvnet.sequences([lab / "run", lab / "imported"], lab / "out")


def test_labels_reach_link_and_a_later_one_marks_its_usage_outdated(lab):
    run, review = usvnet.open_run(lab / "run"), new_review(lab / "run")
    review.relabel(run.calls.call_id[:4], "early")
    review.relabel(run.calls.call_id[4:9], "late")
    run = usvnet.open_run(lab / "run")
    events = pd.DataFrame({"event": ["first"], "start_s": [0], "end_s": [run.calls.end_s[4] + 0.05]})
    usage = usvnet.link(run, events, shuffles=0, figures=False).tables["usage"].query("kind == 'type'")
    assert dict(zip(usage["type"], usage.n, strict=True)) == {"early": 4, "late": 1}
    assert list(usage.share_overall) == pytest.approx([4 / 9, 5 / 9])
    review.relabel(run.calls.call_id[9:], "late")
    assert "types have changed since" in run.report().read_text(encoding="utf-8")
