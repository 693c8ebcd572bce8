import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import jensenshannon

from usvnet.repertoire.usage import count_transitions, count_usage, permutation_test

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


@pytest.mark.parametrize(("n_a", "n_b", "p_value"), [(1, 1, 1), (3, 3, 2 / 20), (4, 4, 2 / 70), (3, 5, 1 / 56)])
def test_groups_with_nothing_in_common_reach_the_smallest_p(n_a, n_b, p_value):
    found = permutation_test(np.eye(2)[[0] * n_a], np.eye(2)[[1] * n_b], 9999, np.random.default_rng(0))
    assert found == pytest.approx((1, p_value, p_value, True))


def test_the_p_value_agrees_with_scipys_exactly_and_when_drawn():
    rng = np.random.default_rng(1)
    shares = np.r_[rng.dirichlet([3, 3, 3], 6), rng.dirichlet([5, 3, 2], 7)]
    expected = stats.permutation_test(
        (np.arange(6), np.arange(6, 13)),
        lambda a, b: jensenshannon(shares[a].mean(axis=0), shares[b].mean(axis=0), 2),
        alternative="greater",
    )
    exact, drawn = (permutation_test(shares[:6], shares[6:], count, rng) for count in (9999, 1500))
    assert exact[:2] == pytest.approx((expected.statistic, expected.pvalue))
    assert not drawn.is_exact
    assert drawn.p_value == pytest.approx(expected.pvalue, abs=0.03)


def test_like_groups_of_unlike_animals_differ_one_time_in_twenty():
    rng = np.random.default_rng(2)
    p_values = [permutation_test(*rng.dirichlet([1] * 5, (2, 8)), 199, rng).p_value for _ in range(400)]
    assert 0.025 <= np.mean(np.array(p_values) <= 0.05) <= 0.075
