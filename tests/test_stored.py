"""What users stored with a released version must open in every later one."""

from pathlib import Path

import numpy as np

import usvnet

STORED = Path(__file__).parent / "stored"


def test_a_run_of_format_1_opens_whole(caplog):
    # Made from `signals.call_train(0.7)`, beside an empty file.
    run = usvnet.open_run(STORED / "run-1")
    assert dict(zip(run.files.file, run.files.status, strict=True)) == {"a.wav": "ok", "empty.wav": "error"}
    np.testing.assert_allclose(run.calls[["start_s", "end_s"]], [(0.1, 0.14), (0.35, 0.39)], atol=0.002)
    assert set(run.contours.call_id) == set(run.masks.call_id) == set(run.calls.call_id)
    assert list(run.bursts.n_calls) == [2]
    assert run.settings["method"] == "net"
    assert not caplog.records
