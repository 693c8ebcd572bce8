"""Every p-value that usvnet writes, through the public API: how often it finds a false effect, and a planted one.

The data are simulated, by tests/null_data.py and tests/null_tracking.py. The exit status is 1 if a table has 8% false
findings, in all or in a design with 500 p-values, or finds its planted effect less than half of the time. The whole
takes 16 minutes on one core, and `--tracked` alone 4.

`link` gets 144 experiments of 4, 30 or 200 minutes. `compare` gets 90 studies of three groups of four, drawn from
those; in two thirds the counts differ 50-fold. The tables that need a tracker's database get 48 cages of 12 or 60
minutes, and 15 studies of four groups of four.
"""

import argparse
import logging
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import yaml
from scipy import stats

import usvnet
from usvnet.linking import power
from usvnet.linking.settings import LinkSettings
from usvnet.repertoire.sequences.analysis import analyse_sequences
from usvnet.stats.models import fit_models
from usvnet.stats.significance import ALPHA
from usvnet.stats.traits import CALL_TRAITS
from usvnet.studies.compare.measures import WHOLE, MeasuredExperiment, Observations
from usvnet.studies.compare.optional_measures import POWER_SLOPE
from usvnet.studies.compare.optional_tables import against_zero
from usvnet.studies.compare.tables import Tester

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import null_tracking

import null_data
from null_data import Group
from simulators.litter_studies import LitterStudy
from simulators.type_chains import SKEWED, Callers, typed_calls

MOST_FALSE, LEAST_FOUND = 0.08, 0.5
# A share of fewer p-values is too uncertain to be judged alone. It counts in its table's total.
_FEWEST_JUDGED = 500
_NULL_PER_PLANTED = 4
_P_COLUMN = re.compile(r"p|p_(?!corrected).+|.+_p|.*p_?value")
_PAIRS, _PLANTED_PAIRS, _PLANTED_MINUTES, _TRACKED_PLANTED_MINUTES = 4, 5, 20, 30
# A skewed trait, a count and two normal ones. The other twelve are drawn like these.
_TRAITS = ["duration_ms", "n_jumps", "mean_freq_hz", "slope_hz"]

_EVENT, _SHAPE = repr(null_data.PLANTED_EVENT), null_data.PLANTED_SHAPE
_GROUPS = "a == 'usual' and b == 'planted'"
_IN_EVENT = f"{_GROUPS} and context == {_EVENT}"
_CONTEXTS = f"within == 'group=planted' and a == '0.4 s' and b == {_EVENT}"
_CLUSTER = f"'cluster {null_data.PLANTED_CLUSTER}'"
# For every column of p-values, the rows that must show the planted effect.
PLANTED_ROWS = {
    "link before_after": f"event == {null_data.LED_EVENT!r} and effect > 0",
    "link burst_traits": f"event == {_EVENT} and trait == 'mean_freq_hz' and effect > 0",
    "link burst_trends": f"event == {_EVENT} and trait == 'slope_hz' and effect > 0",
    "link intonation": "trait == 'slope_hz' and pattern == 'rise-rise' and effect > 1",
    "link role_usage": f"event == {_EVENT} and type == '{null_data.PLANTED_CLUSTER}' and effect > 1",
    "link time_shift": f"event == {_EVENT} and effect > 1",
    "link usage": f"event == {_EVENT} and type == {_SHAPE!r} and caller == role and effect > 1",
    "link with_calls": f"event == {_EVENT}",
    "link with_calls p_shuffle": f"event == {_EVENT}",
    "compare behaviour": f"{_IN_EVENT} and measure == 'mean_duration_s'",
    "compare bursts": f"{_GROUPS} and measure == 'mean_freq_hz'",
    "compare bursts_between_contexts": f"{_CONTEXTS} and measure == 'mean_freq_hz'",
    "compare bursts_by_context": f"{_IN_EVENT} and measure == 'mean_freq_hz'",
    "compare calling_by_context": f"a == 'planted' and context == {_EVENT} and measure == 'rate_per_s'",
    "compare clusters": f"{_GROUPS} and measure == {_CLUSTER}",
    "compare clusters_by_context": f"{_IN_EVENT} and measure == {_CLUSTER}",
    "compare components": _GROUPS,
    "compare context_interactions": f"{_IN_EVENT} and baseline == '0.4 s' and measure == 'mean_freq_hz'",
    "compare distance": _GROUPS,
    "compare intonation": f"{_GROUPS} and context == 'rise-rise' and measure == 'slope_hz'",
    "compare overall": "table == 'traits' and measure == 'mean_freq_hz'",
    "compare rates": "a == 'planted' and b == 'quiet' and measure == 'calls_per_min'",
    "compare sequence_entropy_tests": f"{_GROUPS} and measure == 'usage_entropy_bits'",
    "compare sequence_transition_tests": f"{_GROUPS} and first == second == {null_data.LEADING_TYPE!r}",
    "compare sequences": _GROUPS,
    "compare shapes": f"{_GROUPS} and measure == 'shape {_SHAPE}'",
    "compare shapes_between_contexts": f"{_CONTEXTS} and measure == 'shape {_SHAPE}'",
    "compare shapes_by_context": f"{_IN_EVENT} and measure == 'shape {_SHAPE}'",
    "compare traits": f"{_GROUPS} and measure == 'mean_freq_hz'",
    "compare traits_between_contexts": f"{_CONTEXTS} and measure == 'mean_freq_hz'",
    "compare traits_by_context": f"{_IN_EVENT} and measure == 'mean_freq_hz'",
    "compare types": f"{_GROUPS} and measure == 'type {_SHAPE}'",
    "compare types_by_context": f"{_IN_EVENT} and measure == 'type {_SHAPE}'",
    "compare with_calls": f"within == 'group=planted' and context == {_EVENT}",
    "models tests": "term == 'Group' and measure == 'count_0'",
    "models contrasts": "term == 'Group' and by == 'Age' and measure == 'share_0'",
    "compare_repertoires comparison p_value": "distance > 0",
    "sequences entropy_tests": "measure == 'transition_entropy_bits' and estimate < 0",
    "sequences motifs": "p > 0",
    "sequences tests": "p > 0",
    "sequences transition_tests": "first == 'B' and second == 'A' and estimate > 0",
}
_URINATION = f"{_GROUPS} and context == 'urination'"
_STYLE = repr(null_tracking.PLANTED_STYLE)
# The same for the tables whose effects are planted in a tracker's database, by tests/null_tracking.py.
TRACKED_ROWS = {
    "link power_by_distance": "trait == 'mean_power_db' and effect < 0",
    "link short_burst_trends": "event == '(all)' and trait == 'slope_hz' and effect > 0",
    "link style_usage": f"event == {_EVENT} and style == {_STYLE} and effect > 1",
    "link urination_traits": "trait == 'mean_freq_hz' and effect > 0",
    "link wall_jump_traits": "trait == 'start_freq_hz' and effect > 0",
    "compare behaviour_by_animal": f"{_IN_EVENT} and measure == 'mean_duration_s'",
    "compare between_nights": "within == 'group=planted' and b == 'night 2' and measure == 'calls_per_min'",
    "compare body_surface": _GROUPS,
    "compare burst_styles": f"{_GROUPS} and measure == 'slope_hz rise-rise'",
    "compare burst_styles_in_contexts": f"within == 'group=planted' and context == {_EVENT} and measure == {_STYLE}",
    "compare long_burst_trends": f"{_GROUPS} and context == '(all)' and measure == 'long slope_hz'",
    "compare long_burst_trends_per_group": "within == 'group=planted' and measure == 'long slope_hz'",
    "compare night_interactions": f"{_GROUPS} and context == 'night 2 against night 1'",
    "compare nights": f"{_GROUPS} and context == 'night 2' and measure == 'calls_per_min'",
    "compare power_at_equal_distance": f"{_GROUPS} and measure == 'power_at_equal_distance_db'",
    "compare power_by_body_surface": f"{_GROUPS} and measure == 'db_per_cm2'",
    "compare power_by_distance": "within == 'group=planted'",
    "compare short_burst_trends": f"{_GROUPS} and context == '(all)' and measure == 'short slope_hz'",
    "compare short_burst_trends_per_group": "within == 'group=planted' and measure == 'short slope_hz'",
    "compare urination_and_jump_traits": f"{_URINATION} and measure == 'mean_freq_hz'",
    "compare urination_and_jumps": f"{_URINATION} and measure == 'share_in_corner'",
}
PLANTED_ROWS |= TRACKED_ROWS
# The papers' own tests, which are known to be too liberal and give no verdict. They are measured to show by how much.
PAPERS_ONLY = ("link with_calls p_mann_whitney", "link before_after p_by_call")
# The two groups, and the number of clusters.
REPERTOIRES = {
    "4 x 100 calls against 8 x 5,000": (Group((100,) * 4, 0, 1), Group((5000,) * 8, 0, 1), 65),
    "the same in bursts, of unlike animals": (Group((100,) * 4), Group((5000,) * 8), 12),
    "20 to 1,000 calls in both": (Group((20, 100, 300, 1000, 1000)), Group((20, 50, 200, 400, 600, 1000)), 12),
    "4 varied animals against 8 uniform": (Group((400,) * 4, 0.5), Group((400,) * 8, 0.1), 12),
    "long bursts against short": (Group((400,) * 4, 0.2, 12), Group((400,) * 8, 0.2, 2), 12),
}
_REVERSED = tuple(SKEWED[::-1])
_LITTERS = Callers((200,) * 16, oddity=0.5, litter_size=4)
# Two groups with one syntax.
SYNTAXES = {
    "random order, unequal counts": (Callers((1000,) * 8, rule="none"), Callers((80,) * 6, rule="none")),
    "unequal counts": (Callers((1000,) * 8), Callers((80,) * 6)),
    "unequal usage, multiplied": (Callers((500,) * 6), Callers((500,) * 6, _REVERSED)),
    "unequal usage, counts and bursts, added": (
        Callers((1000,) * 5, rule="added", burst_calls=3),
        Callers((100,) * 10, _REVERSED, "added", burst_calls=30),
    ),
    "four litters of four": (_LITTERS, _LITTERS),
}


@dataclass(frozen=True)
class Effort:
    """How much is simulated.

    Attributes:
        experiments: By length in minutes, shortest first, how many are linked. Studies are drawn from these.
        planted: Experiments with an effect, and as many quiet ones.
        studies: Of each design with no effect.
        repertoires: Comparisons of each design with no effect, of repertoires and of sequences.
        tracked: Like `experiments`, for those with a tracker's database.
    """

    experiments: dict[int, int]
    planted: int
    studies: int
    repertoires: int
    tracked: dict[int, int]


FULL = Effort({4: 60, 30: 60, 200: 24}, planted=12, studies=30, repertoires=60, tracked={12: 24, 60: 24})


def _results(
    step: str, tables: dict[str, pd.DataFrame], design: str, is_planted: bool, is_tracked: bool = False
) -> Iterator[dict]:
    """For each column of p-values: all of them, or the least of the planted rows', corrected for those rows."""
    for name, table in tables.items():
        for column in filter(_P_COLUMN.fullmatch, table.columns):
            key = f"{step} {name}" + f" {column}" * (column != "p")
            # A table that is in no list passes, and is then reported as having no check.
            if key in (*PLANTED_ROWS, *PAPERS_ONLY) and (key in TRACKED_ROWS) != is_tracked:
                continue
            if not is_planted:
                yield {"key": key, "design": design, "p": table[column].dropna().tolist(), "is_planted": False}
            elif key in PLANTED_ROWS:
                p = table.query(PLANTED_ROWS[key])[column].dropna()
                yield {"key": key, "design": design, "p": [p.min() * len(p) if len(p) else 1], "is_planted": True}


def _with_vote_by_call(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    sides = tables["before_after"].query("flag == ''")
    votes = zip(sides.n_event_after, sides.n_event_before + sides.n_event_after, strict=True)
    return tables | {"before_after": sides.assign(p_by_call=[stats.binomtest(*each).pvalue for each in votes])}


def _study(
    folder: Path, groups: dict[str, list[str]], crossover: bool = False, **settings: list[str]
) -> dict[str, pd.DataFrame]:
    experiments = [
        {"run": run, "pair": f"pair {number}" if crossover else run, "group": group}
        for group, runs in groups.items()
        for number, run in enumerate(runs)
    ]
    study = {"experiments": experiments, "crossover": crossover, "traits": _TRAITS, **settings}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return usvnet.compare(folder / "study.yaml", progress=False)


def experiments_and_studies(folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    pools = {minutes: [f"{minutes}-{number}" for number in range(n)] for minutes, n in effort.experiments.items()}
    for minutes, runs in pools.items():
        for run in runs:
            tables = null_data.linked_experiment(folder / run, rng, minutes)
            yield from _results("link", _with_vote_by_call(tables), f"{minutes} min", is_planted=False)
    planted, quiet = ([f"{kind}-{number}" for number in range(effort.planted)] for kind in ("planted", "quiet"))
    for planted_run, quiet_run in zip(planted, quiet, strict=True):
        tables = null_data.linked_experiment(folder / planted_run, rng, _PLANTED_MINUTES, planted=True)
        yield from _results("link", tables, "planted", is_planted=True)
        null_data.linked_experiment(folder / quiet_run, rng, _PLANTED_MINUTES, calling=0.15)

    def drawn(runs: list[str], n: int) -> list[str]:
        return rng.choice(runs, n, replace=False).tolist()

    usual = list(pools.values())[1]
    for _ in range(effort.studies):
        if len(usual) >= 3 * _PAIRS:
            runs = drawn(usual, 3 * _PAIRS)
            groups = {group: runs[number::3] for number, group in enumerate("abc")}
            yield from _results("compare", _study(folder, groups), "equal", is_planted=False)
        for design, crossover in (("unequal", False), ("unequal, same pairs", True)):
            groups = {f"{minutes} min": drawn(runs, _PAIRS) for minutes, runs in pools.items()}
            yield from _results("compare", _study(folder, groups, crossover), design, is_planted=False)
    for _ in range(max(effort.studies // _NULL_PER_PLANTED, 1)):
        groups = {"usual": usual, "planted": planted, "quiet": quiet}
        groups = {group: drawn(runs, _PLANTED_PAIRS) for group, runs in groups.items()}
        yield from _results("compare", _study(folder, groups), "planted", is_planted=True)


def tracked_cages(folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    """The tables of `TRACKED_ROWS`. A study has up to two groups of each length, as reading its runs costs most."""

    def linked(name: str, n: int, minutes: int) -> Iterator[dict]:
        pools[name], planted = [f"tracked {name}-{number}" for number in range(n)], name == "planted"
        for run in pools[name]:
            tables = null_tracking.linked_cage(folder / run, rng, minutes, planted)
            yield from _results("link", tables, name, planted, is_tracked=True)

    def compared(design: str, groups: dict[str, list[str]], crossover: bool = False) -> Iterator[dict]:
        tables = _study(folder, groups, crossover, contexts=["0.4 s", null_data.PLANTED_EVENT])
        return _results("compare", tables, design, design == "planted", is_tracked=True)

    def drawn(name: str, n: int) -> list[str]:
        return rng.choice(pools[name], n, replace=False).tolist()

    pools: dict[str, list[str]] = {}
    for minutes, n in effort.tracked.items():
        yield from linked(f"{minutes} min", n, minutes)
    for number in range(max(effort.studies // 2, 1)):
        runs = {name: drawn(name, _PAIRS * min(len(own) // _PAIRS, 2)) for name, own in pools.items()}
        groups = {
            f"{name} {at}": own[at : at + _PAIRS] for name, own in runs.items() for at in range(0, len(own), _PAIRS)
        }
        yield from compared("unequal, same pairs" if number % 2 else "unequal", groups, crossover=bool(number % 2))
    usual = list(pools)[-1]
    yield from linked("planted", effort.planted, _TRACKED_PLANTED_MINUTES)
    for _ in range(max(effort.studies // _NULL_PER_PLANTED, 1)):
        yield from compared("planted", {"usual": drawn(usual, _PAIRS), "planted": drawn("planted", _PLANTED_PAIRS)})


def call_powers(_folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    """More of `power_by_distance`, of which `tracked_cages` affords too few. Other traits stand in for the powers."""
    settings, design = LinkSettings(microphone=null_tracking.MICROPHONE_CM), "without a database"
    tester, traits = Tester("pairs", "bonferroni", 5), [name for name in CALL_TRAITS if name.endswith(("_hz", "_db"))]
    for _ in range(effort.studies):
        by_trait = defaultdict(list)
        for pair, minutes in enumerate((12, 12, 40, 40)):
            experiment, trajectories = null_tracking.experiment_and_trajectories(rng, minutes)
            places = power.call_places(experiment, trajectories, settings)
            calls = experiment.calls.set_index("call_id").loc[places.call_id]
            for two in zip(traits[::2], traits[1::2], strict=False):
                powers = {name: calls[trait].to_numpy() for name, trait in zip(power.POWER_TRAITS, two, strict=True)}
                table = power.power_by_distance(experiment, places.assign(**powers), settings)
                yield from _results("link", {"power_by_distance": table}, design, False, is_tracked=True)
                for trait, slope in zip(two, table.db_per_doubling, strict=True):
                    totals = Observations({POWER_SLOPE.name: np.array([slope], dtype=float)})
                    by_trait[trait].append(MeasuredExperiment(str(pair), {}, {"totals": totals}))
        table = pd.DataFrame(against_zero(tester, by_trait, "distance", [POWER_SLOPE], [WHOLE])[0])
        yield from _results("compare", {"power_by_distance": table}, design, False, is_tracked=True)


def repertoires(folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    for design, (*groups, n_clusters) in REPERTOIRES.items():
        for is_planted in [False] * effort.repertoires + [True] * max(effort.repertoires // _NULL_PER_PLANTED, 1):
            runs = []
            for side, group, preference in zip("ab", groups, (1, 5 if is_planted else 1), strict=True):
                calls = null_data.repertoire_calls(rng, group, n_clusters, preference)
                durations_s = calls.groupby("file").end_s.max().to_dict()
                runs.append(null_data.write_clustered_run(folder / side, durations_s, calls, n_clusters))
            result = usvnet.compare_repertoires(*runs)
            table = pd.DataFrame([vars(result)]).drop(columns="smallest_p_value")
            yield from _results("compare_repertoires", {"comparison": table}, design, is_planted)


def sequences(_folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    """Through the function that `sequences` and `compare` call, which alone takes litters."""
    for design, (a, b) in SYNTAXES.items():
        for is_planted in [False] * effort.repertoires + [True] * max(effort.repertoires // _NULL_PER_PLANTED, 1):
            calls = typed_calls(rng, a=a, b=replace(b, planted=float(is_planted)))
            tables = analyse_sequences(calls, shuffles=99, seed=int(rng.integers(2**31))).tables
            # A motif's p-value is corrected for all the others, so the least is one test.
            least = tables.pop("motifs").query("group == 'b'").p_corrected.min()
            if is_planted or b.rule == "none":
                tables["motifs"] = pd.DataFrame({"p": [1 if pd.isna(least) else least]})
            # Entropy does differ with usage.
            if a.usage != b.usage:
                del tables["entropy_tests"]
            yield from _results("sequences", tables, design, is_planted)


def mixed_models(folder: Path, effort: Effort, rng: np.random.Generator) -> Iterator[dict]:
    """One design of the many in null_models.py."""
    study = LitterStudy(litters=(4, 4), ages=3, litter_by_age=0.4, correlation=0.5)
    for is_planted in [False] * effort.studies + [True] * max(effort.studies // _NULL_PER_PLANTED, 1):
        table, responses = study.simulate(rng, effect=4 * is_planted)
        results = fit_models(table, study.design, responses)
        yield from _results("models", {"tests": results.tests, "contrasts": results.contrasts}, "by litter", is_planted)


PARTS = (experiments_and_studies, repertoires, sequences, mixed_models, tracked_cages, call_powers)


def measure(folder: Path, effort: Effort, seed: int = 0, only_tracked: bool = False) -> pd.DataFrame:
    """One row per p-value: `key, design, p, is_planted`. A column that had only flagged rows leaves one NaN."""
    rows = [
        row
        for number, part in enumerate(PARTS)
        if part in (tracked_cages, call_powers) or not only_tracked
        for row in part(folder, effort, np.random.default_rng([seed, number]))
    ]
    return pd.DataFrame(rows).explode("p", ignore_index=True).astype({"p": float})


def _verdict(key: str, null: pd.DataFrame, found: float) -> str:
    if key in PAPERS_ONLY:
        return "the papers' test"
    if key not in PLANTED_ROWS or null.empty:
        return "FAILS: no check"
    judged = [null, *(own for _, own in null.groupby("design") if len(own) >= _FEWEST_JUDGED)]
    if any((own.p <= ALPHA).mean() >= MOST_FALSE for own in judged):
        return "FAILS: false findings"
    return "" if found >= LEAST_FOUND else "FAILS: misses the effect"


def report(results: pd.DataFrame, expected: Iterable[str]) -> bool:
    """Print a table, and tell whether all passed, among them the `expected` columns of p-values."""
    print("| Table | p-values | False | By design | Planted, found | |")
    verdicts = []
    for key in sorted({*results.key, *expected}):
        own = results[results.key == key].assign(is_small=lambda rows: rows.p <= ALPHA)
        null, planted = own[~own.is_planted].dropna(), own[own.is_planted]
        by_design, found = (rows.groupby("design", sort=False).is_small.mean() for rows in (null, planted))
        verdicts.append(_verdict(key, null, planted.is_small.mean()))
        cells = [key, f"{len(null):,}", f"{null.is_small.mean():.1%}"]
        cells += [", ".join(f"{share:.1%}" for share in by_design), ", ".join(f"{share:.0%}" for share in found)]
        print("|", " | ".join([*cells, verdicts[-1]]), "|")
    null = results[~results.is_planted]
    for step, designs in null.design.groupby(null.key.str.split().str[0]):
        print(f"Designs of {step}: {'; '.join(designs.unique())}")
    return not any(verdict.startswith("FAILS") for verdict in verdicts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tracked", action="store_true", help="only the part with a tracker's database")
    options = parser.parse_args()
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    with TemporaryDirectory() as folder:
        results = measure(Path(folder), FULL, options.seed, options.tracked)
        sys.exit(0 if report(results, TRACKED_ROWS if options.tracked else PLANTED_ROWS) else 1)


if __name__ == "__main__":
    main()
