import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score, silhouette_score

from usvnet.repertoire import density
from usvnet.repertoire.settings import EmbeddingSettings
from usvnet.repertoire.strength import overall_strength, recording_dependence, verdict


def blobs(sizes, seed=0):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    return (np.eye(16)[truth] + np.random.default_rng(seed).normal(0, 0.07, (len(truth), 16))).astype("f4"), truth


def clustered(points, **settings):
    model, clusters = density.fit_neighbour_model(points, EmbeddingSettings(**settings), lambda _: None)
    labels = model.assign(points).cluster.to_numpy()
    return model, labels, overall_strength(clusters, labels)


@pytest.fixture(scope="module")
def three():
    points, truth = blobs([30, 70, 50])
    return points, truth, *clustered(points)


def test_blobs_are_strong_and_numbered_by_size(three):
    points, truth, _, labels, strength = three
    assert list(labels) == list(np.array([3, 1, 2])[truth])
    assert strength["strength"] == "strong"
    assert strength["silhouette"] == pytest.approx(silhouette_score(points, truth), abs=0.001)


def test_the_result_depends_on_the_seed_but_not_on_order_or_copies(three):
    points, _, model, *_ = three
    np.testing.assert_array_equal(clustered(np.r_[points[::-1], points[:9]])[0].positions, model.positions)
    assert not np.allclose(clustered(points, seed=1)[0].positions, model.positions)


def test_new_calls_join_their_kind_and_a_new_kind_joins_none(three):
    points, truth = blobs([50, 50, 50, 50], seed=1)
    calls = three[2].assign(points)
    assert np.mean(calls.cluster[:150] == np.array([3, 1, 2])[truth[:150]]) > 0.98
    assert set(calls.reason[150:]) == {"unlike any cluster"}
    assert set(calls.cluster[150:]) == {-1}


def test_calls_beyond_the_sample_follow_their_neighbours(monkeypatch):
    monkeypatch.setattr(density, "_MOST_REFERENCES", 120)
    points, truth = blobs([700, 700, 700])
    model, labels, _ = clustered(points)
    assert len(model.references) == 120
    assert adjusted_rand_score(truth, labels) > 0.98


def _continua():
    rng = np.random.default_rng(0)
    along, noise = rng.random(200), rng.normal(0, 0.02, (200, 16))
    line, arc = np.outer(5 * along, np.eye(16)[0]), np.c_[np.cos(4 * along), np.sin(4 * along)] @ np.eye(16)[:2]
    return {"cloud": 50 * noise, "line": line + noise, "arc": arc + noise}


@pytest.mark.parametrize("k", [None, 2])
@pytest.mark.parametrize("name", _continua())
def test_a_continuum_is_never_called_clusters(name, k):
    _, labels, strength = clustered(_continua()[name].astype("f4"), k=k)
    said = verdict(strength, len(set(labels) - {-1}), labels, 0, is_applied=False)
    assert said.startswith(("The clusters are weak", "No clusters were found"))
    assert "continuum" in said
    if k:
        assert set(labels) == {1, 2}


@pytest.mark.parametrize("n_calls", [0, 1, 2, 10])
def test_a_few_calls_get_a_place_on_the_map_and_no_cluster(n_calls):
    points = blobs([n_calls])[0]
    model, labels, strength = clustered(points)
    assert list(labels) == [-1] * n_calls
    assert len(model.assign(points)[["x", "y"]].dropna().drop_duplicates()) == n_calls
    assert verdict(strength, 0, labels, 0, is_applied=False).startswith(f"Too few calls to cluster: {n_calls}.")


def test_unassigned_calls_count_against_the_strength():
    clusters = pd.DataFrame({"silhouette": 0.9, "stability": 1.0, "separation": 1.0}, index=[1, 2])
    words = [overall_strength(clusters, np.repeat([1, 2, -1], [20, 20, n]))["strength"] for n in (0, 40, 100)]
    assert words == ["strong", "mixed", "weak"]


def test_clusters_that_follow_the_recordings_are_noticed(three):
    calls = np.arange(600)
    assert recording_dependence(calls // 100, calls % 6) < 0.01
    assert recording_dependence(calls // 50, calls // 100) == 1
    assert recording_dependence(calls // 200, calls // 100) == 1
    assert recording_dependence(calls // 100, calls) == recording_dependence(calls // 100, 0 * calls) == 0
    assert "follow the recordings" in verdict(three[4], 3, three[3], 1, is_applied=False)
