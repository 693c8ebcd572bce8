"""Transitions, entropy, motifs and their tests. benchmarks/null_tables.py measures the tests' error rates."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import usvnet
from usvnet.repertoire.sequences.analysis import COLUMN_MEANINGS, analyse_sequences
from usvnet.repertoire.sequences.comparison import AnimalUnits, difference_of_means
from usvnet.repertoire.sequences.entropy import entropy_bits, transition_entropy_bits
from usvnet.repertoire.sequences.figures import draw_sequences
from usvnet.studies.compare.measures import CLASSES

from commands import usvnet_command
from glossary_check import unexplained
from null_data import write_clustered_run
from simulators.type_chains import SKEWED, Callers, typed_calls


def spelt(**animals):
    """Each letter is a call, a space ends a burst, and `?` is a call with no type."""
    rows = [
        (animal, burst, burst + place / 1000, letter.strip("?"))
        for animal, text in animals.items()
        for burst, letters in enumerate(text.split())
        for place, letter in enumerate(letters)
    ]
    return pd.DataFrame(rows, columns=["animal", "burst", "start_s", "type"])


def tables(calls):
    return analyse_sequences(calls, shuffles=199).tables


def test_transitions_stay_within_a_burst_and_an_animal_and_skip_no_call():
    calls = spelt(x="AAB BA?B", y="AB").sample(frac=1, random_state=0)
    table = tables(calls)["transitions"].set_index(["first", "second"])
    assert table.n.to_dict() == {("A", "A"): 1, ("A", "B"): 2, ("B", "A"): 1, ("B", "B"): 0}
    # After an A, half of x's calls are B, and all of y's.
    assert table.probability["A", "B"] == 0.75


def test_entropy_is_nearly_unbiased_where_plain_shares_are_not():
    rng, true_bits = np.random.default_rng(0), stats.entropy(SKEWED, base=2)
    samples = rng.choice(len(SKEWED), (400, 25), p=SKEWED)
    assert np.mean([stats.entropy(np.bincount(own), base=2) for own in samples]) < true_bits - 0.2
    assert np.mean([entropy_bits(own) for own in samples]) == pytest.approx(true_bits, abs=0.05)
    pairs = rng.choice(len(SKEWED), (200, 100, 2), p=SKEWED) @ [len(SKEWED), 1]
    assert np.mean([transition_entropy_bits(own, len(SKEWED)) for own in pairs]) == pytest.approx(true_bits, abs=0.1)


def test_a_fixed_cycle_is_varied_but_predictable():
    animal = tables(spelt(x="ABCD" * 100))["animals"].iloc[0]
    assert (animal.usage_entropy_bits, animal.transition_entropy_bits) == pytest.approx((2, 0), abs=0.01)


def test_a_planted_motif_comes_first():
    rng = np.random.default_rng(0)
    bursts = ["".join(rng.choice(list("ABCDE"), 6)) + "DAB" * (number % 2) for number in range(60)]
    first = tables(spelt(x=" ".join(bursts[:30]), y=" ".join(bursts[30:])))["motifs"].iloc[0]
    assert (first.motif, first.n, first.n_animals) == ("D > A > B", " ".join(bursts).count("DAB"), 2)
    assert first.p_corrected == 1 / 200


def test_animals_that_prefer_different_types_make_no_motif():
    rng = np.random.default_rng(0)
    calls = spelt(x="".join(rng.choice(list("AAAAB"), 400)), y="".join(rng.choice(list("ABBBB"), 400)))
    assert not (tables(calls)["motifs"].p_corrected < 0.05).any()
    as_one = calls.assign(burst=calls.animal, animal="both")
    assert (tables(as_one)["motifs"].p_corrected < 0.05).any()


def test_differences_of_means_are_welchs_or_the_paired_t_test():
    values, is_second = np.random.default_rng(0).normal(size=(10, 1)), np.arange(10) >= 5
    a, b = values[:5, 0], values[5:, 0]
    apart, paired = (
        difference_of_means(values, AnimalUnits(unit, is_second)) for unit in (np.arange(10), np.arange(10) % 5)
    )
    assert apart.p[0] == pytest.approx(stats.ttest_ind(b, a, equal_var=False).pvalue)
    assert (paired.ci_low[0], paired.ci_high[0]) == pytest.approx(stats.ttest_rel(b, a).confidence_interval())


@pytest.mark.parametrize("rule", ["multiplied", "added"])
def test_usage_and_counts_do_not_pass_for_order(rule):
    groups = {"a": Callers((3000,) * 6, rule=rule), "b": Callers((400,) * 8, tuple(SKEWED[::-1]), rule)}
    assert tables(typed_calls(np.random.default_rng(0), **groups))["tests"].p[0] > 0.05


def test_entropy_is_not_tested_between_long_and_short_bursts():
    groups = {name: Callers((200,) * 4, burst_calls=calls) for name, calls in (("a", 12), ("b", 3), ("c", 10))}
    tests = tables(typed_calls(np.random.default_rng(0), **groups))["entropy_tests"]
    assert tests.p.isna().equals((tests.group == "b") | (tests.reference == "b"))
    assert tests.flag[tests.p.isna()].str.contains("twice as long").all()


def test_littermates_count_once_and_too_few_are_not_tested():
    litters = Callers((100,) * 8, litter_size=4)
    calls = typed_calls(np.random.default_rng(0), a=litters, b=litters)
    result = analyse_sequences(calls, shuffles=99)
    assert result.tables["tests"][["unit", "n_group"]].values.tolist() == [["litter", 2]]
    assert "not compared: fewer than 3 litters" in result.findings[-1]
    assert tables(calls.drop(columns="litter"))["tests"].n_group[0] == 8


def test_a_change_within_the_same_animals_is_found_and_every_column_is_explained():
    calls = typed_calls(np.random.default_rng(0), before=Callers((400,) * 6), after=Callers((400,) * 6, planted=0.5))
    result = analyse_sequences(calls.assign(animal=calls.animal.str[-1], litter=calls.animal.str[-1]), shuffles=99)
    assert "differs between after and before" in result.findings[-1]
    assert "more B > A" in result.findings[-1]
    assert {column for table in result.tables.values() for column in table} == set(COLUMN_MEANINGS)
    assert list(draw_sequences(result)) == ["transitions", "entropy", "motifs"]


def test_compare_finds_the_planted_transition_and_sequences_describes_the_runs(tmp_path):
    calls = typed_calls(np.random.default_rng(0), wt=Callers((400,) * 5), ko=Callers((400,) * 5, planted=0.5))
    experiments = []
    for (group, animal), own in calls.groupby(["group", "animal"], sort=False):
        rows = own[["start_s"]].assign(file="a.wav", end_s=own.start_s + 0.03, label=own["type"])
        rows = rows.assign(**dict.fromkeys([measure.name for measure in CLASSES], False))
        write_clustered_run(tmp_path / animal, {"a.wav": rows.end_s.max()}, rows.assign(cluster=1), 1)
        experiments.append({"run": animal, "pair": animal, "group": group})
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"experiments": experiments, "traits": ["duration_ms"]}))
    result = usvnet.compare(tmp_path / "study.yaml")
    assert result["sequences"].p_corrected.item() < 0.05
    assert not any(unexplained("compare", f"{name}.csv", result[name]) for name in result if "sequence" in name)
    best = result["sequence_transition_tests"].nsmallest(1, "p").iloc[0]
    assert (best.b, best["first"], best.second, best.estimate > 0) == ("ko", "B", "A", True)
    share_a = (calls["type"] == "A").groupby(calls.group).mean()
    row = result["types"].set_index("measure").loc["type A"]
    assert (row.mean_a, row.mean_b) == pytest.approx((share_a["wt"], share_a["ko"]))

    command = ("sequences", tmp_path / "ko 0", tmp_path / "ko 1", "-o", tmp_path / "out", "--no-figures")
    assert [usvnet_command(*command, "--shuffles", 99).status for _ in range(2)] == [0, 0]
    assert list(pd.read_csv(tmp_path / "out/animals.csv").n_calls) == [400, 400]
