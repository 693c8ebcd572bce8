"""Every table of sequences, from one table of calls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet.errors import UsageError
from usvnet.repertoire.sequences.chains import Chains, chains_of
from usvnet.repertoire.sequences.comparison import FEWEST_UNITS, AnimalUnits, compare_transitions, difference_of_means
from usvnet.repertoire.sequences.entropy import entropies_at_size, entropy_bits, transition_entropy_bits
from usvnet.repertoire.sequences.motifs import ARROW, LENGTHS, find_motifs
from usvnet.stats.significance import ALPHA, corrected

SHUFFLES = 1000
FEWEST_TRANSITIONS = 20
# The calls of a burst are alike, so fewer and longer bursts show less variety. Past this ratio, no correction holds.
_UNLIKE_BURSTS = 2
_FEWEST_SHUFFLES, _MOST_SHUFFLES, _MOST_NAMED = 99, 100_000, 3
ENTROPIES = {"usage_entropy_bits": "Entropy of usage", "transition_entropy_bits": "Entropy of transitions"}
_COMPARED = ["group", "reference"]
_TEST_COLUMNS = {
    "tests": [*_COMPARED, "unit", "n_group", "n_reference", "p", "p_corrected", "flag"],
    "transition_tests": [*_COMPARED, "first", "second", "estimate", "p", "p_corrected"],
    "entropy_tests": [
        *_COMPARED,
        "measure",
        "n_transitions",
        "estimate",
        "ci_low",
        "ci_high",
        "p",
        "p_corrected",
        "flag",
    ],
}

COLUMN_MEANINGS = {
    "animal": "The animal, or the recording or pair that stands for it",
    "litter": "The animal's litter",
    "group": "The group",
    "reference": "The group that it is compared with",
    "n_calls": "Calls that have a type",
    "n_transitions": "Pairs of successive calls within a burst; in a test of entropy, those in each stretch",
    "usage_entropy_bits": "How varied the types are: 0 for one type, 2 for four in equal shares",
    "transition_entropy_bits": "The same for a call whose predecessor's type is known. Lower is more predictable",
    "repeat_share": "The share of transitions that stay in one type",
    "first": "The type of a call",
    "second": "The type of the next call in its burst",
    "n": "How often it occurs",
    "probability": "The share of the calls of the first type that the second follows, averaged over animals",
    "n_by_chance": "The count if order were random, given each animal's use of types",
    "motif": "A series of types within a burst",
    "length": "Calls in the motif",
    "n_shuffled": "Its mean count when each animal's types are shuffled",
    "ratio": "The count divided by the count by chance",
    "n_animals": "How many animals it occurs in",
    "unit": "What counts as independent: animals or litters",
    "n_group": "Units in the group",
    "n_reference": "Units in the reference",
    "measure": "What is compared",
    "estimate": "Group less reference: in bits, or in shares of all transitions beyond what usage explains",
    "ci_low": "The lower end of the 95% confidence interval",
    "ci_high": "The upper end of the 95% confidence interval",
    "p": "The p-value of this test alone",
    "p_corrected": "The p-value, corrected for the other tests of its table (for motifs, of its group)",
    "flag": "Why no test was made",
}


@dataclass(frozen=True)
class SequenceResults:
    """The result of `usvnet.sequences`.

    Attributes:
        tables: By name: `animals`, `transitions` and `motifs`; with two or more groups also `tests`,
            `transition_tests` and `entropy_tests`.
        types: The types that occur, in order.
        findings: The main results, a sentence each.
        methods: A paragraph for a paper.

    Example:
        >>> result = usvnet.sequences("results", "shape-order", by="shape", shuffles=100, figures=False)
        >>> list(result.tables)
        ['animals', 'transitions', 'motifs']
    """

    tables: dict[str, pd.DataFrame]
    types: list[str]
    findings: list[str]
    methods: str


def _groups(chains: Chains) -> Iterator[tuple[dict[str, str], Flags]]:
    """The column that names each group, and which rows of `chains.animals` are in it."""
    if "group" not in chains.animals or chains.animals.empty:
        yield {}, np.ones(len(chains.animals), bool)
        return
    for name in chains.animals.group.unique():
        yield {"group": name}, (chains.animals.group == name).to_numpy()


def _headed(table: pd.DataFrame, **columns: object) -> pd.DataFrame:
    return table.assign(**columns)[[*columns, *table.columns]]


def _animals(chains: Chains, counts: Doubles) -> pd.DataFrame:
    owners, pairs = chains.pairs()
    rows = []
    for row, own in enumerate(counts):
        codes, n = chains.codes[chains.owners == row], int(own.sum())
        usage = entropy_bits(codes) if len(codes) >= FEWEST_TRANSITIONS else np.nan
        of_order = [np.nan, np.nan]
        if n >= FEWEST_TRANSITIONS:
            of_order = [transition_entropy_bits(pairs[owners == row], len(own)), np.trace(own) / n]
        rows.append([len(codes), n, usage, *of_order])
    return chains.animals.join(pd.DataFrame(rows, columns=["n_calls", "n_transitions", *ENTROPIES, "repeat_share"]))


def _type_pairs(types: list[str]) -> pd.DataFrame:
    return pd.MultiIndex.from_product([types, types], names=["first", "second"]).to_frame(index=False)


def _transitions(types: list[str], counts: Doubles) -> pd.DataFrame:
    n_from, n_to = counts.sum(axis=2, keepdims=True), counts.sum(axis=1, keepdims=True)
    by_chance = (n_from * n_to / np.maximum(n_from.sum(axis=1, keepdims=True), 1)).sum(axis=0)
    with np.errstate(invalid="ignore"):
        probability = (counts / np.maximum(n_from, 1)).sum(axis=0) / (n_from > 0).sum(axis=0)
        ratio = counts.sum(axis=0) / by_chance
    columns = {"n": counts.sum(axis=0).astype(int), "probability": probability, "n_by_chance": by_chance}
    columns |= {"ratio": ratio, "n_animals": (counts > 0).sum(axis=0)}
    return _type_pairs(types).assign(**{name: values.ravel() for name, values in columns.items()})


def _compare_entropies(chains: Chains, rows: Indices, units: AnimalUnits) -> pd.DataFrame:
    owners, pairs = chains.pairs()
    n_calls, n_pairs = (np.bincount(own, minlength=len(chains.animals))[rows] for own in (chains.owners, owners))
    size, burst_calls = int(n_pairs.min()), n_calls / (n_calls - n_pairs)
    entropies = np.array([entropies_at_size(pairs[owners == row], len(chains.types), size) for row in rows])
    table = difference_of_means(entropies, units).assign(measure=list(ENTROPIES), n_transitions=size, flag="")
    shorter, longer = sorted(np.median(burst_calls[side]) for side in (units.is_second, ~units.is_second))
    if longer > _UNLIKE_BURSTS * shorter:
        flag = "one group's bursts are over twice as long, which alone lowers its entropy"
        return table.assign(ci_low=np.nan, ci_high=np.nan, p=np.nan, flag=flag)
    return table


def _compare(chains: Chains, counts: Doubles, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Each group against each earlier one."""
    animals, n_pairs = chains.animals, counts.sum(axis=(1, 2))
    unit = "litter" if "litter" in animals else "animal"
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in _TEST_COLUMNS}
    for reference, group in combinations(animals.group.unique(), 2):
        names = {"group": group, "reference": reference}
        rows = np.flatnonzero(animals.group.isin(names.values()) & (n_pairs >= FEWEST_TRANSITIONS))
        units = AnimalUnits(pd.factorize(animals[unit])[0][rows], (animals.group == group).to_numpy()[rows])
        test = {**names, "unit": unit, "n_group": units.sizes[1], "n_reference": units.sizes[0], "p": np.nan}
        test["flag"] = f"fewer than {FEWEST_UNITS} {unit}s in a group with {FEWEST_TRANSITIONS} transitions or more"
        if min(units.sizes) >= FEWEST_UNITS:
            p, each = compare_transitions(counts[rows], units, rng)
            test |= {"p": p, "flag": ""}
            parts["transition_tests"].append(_type_pairs(chains.types).join(each).dropna().assign(**names))
            parts["entropy_tests"].append(_compare_entropies(chains, rows, units).assign(**names))
        parts["tests"].append(pd.DataFrame([test]))
    tables = {}
    for name, columns in _TEST_COLUMNS.items():
        table = pd.concat(parts[name], ignore_index=True) if parts[name] else pd.DataFrame(columns=columns)
        tables[name] = table.assign(p_corrected=corrected(table.p, "bonferroni"))[columns]
    # A single transition counts only if the order differs at all.
    each = tables["transition_tests"]
    overall = tables["tests"].set_index(_COMPARED).p_corrected.reindex(pd.MultiIndex.from_frame(each[_COMPARED]))
    each["p_corrected"] = np.maximum(each.p_corrected, overall.to_numpy())
    return tables


def _motif_finding(recurring: pd.DataFrame) -> str:
    named = [f"{row.motif} ({row.n:,} against {row.n_shuffled:,.1f})" for row in recurring[:_MOST_NAMED].itertuples()]
    return f"Motifs that recur more than in shuffles: {'; '.join(named) or 'none'}."


def _test_finding(test: pd.Series, each: pd.DataFrame) -> str:
    pair = f"{test.group} and {test.reference}"
    if test.flag:
        return f"The order of calls in {pair} was not compared: {test.flag}."
    each = each[(each.group == test.group) & (each.reference == test.reference) & (each.p_corrected < ALPHA)]
    changes = [
        f"{'more' if row.estimate > 0 else 'less'} {row.first}{ARROW}{row.second}"
        for row in each.sort_values("p")[:_MOST_NAMED].itertuples()
    ]
    verdict = "differs" if test.p_corrected < ALPHA else "was not found to differ"
    return (
        f"Beyond their use of types, the order of calls {verdict} between {pair} (p = {test.p_corrected:.2g}; "
        f"{test.n_group} and {test.n_reference} {test.unit}s)."
    ) + (f" {test.group} has {', '.join(changes)}." if changes else "")


def _findings(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    animals, motifs = tables["animals"], tables["motifs"]
    yield f"{animals.n_transitions.sum():,} transition(s) within bursts, among {animals.n_calls.sum():,} call(s)."
    if n_few := (animals.n_transitions < FEWEST_TRANSITIONS).sum():
        yield (
            f"{n_few:,} of {len(animals):,} made fewer than {FEWEST_TRANSITIONS} transitions, too few for the entropy "
            "of transitions or for tests between groups."
        )
    recurring = motifs[motifs.p_corrected < ALPHA]
    if "group" in motifs:
        for group in animals.group.unique():
            yield f"In {group}: {_motif_finding(recurring[recurring.group == group])}"
    else:
        yield _motif_finding(recurring)
    for _, test in tables["tests"].iterrows() if "tests" in tables else ():
        yield _test_finding(test, tables["transition_tests"])


def _methods(tables: dict[str, pd.DataFrame], shuffles: int) -> str:
    text = (
        "Transitions were counted between successive calls within a burst. Entropy was corrected for sample size "
        f"after Chao et al. (2013). Motifs of {LENGTHS[0]} to {LENGTHS[-1]} calls were tested against "
        f"{shuffles:,} shuffles of the types within each animal and recording, corrected by the strongest motif of "
        "each shuffle."
    )
    if "tests" not in tables:
        return text
    return (
        f"{text} To compare groups, one pattern of transitions was fitted to all animals with {FEWEST_TRANSITIONS} "
        "transitions or more, each with its own use of types, both log-linearly and additively. The residuals were "
        "compared by a sign-flip test on the statistic of Chen and Qin (2010), "
        f"with the {tables['tests'].unit[0]} as the unit, and the larger of the two "
        "p-values is given. Entropies were compared by t tests, on stretches of equally many transitions with a block "
        "jackknife. P-values were corrected by Bonferroni's method."
    )


def analyse_sequences(
    calls: pd.DataFrame, *, types: Sequence[str] | None = None, shuffles: int = SHUFFLES, seed: int = 0
) -> SequenceResults:
    """Transitions, entropy and motifs; and, given groups, tests between each two.

    Args:
        calls: A row per call: `animal`, `burst`, `start_s` and `type` (empty or missing for none). Optionally
            `group` (a Categorical sets the order), `litter` (then the unit of tests) and `recording`.
        types: The order in which to show the types.
        shuffles: For the motifs.
        seed: Of every random choice.
    """
    if not _FEWEST_SHUFFLES <= shuffles <= _MOST_SHUFFLES or seed < 0:
        raise UsageError(f"Give {_FEWEST_SHUFFLES} to {_MOST_SHUFFLES:,} shuffles, and a seed of 0 or more.")
    chains, rng = chains_of(calls, types), np.random.default_rng(seed)
    counts, groups = chains.transition_counts(), list(_groups(chains))
    tests = _compare(chains, counts, rng) if len(groups) > 1 else {}
    transitions = [_headed(_transitions(chains.types, counts[rows]), **name) for name, rows in groups]
    motifs = [_headed(find_motifs(chains, rows[chains.owners], shuffles, rng), **name) for name, rows in groups]
    tables = {
        "animals": _animals(chains, counts),
        "transitions": pd.concat(transitions, ignore_index=True),
        "motifs": pd.concat([own for own in motifs if len(own)] or motifs[:1], ignore_index=True),
        **tests,
    }
    return SequenceResults(tables, chains.types, list(_findings(tables)), _methods(tables, shuffles))
