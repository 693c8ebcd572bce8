import numpy as np
import pandas as pd
import pytest

import usvnet
from usvnet.settings import detection_settings
from usvnet.store import steps
from usvnet.training.labelled import read_reviewed

from commands import usvnet_command
from reviews import new_review, store_now
from signals import call_train, save


def test_exports_show_what_the_review_shows(lab, review, ids, caplog):
    opened_earlier = usvnet.open_run(lab / "run")
    assert len(opened_earlier.calls) == 12
    review.reject(ids[:1])
    review.split(ids[1], 0.37)
    review.relabel(ids[2:3], "flat")
    (path,) = opened_earlier.export("parquet", lab / "calls.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(path), review.calls())
    opened_earlier.export("csv", lab / "tables")
    assert list(pd.read_csv(lab / "tables" / "calls.csv").mean_freq_hz) == list(review.calls().mean_freq_hz)
    assert list(pd.read_csv(lab / "tables" / "files.csv").n_unreviewed[:2]) == [4, 6]
    raven = pd.read_csv(opened_earlier.export("raven", lab / "raven")[0], sep="\t")
    assert list(raven.Annotation) == ["upward", "upward", "flat", "upward", "upward", "upward"]
    with pytest.raises(usvnet.UsageError, match="part of the run"):
        opened_earlier.export("csv", lab / "run", overwrite=True)
    review.relabel(ids[2:3], "=1+1")
    opened_earlier.export("csv", lab / "calls.csv")
    assert "begin like a formula" in caplog.text


def test_evaluate_and_plot_use_corrections(lab, review, ids, caplog):
    review.reject(ids[:3])
    (lab / "a.csv").write_text("".join(f"{at:.3f},{at + 0.04:.3f}\n" for at in np.arange(0.1, 1.4, 0.25)))
    assert set(usvnet.open_run(lab / "run").evaluate(lab / "a.csv").recall) == {0.5}
    assert "not of the detector alone" in caplog.text
    assert usvnet.open_run(lab / "run").plot(start_s=0, end_s=1.5).axes[1].get_title("left").startswith("3 call(s)")


def test_a_correction_during_a_step_outdates_it_but_accepting_does_not(review, ids):
    run = store_now(review)
    with steps.writing_step(run, "cluster", {steps.CLUSTERS: run.calls[["call_id"]].assign(cluster=0)}, {}):
        review.reject(ids[:1])
    assert "outdated" in steps.why_outdated(store_now(review), "cluster")
    review.accept(ids)
    assert steps.why_outdated(store_now(review), "cluster") is None


def test_only_the_time_that_was_reviewed_is_labelled(lab, review, ids, caplog):
    def labels(trust_unreviewed=False):
        return {item.name: item for item in read_reviewed(store_now(review), detection_settings(), trust_unreviewed)}

    def is_labelled(item, times_s):
        return [any(start_s <= time_s <= end_s for start_s, end_s in item.stretches) for time_s in times_s]

    assert "has not been reviewed" in usvnet_command("train", "detector", lab / "run").err
    review.reject([ids[0]])
    review.accept([ids[1], ids[3]])
    (partly,) = labels().values()
    assert "partly reviewed" in caplog.text
    np.testing.assert_allclose(partly.calls, [[0.35, 0.39], [0.85, 0.89]], atol=0.003)
    np.testing.assert_allclose(partly.rejected, [[0.1, 0.14]], atol=0.003)
    # The judged calls, and the pause between two of them; not the others, nor the pauses beside those.
    assert all(is_labelled(partly, [0.12, 0.25, 0.37, 0.87]))
    assert not any(is_labelled(partly, [0.5, 0.62, 0.75, 1.12, 1.45]))
    trusted = labels(trust_unreviewed=True)["a.wav"]
    assert (len(trusted.calls), trusted.stretches.tolist()) == (5, [[0, 1.5]])
    review.reject(ids[6:])
    finished = labels()["b.wav"]
    assert (len(finished.calls), len(finished.rejected), finished.stretches.tolist()) == (0, 6, [[0, 1.5]])


def test_the_detector_trains_on_a_reviewed_run(tmp_path):
    for seed in range(3):
        save(tmp_path / "audio" / f"{seed}.wav", call_train(2, seed, period_s=0.15)[0])
    review = new_review(usvnet.detect(tmp_path / "audio", tmp_path / "run"))
    review.accept(review.calls().query("file != '2.wav'").call_id)
    config = tmp_path / "quick.yaml"
    config.write_text("simulation: {scenes: 2}\nschedule: {epochs: 1, steps_per_epoch: 1, batch_size: 4}\n")
    result = usvnet_command(
        "train", "detector", tmp_path / "run", "-o", tmp_path / "lab.pt", "--config", config, "--accelerator", "cpu"
    )
    assert result.status == 0, result.err
    assert "2 of the run's 3 recording(s)" in result.err
    assert (tmp_path / "lab.pt").exists()
