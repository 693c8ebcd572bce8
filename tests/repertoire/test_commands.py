import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import usvnet
from usvnet._util.weights import EMBEDDING
from usvnet.repertoire import results
from usvnet.repertoire.saved import load_repertoire, read_names
from usvnet.repertoire.three_step import CallShapes
from usvnet.simulate.families import FAMILIES, families_of, write_families

import signals
from commands import usvnet_command
from glossary_check import unexplained

STORED = Path(__file__).parents[1] / "stored"
EARLIER_ENCODER = "ae69ae679528af06bd01a6c900b4bd5999307526443e641f62e6f2de85817ca8"
ARBUR = ("--method", "arbur", "--counts", "2,1,1,1,1")
UP, DOWN, HIGH = (45_000, 55_000), (55_000, 45_000), (75_000, 80_000)


def recording(path, sweeps, seed):
    rng = np.random.default_rng(seed)
    calls = [(0.05 + 0.1 * at, signals.sweep(*hz + rng.normal(0, 500, 2), 0.04)) for at, hz in enumerate(sweeps)]
    signals.save(path, signals.mixed(signals.hiss(0.1 * len(sweeps) + 0.1, seed), *calls))


def record_of(run):
    return json.loads((run / "cluster" / "step.json").read_text())["settings"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Run a mostly sweeps up, and run b down. Run a also has a silent recording and one that fails."""
    root = tmp_path_factory.mktemp("repertoire")
    for index in range(4):
        recording(root / "audio-a" / f"{index}.wav", [UP, UP, UP, DOWN, HIGH], index)
        recording(root / "audio-b" / f"{index}.wav", [DOWN, DOWN, DOWN, UP, HIGH], 4 + index)
    recording(root / "audio-a" / "silent.wav", [], 9)
    (root / "audio-a" / "broken.wav").touch()
    for name in "ab":
        usvnet.detect(root / f"audio-{name}", root / name, preset="rat", progress=False)
    assert usvnet_command("cluster", root / "a", root / "b", *ARBUR, "--save", root / "lab.npz").status == 0
    return root


@pytest.fixture
def runs(made, tmp_path, monkeypatch):
    """A copy to work in, where pictures are built but not rendered, which takes most of the time."""
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "save_figure", lambda figure, stem: None)
    return tmp_path


def test_each_run_gets_its_own_calls_tables_and_pictures(made):
    a, b = (usvnet.open_run(made / name) for name in "ab")
    assert list(a.clusters.call_id) == list(a.calls.call_id)
    assert (list(a.clusters.cluster), list(b.clusters.cluster)) == ([1, 1, 1, 2, 4] * 4, [2, 2, 2, 1, 4] * 4)
    assert record_of(a.path)["repertoire_id"] == record_of(b.path)["repertoire_id"]
    assert record_of(a.path)["verdict"].startswith("The clusters are strong")
    folder = a.path / "cluster"
    assert {path.stem for path in folder.glob("*.png")} == {"map", "gallery", "contours", "usage", "transitions"}
    usage = pd.read_csv(folder / "usage.csv").groupby("file").n_calls.sum()
    assert usage.to_dict() == {"0.wav": 5, "1.wav": 5, "2.wav": 5, "3.wav": 5, "silent.wav": 0}
    assert list(pd.read_csv(folder / "transitions.csv").n_transitions) == [8, 4, 0, 0, 0, 4, 0, 0, 0]
    assert list(pd.read_csv(folder / "summary.csv").n_calls) == [16, 16, 8]
    rising = pd.read_csv(folder / "contours.csv").query("cluster == 1")
    np.testing.assert_allclose(rising.mean_freq_hz, 45_000 + 10_000 * rising.position, atol=700)


def test_a_saved_repertoire_keeps_its_numbers_and_takes_names(runs):
    before, identity = pd.read_csv("b/clusters.csv"), record_of(runs / "b")["repertoire_id"]
    Path("names.csv").write_text("Cluster;Name\r\n1;montée $x$\r\n2;NA\r\n4;\r\n", encoding="utf-8-sig")
    assert usvnet_command("cluster", "b", "--repertoire", "a", "--names", "names.csv", "--save", "named").status == 0
    result = usvnet.cluster("b", repertoire="named", progress=False)
    after = usvnet.open_run("b").clusters
    pd.testing.assert_frame_equal(after[["call_id", "cluster", "x", "y"]], before[["call_id", "cluster", "x", "y"]])
    assert dict(zip(after.cluster, after.name, strict=True)) == {1: "montée $x$", 2: "NA", 4: ""}
    assert (result.settings["repertoire_id"], result.settings["repertoire_name"]) == (identity, "lab")


def test_a_run_given_twice_counts_once_and_the_order_is_irrelevant(runs):
    identity = record_of(runs / "a")["repertoire_id"]
    result = usvnet_command("cluster", "b", "a", runs / "b", *ARBUR)
    assert "given more than once" in result.err
    assert result.out.startswith("40 call(s)")
    assert record_of(runs / "a")["repertoire_id"] == identity


def test_moved_audio_costs_only_the_gallerys_spectrograms(runs, made):
    (runs / "audio-b").rename("moved")
    manifest = runs / "b" / "run.json"
    manifest.write_text(manifest.read_text().replace(json.dumps(str(made))[1:-1], "gone"))
    lost, found = usvnet_command("cluster", "b", *ARBUR), usvnet_command("cluster", "b", *ARBUR, "--audio", "moved")
    assert (lost.status, found.status) == (0, 0)
    assert "only contours" in lost.err
    assert "only contours" not in found.err


@pytest.mark.parametrize("method", ["embedding", "arbur"])
@pytest.mark.parametrize("n_calls", [0, 1])
def test_too_few_calls_are_said_to_be_so(runs, method, n_calls):
    recording(runs / "few.wav", [UP] * n_calls, 0)
    usvnet.detect("few.wav", "few", preset="rat", progress=False)
    result = usvnet_command("cluster", "few", "--method", method)
    assert result.status == 0
    assert "too few calls" in result.out.lower()
    assert len(usvnet.open_run("few").clusters[["call_id", "cluster", "x", "y"]].dropna()) == n_calls


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--method dbscan", 2, "no method 'dbscan'"),
        ("--k 1", 2, "k is 1"),
        ("--k 30", 2, "too few for 30 clusters"),
        ("--counts elbow", 2, "not a setting of the embedding method"),
        ("--method arbur --counts 1,2", 2, "five numbers"),
        ("--method arbur --inner-share 0.9", 2, "--counts progressive"),
        ("--save lab.npz", 2, "--overwrite"),
        ("--names names.csv", 2, "Add --repertoire"),
        ("--repertoire lab.npz --k 3", 2, "k cannot change them"),
        ("--repertoire lab.npz --method embedding", 2, "method cannot change them"),
        ("--repertoire absent", 2, "no such file"),
        ("--repertoire a/calls.csv", 1, "not a repertoire"),
        ("--repertoire lab.npz --names a/calls.csv", 1, "columns cluster and name"),
    ],
)
def test_a_wrong_call_is_explained_and_changes_nothing(runs, flags, status, words):
    before = Path("a/clusters.csv").read_bytes()
    result = usvnet_command("cluster", "a", "b", *flags.split())
    assert result.status == status
    assert words in result.err
    assert Path("a/clusters.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda arrays: {"centres": arrays["centres"] + 1}, "content has changed"),
        (lambda arrays: {"centres": np.array([print], object)}, "not a repertoire"),
        (lambda arrays: {"header": np.frombuffer(b'{"format_version": 2}', np.uint8)}, "newer usvnet"),
    ],
)
def test_an_altered_pickled_or_newer_repertoire_is_refused(made, tmp_path, change, words):
    with np.load(made / "lab.npz") as arrays:
        np.savez(tmp_path / "other.npz", **dict(arrays) | change(arrays))
    with pytest.raises(usvnet.InputError, match=words):
        load_repertoire(tmp_path / "other.npz")


@pytest.mark.parametrize(("rows", "words"), [("1,up\n1,down", "has a name already"), ("1.5,up", "not the number")])
def test_doubtful_names_are_refused(tmp_path, rows, words):
    (tmp_path / "names.csv").write_text(f"cluster,name\n{rows}\n")
    with pytest.raises(usvnet.InputError, match=words):
        read_names(tmp_path / "names.csv")


def test_repertoires_of_format_1_still_sort_calls():
    # Three clouds of 15 embeddings around the first three axes; and the sweeps of this file's runs.
    clouds, sweeps = (load_repertoire(STORED / f"repertoire-1-{method}.npz") for method in ("embedding", "arbur"))
    found = clouds.model.assign(np.eye(4, dtype=np.float32)).cluster
    assert list(found.map(clouds.clusters.name).fillna("")) == ["first", "second", "third", ""]
    lines = np.array([np.linspace(*hz, 50) / 1000 for hz in (UP, DOWN, HIGH)])
    shapes = CallShapes(np.hstack([lines + 0.7, lines - 0.7]), np.full(3, 40.0), np.ones(3, int), np.zeros(3, bool))
    assert list(sweeps.model.assign(shapes).cluster) == [1, 2, 4]


def test_groups_are_compared_by_recording(runs):
    result = usvnet_command("compare-repertoires", "-a", "a", "-b", "b", "-o", "out")
    line = pd.read_csv("out/comparison.csv").iloc[0]
    for name in ("comparison.csv", "shares.csv"):
        assert not unexplained("compare-repertoires", name, pd.read_csv(f"out/{name}"))
    # Shares of (0.6, 0.2, 0.2) against (0.2, 0.6, 0.2).
    assert line.distance == pytest.approx(np.sqrt(0.6 * np.log2(1.5) + 0.2 * np.log2(0.5)), abs=1e-5)
    assert (line.n_a, line.n_b, line.p_value) == (4, 4, pytest.approx(2 / 70, abs=1e-6))
    assert "1 recording(s) without calls and 1 that failed" in result.err
    assert Path("out/shares.png").exists()
    halves = usvnet_command("compare-repertoires", "-a", "b", "-b", "b", "--files-a", "[01]*", "--files-b", "[23]*")
    assert halves.out.startswith("Distance 0.000, p = 1 (2 against 2 recordings)")
    assert "cannot fall below 0.333" in halves.err
    assert usvnet.compare_repertoires("a", "b", unit="run").smallest_p_value == 1


def test_unlike_settings_and_nearly_empty_recordings_are_pointed_out(runs):
    quiet = usvnet_command("compare-repertoires", "-a", "a", "-b", "b", "--unit", "run").err
    assert "different settings" not in quiet and "mostly chance" not in quiet
    manifest = Path("b/run.json")
    manifest.write_text(manifest.read_text().replace('"preset": "rat"', '"preset": "pup"'))
    warned = usvnet_command("compare-repertoires", "-a", "a", "-b", "b").err
    assert "different settings (preset)" in warned and "of 8 recording(s) have under 10 calls" in warned


def test_a_comparison_that_would_mislead_is_refused(runs):
    shutil.copytree("a", "copy")
    with pytest.raises(usvnet.UsageError, match="are the same recording"):
        usvnet.compare_repertoires("a", ["b", "copy"])
    with pytest.raises(usvnet.UsageError, match="has no call in a recording named like"):
        usvnet.compare_repertoires("a", "b", files_b="ko/*")
    usvnet.cluster("b", method="arbur", counts=(2, 1, 1, 1, 1), progress=False)
    with pytest.raises(usvnet.UsageError, match="do not mean the same"):
        usvnet.compare_repertoires("a", "b")


def test_simulated_families_are_found_by_embedding_and_only_the_same_weights_apply_them(runs):
    truth = write_families(runs / "audio", 25, 0, {name: FAMILIES[name] for name in ("up", "down", "trill", "short")})
    run = usvnet.detect("audio", "families", progress=False)
    assert usvnet_command("cluster", "families", "--save", "kinds.npz").status == 0
    before = run.clusters
    assert adjusted_rand_score(families_of(run.calls, truth), before.cluster) > 0.9
    Path("families/embeddings.parquet").unlink()
    assert list(usvnet.cluster(run, repertoire="kinds.npz", progress=False).calls.cluster) == list(before.cluster)
    earlier = EMBEDDING.path(None).with_name("embedding-1.pt")
    with pytest.raises(usvnet.UsageError, match="other weights"):
        usvnet.cluster(run, repertoire="kinds.npz", checkpoint=earlier)

    # As saved when those were the shipped weights.
    saved = usvnet.cluster(run, checkpoint=earlier, save="earlier.npz", progress=False)
    Path("families/embeddings.parquet").unlink()
    again = usvnet.cluster(run, repertoire="earlier.npz", progress=False)
    assert list(again.calls.cluster) == list(saved.calls.cluster) and again.settings["encoder_id"] == EARLIER_ENCODER


def test_real_22_khz_clips_land_in_the_22_khz_group(runs, data):
    run = usvnet.detect(data / "rat-array" / "audio" / "ch1", "real", preset="rat", progress=False)
    calls = run.calls.merge(usvnet.cluster(run, method="arbur", progress=False).calls, on="call_id")
    longest = calls.sort_values("duration_ms").groupby("file").last()
    theirs = pd.read_csv(data / "rat-array" / "clips.csv", index_col="clip").arbur_cluster.add_suffix(".wav")
    assert set(longest.index[longest.cluster > 60]) == set(theirs.index[theirs > 60])
    # In this clip a 50 kHz call sounds over the 22 kHz call.
    assert list(calls.file[calls.is_overlapping]) == ["07_0942.wav"] * 2
