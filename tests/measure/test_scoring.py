import csv
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from usvnet.errors import InputError, UsageError
from usvnet.measure.matching import RULES, match_calls
from usvnet.measure.scoring import bootstrap_f1, score_calls, score_recordings

PEER_F1 = {
    "usvseg": [0.914, 0.800, 0.848],
    "mupet": [0.845, 0.763, 0.289],
    "vocalmat": [0.830, 0.714, 0.797],
    "deepsqueak": [0.825, 0.784, 0.381],
}


def read_folder(folder):
    calls = {}
    for path in folder.glob("*.csv"):
        rows = [row for row in csv.reader(path.read_text().splitlines()) if row]
        rows = [row[1:3] for row in rows[1:]] if rows[0][0] == "#" else rows
        calls[path.stem.removesuffix("_dat")] = [[float(cell.replace(",", ".")) for cell in row] for row in rows]
    return calls


@pytest.mark.parametrize("peer", PEER_F1)
def test_peer_scores_are_reproduced(data, peer):
    folder = data / "mouse-labelled"
    scores = score_calls(read_folder(folder / "peers" / peer), read_folder(folder / "labels"))
    assert list(scores["rule"]) == ["40 ms", "IoU", "10 ms"]
    assert list(scores["n_labelled"]) == [106] * 3
    assert list(scores["f1"]) == pytest.approx(PEER_F1[peer], abs=0.0005)


def allowed(a, b, rule):
    ours, theirs = set(range(*a)), set(range(*b))
    if rule == "IoU":
        return 2 * len(ours & theirs) >= len(ours | theirs)
    return bool(ours & theirs) and max(abs(a[0] - b[0]), abs(a[1] - b[1])) <= int(rule[:2])


def error(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


spans_ms = st.lists(
    st.builds(lambda start, length: (5 * start, 5 * (start + length)), st.integers(0, 12), st.integers(1, 12)),
    max_size=7,
)


@pytest.mark.parametrize("rule", RULES)
@given(found=spans_ms, labelled=spans_ms)
def test_matching_against_brute_force(rule, found, labelled):
    @cache
    def best(i, free):
        """The most pairs, then the least error (negated), from the found calls after the first i."""
        if i == len(found):
            return 0, 0
        options = [best(i + 1, free)]
        for j in free:
            if allowed(found[i], labelled[j], rule):
                n_pairs, gain = best(i + 1, free - {j})
                options.append((n_pairs + 1, gain - error(found[i], labelled[j])))
        return max(options)

    rows, columns = match_calls(np.array(found) / 1000 + 777.7, np.array(labelled) / 1000 + 777.7, rule)
    pairs = [(found[i], labelled[j]) for i, j in zip(rows, columns, strict=True)]
    assert len(set(rows)) == len(set(columns)) == len(pairs)
    assert all(allowed(*pair, rule) for pair in pairs)
    assert (len(pairs), -sum(error(*pair) for pair in pairs)) == best(0, frozenset(range(len(labelled))))


def test_a_chain_of_100_000_contested_calls():
    # Each found call overlaps two labels and is nearer the later one, but only the earlier one leaves none out.
    labelled = np.arange(100_000)[:, None] * 0.03 + [0, 0.025]
    rows, columns = match_calls(labelled + 0.02, labelled, "40 ms")
    np.testing.assert_array_equal([rows, columns], [np.arange(100_000)] * 2)


FOUND = {"a": [[1.002, 1.1], [1.996, 2.08], [5, 5.1]], "b": [[0.999, 1.097]], "c": []}
LABELLED = {"a": [[1, 1.1], [2, 2.1]], "b": [[1, 1.1], [3, 3.1]], "c": [[5, 5.1]]}


def test_scores_are_pooled_without_matching_across_recordings():
    assert score_calls(FOUND, LABELLED).set_index("rule").loc["40 ms"].to_dict() == pytest.approx(
        {"n_labelled": 5, "n_found": 4, "n_matched": 3, "precision": 3 / 4, "recall": 3 / 5, "f1": 6 / 9}
        | {"start_error_ms": 2, "end_error_ms": 3, "start_bias_ms": -1, "end_bias_ms": -3}
    )


def test_scores_per_recording():
    scores = score_recordings(FOUND, LABELLED).query("rule == '10 ms'")
    assert list(scores["file"]) == ["a", "b", "c"]
    np.testing.assert_allclose(scores[["precision", "f1"]], [[1 / 3, 2 / 5], [1, 2 / 3], [np.nan, 0]])


def test_no_calls_at_all_is_undefined_not_perfect():
    assert score_calls({"a": []}, {"a": []})["f1"].isna().all()
    assert bootstrap_f1({"a": []}, {"a": []})["f1_low"].isna().all()


def test_a_recording_on_one_side_only_is_refused():
    with pytest.raises(UsageError, match="for b"):
        score_calls({"a": []}, {"a": [], "b": []})


@pytest.mark.parametrize("labels", [[[2, 1]], [[1, np.nan]], [1, 2]])
def test_bad_labels_are_refused_by_name(labels):
    with pytest.raises(InputError, match="labels of a"):
        score_calls({"a": []}, {"a": labels})


def test_bootstrap_over_calls_is_binomial_and_seeded():
    labelled = {"a": np.arange(200)[:, None] + [0, 0.1]}
    found = {"a": labelled["a"][:150]}
    interval = bootstrap_f1(found, labelled)
    hits = np.array([150, *binom.ppf([0.025, 0.975], 200, 0.75)])
    assert list(interval.loc[0, ["f1", "f1_low", "f1_high"]]) == pytest.approx(2 * hits / (hits + 200), abs=0.004)
    assert interval.equals(bootstrap_f1(found, labelled))


def test_bootstrap_over_recordings_spans_their_scores():
    interval = bootstrap_f1({"a": [[1, 2]], "b": []}, {"a": [[1, 2]], "b": [[1, 2]]}, unit="recording")
    assert list(interval.loc[0, ["f1", "f1_low", "f1_high"]]) == pytest.approx([2 / 3, 0, 1])
