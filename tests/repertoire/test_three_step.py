from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

from usvnet.repertoire.kmeans import elbow_of, inner_share, progressive_count
from usvnet.repertoire.settings import GROUPS, ArburSettings
from usvnet.repertoire.three_step import CallShapes, fit_three_steps

TIME = np.linspace(-1, 1, 50)
# Group, mean kHz, milliseconds and shape, in the order that the paper numbers them: by falling slope or duration.
KINDS = [
    *((0, 48, 40, slope * TIME) for slope in (6, 0, -6)),
    *((1, 48, 40, step * np.sign(TIME)) for step in (7, -7)),
    *((2, 72, 40, shape) for shape in (9 * TIME, 3 * TIME + 9 * TIME**2 - 3, -3 * TIME, -9 * TIME)),
    *((3, 72, 40, step * np.sign(TIME)) for step in (7, -7)),
    *((4, khz, ms, 0 * TIME) for khz, ms in ((22, 1500), (28, 600), (20, 200))),
]
COUNTS = (3, 2, 4, 2, 3)


def planted(per_kind, kinds=KINDS, seed=0):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(kinds)), per_kind)
    groups, khz, ms, shapes = (np.array(column)[truth] for column in zip(*kinds, strict=True))
    middle = (khz * rng.normal(1, 0.02, len(truth)))[:, None] + shapes + rng.normal(0, 0.3, shapes.shape)
    boundaries = np.hstack([middle + 0.5, middle - 0.5]).astype(np.float32)
    durations = ms * rng.normal(1, 0.04, len(truth))
    return CallShapes(boundaries, durations, 1 + groups % 2, np.zeros(len(truth), bool)), truth


def fitted(shapes, **settings):
    return fit_three_steps(shapes, ArburSettings(**settings), lambda _: None)[:2]


@pytest.fixture(scope="module")
def given_counts():
    shapes, truth = planted(15)
    return shapes, truth, *fitted(shapes, counts=COUNTS)


def test_planted_groups_and_clusters_come_back_in_the_papers_order(given_counts):
    shapes, truth, model, _ = given_counts
    calls = model.assign(shapes)
    assert list(calls.group) == [GROUPS[KINDS[kind][0]] for kind in truth]
    assert list(calls.cluster) == list(truth + 1)


def test_distance_and_variance_follow_the_papers_formulas(given_counts):
    clusters = given_counts[3]
    # Slopes 6 apart, on two boundaries; noise of 0.3 kHz on 50 points, each counted twice.
    apart = 6 * np.sqrt(2 * (TIME**2).sum())
    np.testing.assert_allclose(clusters.inter_cluster_distance[:3], [1.5 * apart, apart, 1.5 * apart], rtol=0.02)
    np.testing.assert_allclose(clusters.intra_cluster_variance[:11], 0.3 * np.sqrt(100), rtol=0.12)


def test_new_calls_keep_the_numbers_unless_they_are_unlike_any(given_counts):
    model = given_counts[2]
    shapes, truth = planted(5, seed=1)
    assert list(model.assign(shapes).cluster) == list(truth + 1)
    trills = model.assign(planted(5, [(0, 48, 40, 6 * np.sin(12 * TIME))])[0])
    assert set(zip(trills.cluster, trills.reason, strict=True)) == {(-1, "unlike any cluster")}


def test_the_elbow_finds_the_planted_counts():
    shapes, truth = planted(15)
    model, _ = fitted(shapes, counts="elbow")
    assert tuple(np.bincount(model.groups)) == COUNTS
    assert adjusted_rand_score(truth, model.assign(shapes).cluster) == 1


def test_the_elbow_of_two_straight_lines_is_where_they_meet():
    assert elbow_of(np.interp(np.arange(1, 41), [1, 13, 40], [100, 20, 15])) == 13


def test_the_progressive_method_stops_at_the_first_count_that_reaches_its_threshold():
    rng = np.random.default_rng(0)
    assert inner_share(rng.normal(size=(5000, 20)), np.zeros(5000)) == pytest.approx(1 - 2 * norm.sf(2.5), abs=0.002)
    # A twentieth of the calls is far out until it gets a cluster of its own.
    features = (np.repeat([0, 100, 110], [200, 190, 10]) + rng.uniform(-1, 1, 400))[:, None]
    assert progressive_count(features, 10, 0.98, rng)[0] == 3
    assert progressive_count(features, 10, 0.9, rng)[0] == 2


def test_small_groups_shrink_and_keep_the_papers_numbers():
    shapes, _ = planted(4, [KINDS[index] for index in (0, 1, 2, 5, 11)])
    assert list(fitted(shapes)[1].index) == [1, 2, 36, 61]


def test_the_order_of_the_calls_changes_nothing():
    shapes, _ = planted(40, KINDS[:1])
    backwards = shapes.take(np.arange(40)[::-1])
    one, other = (fitted(each, counts=(3,) * 5)[0] for each in (shapes, backwards))
    np.testing.assert_array_equal(one.centres, other.centres)


@pytest.mark.parametrize("counts", [COUNTS, "elbow", "progressive"])
def test_copies_of_one_call_make_one_cluster_and_a_call_without_a_contour_none(counts):
    shapes = planted(1, KINDS[:1])[0].take(np.zeros(21, int))
    shapes.boundaries_khz[0] = np.nan
    shapes = replace(shapes, n_notes=np.r_[0, shapes.n_notes[1:]])
    calls = fitted(shapes, counts=counts)[0].assign(shapes)
    assert list(calls.cluster) == [-1] + [1] * 20
    assert calls.reason[0] == "no contour"


def test_a_split_along_duration_is_noticed(given_counts):
    assert not given_counts[2].splits_by_duration
    assert fitted(planted(4, [(0, 50, 20, TIME), (0, 50, 90, TIME)])[0])[0].splits_by_duration
