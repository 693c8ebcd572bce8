"""Bursts: the gap that should end one, their traits in each event, and how calls change along a long one."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from usvnet._util.arrays import Doubles, Indices
from usvnet._util.spans import exact
from usvnet.linking.experiment import ALL, Experiment, edges
from usvnet.linking.settings import LinkSettings
from usvnet.stats.descriptive import mean, ratio, standardised_difference
from usvnet.stats.serial import mann_whitney_p, rank_design_effect, signed_rank_p
from usvnet.stats.significance import MIN_N, first_flag, table_of_tests
from usvnet.stats.traits import BURST_TRAITS, CALL_TRAITS, INTERVAL_EDGES_MS, LONGEST_GAP_MS, MOVING_PATTERNS

_SWEEP_STEP_MS, _PLATEAU_STEP_MS = 50, 250
_PERCENTILES = (50, 90, 95, 99)
# The paper saw growth of 1.17 or more a step before its plateau, and of 1.04 or less on it.
_PLATEAU_GROWTH = 1.05
_FEWEST_CALLS = 20
# A line through two calls always fits, and says nothing of a trend.
SHORT_BURST_LEAST_CALLS = 3
_DIRECTIONS = {1: "rise", -1: "fall", 0: "flat"}
PATTERNS = tuple(dict.fromkeys([*MOVING_PATTERNS, *map("-".join, product(_DIRECTIONS.values(), repeat=2))]))


def short_intervals_ms(experiment: Experiment) -> Doubles:
    """The silence before each call, if it is under the longest gap and was heard from end to end."""
    start, end = edges(experiment.calls)
    silent_from = np.minimum(np.maximum.accumulate(end)[:-1], start[1:])
    lengths_ms = exact(start[1:] - silent_from) * 1000
    return np.round(lengths_ms[experiment.observed.holds(silent_from, start[1:]) & (lengths_ms < LONGEST_GAP_MS)], 6)


def intervals(experiment: Experiment) -> pd.DataFrame:
    counts, borders = np.histogram(short_intervals_ms(experiment), INTERVAL_EDGES_MS)
    return pd.DataFrame({"from_ms": borders[:-1], "to_ms": borders[1:], "n": counts})


def interval_percentiles(experiment: Experiment) -> pd.DataFrame:
    lengths_ms = short_intervals_ms(experiment)
    values = np.percentile(lengths_ms, _PERCENTILES) if len(lengths_ms) else np.nan
    return pd.DataFrame({"percentile": _PERCENTILES, "interval_ms": values, "n": len(lengths_ms)})


def burst_sweep(experiment: Experiment) -> pd.DataFrame:
    """The share of each event's time that bursts would cover, for each gap that might end a burst."""
    rows = []
    for gap_ms in range(0, LONGEST_GAP_MS + 1, _SWEEP_STEP_MS):
        bursts = experiment.cover(experiment.calls, gap_ms / 1000)
        for event, spans in experiment.spans.items():
            rows.append((event, gap_ms, len(bursts), ratio(spans.shared(bursts.start, bursts.end).sum(), spans.total)))
    return pd.DataFrame(rows, columns=["event", "gap_ms", "n_bursts", "event_fraction"])


def burst_plateau(sweep: pd.DataFrame, overlap: pd.DataFrame) -> pd.DataFrame:
    """The least gap after which no step adds much, for each event and for their mean growth."""
    fractions = sweep[sweep.gap_ms % _PLATEAU_STEP_MS == 0].pivot(
        index="gap_ms", columns="event", values="event_fraction"
    )
    growth = (fractions.shift(-1) / fractions).iloc[:-1]
    n_calls = overlap.set_index("event").n_calls
    usable = [event for event, n in n_calls.items() if n >= _FEWEST_CALLS and fractions[event].iloc[0] > 0]
    curves = [(ALL, growth[usable].mean(axis="columns"), n_calls[usable].sum(), bool(usable))]
    curves += [(str(event), growth[event], n, event in usable) for event, n in n_calls.items()]
    rows = []
    for event, steps, n, is_usable in curves:
        is_level = (steps < _PLATEAU_GROWTH)[::-1].cummin()[::-1]
        faults = {
            f"fewer than {_FEWEST_CALLS} calls, or no duration": not is_usable,
            f"still growing at {LONGEST_GAP_MS} ms": not is_level.any(),
        }
        flag = first_flag(faults)
        by_step = {f"growth_after_{gap_ms}_ms": value for gap_ms, value in steps.items()}
        rows.append({"event": event, "n": n, "gap_ms": np.nan if flag else is_level.idxmax(), **by_step, "flag": flag})
    return pd.DataFrame(rows)


def burst_traits(experiment: Experiment, settings: LinkSettings) -> pd.DataFrame:
    """Each trait of the bursts in an event, against all other bursts.

    The columns that end in `_touching` describe the bursts that overlap the event at all, as the paper does.
    """
    bursts, rows = experiment.bursts, []
    traits = {trait: bursts[trait].to_numpy(float) for trait in BURST_TRAITS}
    for event, spans in experiment.spans.items():
        is_inside, is_touching = experiment.bursts_in(spans), spans.touches(*edges(bursts))
        for trait, values in traits.items():
            known = ~np.isnan(values)
            inside, outside, touching = (values[known & chosen] for chosen in (is_inside, ~is_inside, is_touching))
            faults = {
                f"fewer than {MIN_N} bursts in it, or outside": min(len(inside), len(outside)) < MIN_N,
                "the trait does not vary": known.any() and not np.ptp(values[known]),
            }
            flag = first_flag(faults)
            design_effect = np.nan if flag else rank_design_effect(is_inside, values, experiment.burst_moments)
            rows.append(
                {
                    "event": event,
                    "trait": trait,
                    "n_touching": len(touching),
                    "mean_touching": mean(touching),
                    "mean": mean(inside),
                    "mean_outside": mean(outside),
                    "design_effect": design_effect,
                    "n": len(inside),
                    "effect": standardised_difference(inside, outside),
                    "p": np.nan if flag else mann_whitney_p(inside, outside, design_effect),
                    "flag": flag,
                }
            )
    columns = ("event", "trait", "n_touching", "mean_touching", "mean", "mean_outside", "design_effect")
    return table_of_tests(rows, columns, "Mann-Whitney U", settings.correction)


def _lines(burst: Indices, position: Doubles, values: Doubles, n_bursts: int) -> tuple[Doubles, Doubles]:
    """Each burst's least-squares slope and correlation: NaN with under two values, and 0 if they are all the same."""
    known = ~np.isnan(values)
    burst, position, values = burst[known], position[known], values[known]
    counts = np.bincount(burst, minlength=n_bursts)
    # Against a value of the burst's own, so that a constant trait gives exactly 0.
    reference = np.zeros(n_bursts)
    reference[burst] = values
    x, y = (v - np.bincount(burst, v, n_bursts)[burst] / counts[burst] for v in (position, values - reference[burst]))
    xx, xy, yy = (np.bincount(burst, terms, n_bursts) for terms in (x * x, x * y, y * y))
    xx = np.where(counts > 1, xx, np.nan)
    correlation = np.round(xy / np.sqrt(xx * np.where(yy > 0, yy, 1)), 9)
    return np.where(correlation == 0, 0, xy / xx), correlation


def _call_order(experiment: Experiment) -> tuple[Doubles, Indices]:
    """Each call's place in its burst, from 0, and each burst's number of calls."""
    burst = experiment.burst_of_call
    return pd.Series(burst).groupby(burst).cumcount().to_numpy(float), np.bincount(
        burst, minlength=len(experiment.bursts)
    )


def short_burst_courses(experiment: Experiment, settings: LinkSettings) -> pd.DataFrame:
    """One row per short burst and trait: its line over the calls' order."""
    (position, sizes), tables = _call_order(experiment), []
    for trait in CALL_TRAITS:
        slope, correlation = _lines(
            experiment.burst_of_call, position, experiment.calls[trait].to_numpy(float), len(sizes)
        )
        kept = (sizes >= SHORT_BURST_LEAST_CALLS) & (sizes < settings.long_burst_calls) & ~np.isnan(slope)
        table = experiment.bursts.loc[kept, ["burst_id"]].assign(trait=trait, n_calls=sizes[kept])
        tables.append(table.assign(slope_per_call=slope[kept], correlation=correlation[kept]))
    return pd.concat(tables, ignore_index=True)


def burst_courses(experiment: Experiment, settings: LinkSettings) -> pd.DataFrame:
    """One row per long burst and trait: its line over the calls' order, and the direction of each half."""
    burst, n_bursts = experiment.burst_of_call, len(experiment.bursts)
    position, sizes = _call_order(experiment)
    # The middle call of an odd number is in neither half.
    halves = position < sizes[burst] // 2, position >= (sizes[burst] + 1) // 2
    tables = []
    for trait in CALL_TRAITS:
        values = experiment.calls[trait].to_numpy(float)
        slope, correlation = _lines(burst, position, values, n_bursts)
        first, second = (np.sign(_lines(burst[half], position[half], values[half], n_bursts)[0]) for half in halves)
        kept = (sizes >= settings.long_burst_calls) & ~np.isnan(first + second)
        table = experiment.bursts.loc[kept, ["burst_id"]].assign(trait=trait, n_calls=sizes[kept])
        patterns = [f"{_DIRECTIONS[a]}-{_DIRECTIONS[b]}" for a, b in zip(first[kept], second[kept], strict=True)]
        tables.append(table.assign(slope_per_call=slope[kept], correlation=correlation[kept], pattern=patterns))
    return pd.concat(tables, ignore_index=True)


def burst_trends(
    experiment: Experiment, courses: pd.DataFrame, settings: LinkSettings, length: str = "long"
) -> pd.DataFrame:
    """Whether a trait rises or falls along the long, or short, bursts in an event. `effect` is the mean correlation."""
    burst = pd.Index(experiment.bursts.burst_id).get_indexer(pd.Index(courses.burst_id))
    in_events = [(event, experiment.bursts_in(spans)) for event, spans in experiment.spans.items()]
    of_trait = {trait: (courses.trait == trait).to_numpy(bool) for trait in CALL_TRAITS}
    slopes, correlations = courses.slope_per_call.to_numpy(), courses.correlation.to_numpy()
    rows = []
    for event, is_inside in [(ALL, np.ones(len(experiment.bursts), dtype=bool)), *in_events]:
        for trait in CALL_TRAITS:
            chosen = is_inside[burst] & of_trait[trait]
            moving = correlations[chosen & (correlations != 0)]
            flag = first_flag({f"fewer than {MIN_N} {length} bursts in which it varies": len(moving) < MIN_N})
            rows.append(
                {
                    "event": event,
                    "trait": trait,
                    "slope_per_call": mean(slopes[chosen]),
                    "share_rising": mean(correlations[chosen] > 0),
                    "n": chosen.sum(),
                    "effect": mean(correlations[chosen]),
                    "p": np.nan if flag else signed_rank_p(moving),
                    "flag": flag,
                }
            )
    columns = ("event", "trait", "slope_per_call", "share_rising")
    return table_of_tests(rows, columns, "Wilcoxon signed-rank", settings.correction)


def intonation(courses: pd.DataFrame, settings: LinkSettings) -> pd.DataFrame:
    """How often each trait takes each pattern. Of the bursts with no flat half, chance gives a quarter to each."""
    counts, rows = courses.groupby(["trait", "pattern"]).size().to_dict(), []
    for trait in CALL_TRAITS:
        n_all, n_moving = (sum(counts.get((trait, name), 0) for name in names) for names in (PATTERNS, MOVING_PATTERNS))
        for pattern in PATTERNS:
            n, is_moving = counts.get((trait, pattern), 0), pattern in MOVING_PATTERNS
            faults = {
                "no chance level for a flat half": not is_moving,
                f"fewer than {MIN_N} long bursts": n_moving < MIN_N,
            }
            flag, chance = first_flag(faults), 1 / len(MOVING_PATTERNS)
            rows.append(
                {
                    "trait": trait,
                    "pattern": pattern,
                    "share": ratio(n, n_all),
                    "n": n,
                    "effect": ratio(n, chance * n_moving) if is_moving else np.nan,
                    "p": np.nan if flag else stats.binomtest(n, n_moving, chance).pvalue,
                    "flag": flag,
                }
            )
    return table_of_tests(rows, ("trait", "pattern", "share"), "binomial", settings.correction)
