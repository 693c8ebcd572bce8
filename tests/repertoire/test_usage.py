import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import jensenshannon

from usvnet.repertoire.usage import count_transitions, count_usage, permutation_test, usage_test

CALLS = pd.DataFrame(
    [
        ("a", "a1", 0.0, 0.1, 1),
        ("a", "a1", 0.2, 0.3, 2),
        ("a", "a1", 0.4, 0.5, -1),
        ("a", "a1", 0.6, 0.7, 1),
        ("a", "a1", 0.8, 0.9, 1),
        ("a", "a2", 5.0, 5.5, 2),
        ("a", "a2", 5.2, 5.3, 2),
        ("b", "b1", 6.0, 6.1, 1),
        ("b", "b1", 6.2, 6.3, 2),
    ],
    columns=["file", "burst_id", "start_s", "end_s", "cluster"],
)


def test_no_transition_crosses_a_burst_a_file_an_unassigned_call_or_an_overlap():
    found = count_transitions(CALLS[::-1], [1, 2]).set_index(["from_cluster", "to_cluster"])
    assert found.n_transitions.to_dict() == {(1, 1): 1, (1, 2): 2, (2, 1): 0, (2, 2): 0}
    np.testing.assert_allclose(found.probability, [1 / 3, 2 / 3, np.nan, np.nan])


def test_usage_counts_the_unassigned_and_gives_a_silent_recording_no_shares():
    files = pd.DataFrame({"file": ["b", "silent", "a"], "duration_s": [8, 5, 10]})
    usage = count_usage(CALLS, files, [1, 2])
    assert list(usage.n_calls) == [1, 1, 0, 0, 0, 0, 3, 3, 1]
    np.testing.assert_allclose(usage.share, [0.5, 0.5, 0, np.nan, np.nan, np.nan, 3 / 7, 3 / 7, 1 / 7])
    np.testing.assert_allclose(usage.rate_per_s, [1 / 8, 1 / 8, 0, 0, 0, 0, 0.3, 0.3, 0.1])


def of_counts(a, b, rng, permutations=9999):
    """Recordings whose calls are counted as one burst each."""
    return usage_test(np.r_[a, b].astype(float), np.arange(len(a) + len(b)), len(a), permutations, rng)


def of_lone_calls(counts, n_a, rng):
    unit, cluster = (places.repeat(counts.ravel()) for places in np.indices(counts.shape).reshape(2, -1))
    return usage_test(np.eye(counts.shape[1])[cluster], unit, n_a, 999, rng)


@pytest.mark.parametrize(("n_a", "n_b", "p_value"), [(1, 1, 1), (3, 3, 2 / 20), (4, 4, 2 / 70), (3, 5, 1 / 56)])
def test_groups_with_nothing_in_common_reach_the_smallest_p(n_a, n_b, p_value):
    found = of_counts([[9, 0]] * n_a, [[0, 9]] * n_b, np.random.default_rng(0))
    assert found == pytest.approx((1, p_value, p_value, True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("counts", [[5, 0], [5, 10]])
def test_equal_shares_of_unequal_counts_are_no_difference(counts):
    found = of_counts([counts] * 4, [np.multiply(counts, 50)] * 4, np.random.default_rng(0))
    assert found[:2] == pytest.approx((0, 1), abs=1e-7)


def test_the_p_value_agrees_with_scipys_exactly_and_when_drawn():
    def welch(a, b):
        errors = sum(shares[rows].var(axis=0, ddof=1).sum() / len(rows) for rows in (a, b))
        return np.square(shares[a].mean(axis=0) - shares[b].mean(axis=0)).sum() / errors

    rng = np.random.default_rng(1)
    shares = np.r_[rng.dirichlet([3, 3, 3], 6), rng.dirichlet([5, 3, 2], 7)]
    expected = stats.permutation_test((np.arange(6), np.arange(6, 13)), welch, alternative="greater").pvalue
    exact, drawn = (permutation_test(shares[:6], shares[6:], count, rng) for count in (9999, 1500))
    assert exact == pytest.approx((expected, 1 / 1716, True))
    assert drawn == pytest.approx((expected, 1 / 1501, False), abs=0.03)


def test_the_distance_weighs_each_recording_alike():
    found = of_counts([[1, 0], [500, 500]], [[10, 30]], np.random.default_rng(0))
    assert found.distance == pytest.approx(jensenshannon([0.75, 0.25], [0.25, 0.75], 2))


def test_like_groups_of_unlike_animals_differ_one_time_in_twenty():
    rng = np.random.default_rng(2)
    p_values = [of_counts(*rng.multinomial(200, rng.dirichlet([1] * 5, (2, 8))), rng, 199).p_value for _ in range(400)]
    assert 0.025 <= np.mean(np.array(p_values) <= 0.05) <= 0.075


def test_few_calls_against_many_are_no_difference_unless_there_is_one():
    def share_found(preference, n_trials):
        weights = np.where(np.arange(12)[:, None] < 4, np.tile([1, preference], 10), 1)
        shares, n_calls = weights / weights.sum(axis=1, keepdims=True), [40] * 4 + [2000] * 8
        return np.mean(
            [of_lone_calls(rng.multinomial(n_calls, shares), 4, rng).p_value <= 0.05 for _ in range(n_trials)]
        )

    rng = np.random.default_rng(3)
    assert share_found(1, 60) < 0.08
    assert share_found(4, 10) > 0.8
