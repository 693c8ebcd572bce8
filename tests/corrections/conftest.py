import shutil

import pytest

import usvnet

from reviews import new_review
from signals import call_train, save


@pytest.fixture(scope="session")
def detected_lab(tmp_path_factory):
    lab = tmp_path_factory.mktemp("lab")
    for seed, name in enumerate(("a.wav", "b.wav")):
        save(lab / "audio" / name, call_train(1.5, seed)[0])
    (lab / "audio" / "empty.wav").touch()
    usvnet.detect(lab / "audio", lab / "run", measure={"burst_gap_ms": 300})
    return lab


@pytest.fixture
def lab(detected_lab, tmp_path):
    """`audio` and its `run`. Both recordings are one burst of 40 ms sweeps at 0.1, 0.35, ... 1.35 s; a third failed."""
    lab = shutil.copytree(detected_lab, tmp_path / "lab")
    manifest = lab / "run" / "run.json"
    manifest.write_text(manifest.read_text().replace(str(detected_lab), str(lab)))
    return lab


@pytest.fixture
def review(lab):
    return new_review(lab / "run")


@pytest.fixture
def ids(review):
    """The calls of a.wav, then those of b.wav."""
    return list(review.calls().call_id)
