"""How often the mixed models find an effect in simulated studies that have none, and how often they find a planted one.

The studies come from tests/simulators/litter_studies.py. The exit status is 1 if a rate of false findings reaches 8%.

Litters have unequal sizes, listening times differ, and 15% of repeated recordings are missing. A design's rate is the
highest among its terms and its contrast at the last age.
"""

import argparse
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.stats.models import fit_models
from usvnet.stats.models.coding import code_design
from usvnet.stats.models.design import NotTestableError
from usvnet.stats.models.fixed_effects import FixedEffects, without_lone_levels
from usvnet.stats.models.measure_model import MeasureModel
from usvnet.stats.models.responses import response_values
from usvnet.stats.significance import ALPHA

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulators.litter_studies import KINDS, LitterStudy

MOST_FALSE = 0.08
# In standard deviations between recordings: the effect, and how much it grows from the first age to the last.
EFFECT, INTERACTION = 1.5, 2.0
_STUDIES_PER_SHEET = 5
_LIKE_PUPS = {"ages": 5, "litter_by_age": 0.5, "correlation": 0.6, "widening": 2}
_SMALL_GROUP = "18 + 6 animals, the 6 more varied and quieter"
DESIGNS = {
    "treatment by litter, 3 + 3 litters": LitterStudy(),
    "the same, 3 + 4 litters, few calls": LitterStudy(litters=(3, 4), litter=0.4, rate=1),
    "the same, 4 + 4 litters, sex, weight": LitterStudy(litters=(4, 4), sex_and_weight=True),
    "treatment by litter, 9 ages": LitterStudy(ages=9, pups=(2, 5), litter_by_age=0.4),
    "treatment by litter, ages like pups'": LitterStudy(litters=(3, 4), **_LIKE_PUPS),
    "genotypes within 6 litters that differ in its effect": LitterStudy(by_litter=False, litter_by_group=0.5),
    "genotypes within 6 litters, ages like pups'": LitterStudy(by_litter=False, litter_by_group=0.3, **_LIKE_PUPS),
    "5 + 5 animals, 3 recordings each": LitterStudy(litters=(1, 1), pups=(5, 5), takes=3, has_litters=False),
    _SMALL_GROUP: LitterStudy(litters=(3, 1), pups=(6, 6), has_litters=False, treated_spread=2, treated_calls=0.1),
}
# Shown, but not judged. Six skewed counts do not pin down their mean: Welch's t test does worse.
KNOWN_LIMITS = [(_SMALL_GROUP, "Group", "count")]
# Not null: as latencies spread with age more of them are cut off at the listening time, which lowers their mean.
KNOWN_LIMITS += [(name, "Age", "latency") for name, study in DESIGNS.items() if study.widening > 1]
LARGE = LitterStudy(
    litters=(12, 13), pups=(8, 8), by_litter=False, missing=0, litter_by_group=0.3, **_LIKE_PUPS | {"ages": 9}
)


def _p_values(table: pd.DataFrame, study: LitterStudy, responses: Sequence, intercepts_only: bool) -> Iterator[dict]:
    """What `fit_models` reports for each term, and one of its contrasts: all of them would take five times as long."""
    design = replace(study.design, intercepts_only=intercepts_only)
    coded = code_design(table, design)
    terms = [("Group",), *([(design.factors[1],), design.factors[:2]] if len(design.factors) > 1 else [])]
    terms += [(name,) for name in design.covariates]
    for response in responses:
        values = response_values(table, response, coded)
        rows = without_lone_levels(coded, np.flatnonzero(np.isfinite(values.values)))[0]
        found = dict.fromkeys([*map(":".join, terms), *["Group at the last age"] * (study.ages > 1)], np.nan)
        with suppress(NotTestableError):
            model = MeasureModel(values, rows, partial(FixedEffects, coded))
            for term in terms:
                with suppress(NotTestableError):
                    found[":".join(term)] = model.test(term)[0].p
            if study.ages > 1:
                found["Group at the last age"] = model.estimate({"Group": (0, 1), "Age": (study.ages - 1,)}).p
        yield from ({"kind": response.kind, "term": term, "p": p} for term, p in found.items())


def measure(
    name: str, n_studies: int, planted: bool = False, intercepts_only: bool = False, seed: int = 0
) -> pd.DataFrame:
    """A row for each study, kind of measure and term: `kind, term, p`."""
    study, rows = DESIGNS[name], []
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), planted])
    for _ in range(n_studies // _STUDIES_PER_SHEET):
        table, responses = study.simulate(rng, KINDS, _STUDIES_PER_SHEET, EFFECT * planted, INTERACTION * planted)
        rows += _p_values(table, study, responses, intercepts_only)
    return pd.DataFrame(rows)


def rates(results: pd.DataFrame) -> pd.DataFrame:
    """Terms x kinds: the share of the p-values given that are significant."""
    tested = results.dropna()
    return (tested.p <= ALPHA).groupby([tested.term, tested.kind], sort=False).mean().unstack()[list(KINDS)]


def _time_large_study() -> None:
    table, responses = LARGE.simulate(np.random.default_rng(0), KINDS, 10)
    start = time.process_time()
    fit_models(table, LARGE.design, responses)
    print(f"{len(responses)} measures of {len(table)} recordings: {time.process_time() - start:.1f} s of CPU time")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500, help="null studies of each design and kind of measure")
    parser.add_argument("--planted", type=int, default=50, help="studies with an effect")
    parser.add_argument("--design", type=int, nargs="*", default=range(len(DESIGNS)), help="which, counting from 0")
    parser.add_argument("--intercepts-only", action="store_true", help="fit the conventional model, for comparison")
    parser.add_argument("--speed", action="store_true", help="only time 40 measures of 200 pups at 9 ages")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.speed:
        _time_large_study()
        return 0
    print(f"| Design | Term | False, %: {' | '.join(KINDS)} | Planted, found, % | No p-value, % |\n{'|---' * 8}|")
    worst = 0.0
    for name in (list(DESIGNS)[at] for at in options.design):
        run = partial(measure, name, intercepts_only=options.intercepts_only, seed=options.seed)
        null = run(options.studies)
        found = rates(run(options.planted, planted=True)) if options.planted else pd.DataFrame()
        for term, false in rates(null).iterrows():
            is_planted = term in found.index and term in ("Group", "Group:Age", "Group at the last age")
            power = " ".join(f"{100 * rate:.0f}" for rate in found.loc[term]) if is_planted else ""
            cells = [name, term, *(f"{100 * rate:.1f}" for rate in false), power]
            print(f"| {' | '.join(cells)} | {100 * null.p[null.term == term].isna().mean():.1f} |", flush=True)
            worst = max(worst, *(rate for kind, rate in false.items() if (name, term, kind) not in KNOWN_LIMITS))
    return int(worst >= MOST_FALSE)


if __name__ == "__main__":
    sys.exit(main())
