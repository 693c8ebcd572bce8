import shutil

import pytest

import usvnet

from reviews import new_review
from signals import call_train, hiss, mixed, save, sweep

# Each call's score, kHz and ms.
MARKED = {
    "ko/a.wav": [(0.2, 60, 40), (0.5, 60, 10), (0.9, 40, 40), (0.9, 60, 80)],
    "wt/a.wav": [(0.3, 80, 40), (0.4, 60, 40), (0.9, 60, 40)],
}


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


@pytest.fixture(scope="session")
def _imported_lab(tmp_path_factory):
    lab = tmp_path_factory.mktemp("marked")
    for name, calls in MARKED.items():
        sounds = [
            (0.1 + 0.2 * place, sweep(1000 * khz, 1000 * khz, ms / 1000)) for place, (_, khz, ms) in enumerate(calls)
        ]
        save(lab / "audio" / name, mixed(hiss(1), *sounds))
    rows = [
        f"{name},{0.1 + 0.2 * place:.3f},{0.1 + 0.2 * place + ms / 1000:.3f},{score},USV"
        for name, calls in MARKED.items()
        for place, (score, _, ms) in enumerate(calls)
    ]
    (lab / "marks.csv").write_text("\n".join(["file,start_s,end_s,score,label", *rows]))
    usvnet.import_calls(lab / "marks.csv", lab / "audio", lab / "run")
    return lab


@pytest.fixture
def marked(_imported_lab, tmp_path):
    """The folder of a run that holds the calls of MARKED, all labelled USV by the tool that they came from."""
    return shutil.copytree(_imported_lab, tmp_path / "marked") / "run"
