"""What is compared, how an experiment's numbers are gathered by pair, and the traits' principal components."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet._util.arrays import Doubles
from usvnet.stats.traits import BURST_TRAITS, CALL_TRAITS, without_unit

# These have a row for each call or burst.
_ItemSource = Literal["calls", "bursts", "long bursts", "other bursts", "marked calls"]
# These have a row for each animal, in each context.
_AnimalSource = Literal["animals", "bodies"]
# "totals" has one row per experiment, and the rest one for each context.
MeasureSource = Literal[_ItemSource, _AnimalSource, "totals", "events", "nights", "night changes", "marked events"]
_ITEM_SOURCES = get_args(_ItemSource)
# The context that holds every row.
WHOLE = ""
# A column of the calls, which is equal for those of one burst.
BURST = "burst"


@dataclass(frozen=True)
class Measure:
    """A column of one source.

    Attributes:
        kind: A `share` is 0 or 1 for each call, and a `rate` is compared on a logarithmic scale.
        counts: For a measure of a whole experiment, the columns that tell how many things were counted to get it, and
            how much chance there was to count them.
    """

    name: str
    label: str
    source: MeasureSource
    kind: Literal["plain", "share", "rate"] = "plain"
    counts: tuple[str, str] | None = None

    @property
    def short_label(self) -> str:
        return without_unit(self.label)

    @property
    def is_per_item(self) -> bool:
        return self.source in _ITEM_SOURCES

    @property
    def is_per_animal(self) -> bool:
        return self.source in get_args(_AnimalSource)


def _measures(source: MeasureSource, **labels: str) -> tuple[Measure, ...]:
    return tuple(Measure(name, label, source) for name, label in labels.items())


def share(name: str, label: str) -> Measure:
    return Measure(name, f"{label} (share)", "calls", "share")


RATES = (
    Measure("calls_per_min", "Calls per minute", "totals", "rate", ("n_calls", "minutes")),
    Measure("bursts_per_min", "Bursts per minute", "totals", "rate", ("n_bursts", "minutes")),
)
TRAITS = _measures("calls", **CALL_TRAITS)
# The tables of `compare` begin with the number of calls, and have no mean power.
BURST_MEASURES = tuple(
    Measure(name, BURST_TRAITS[name], "bursts") for name in {"n_calls": ""} | BURST_TRAITS if name != "mean_power_db"
)
INTERVAL = Measure("interval_ms", "Silence before a call (ms)", "calls")
CHANGE = Measure("change", "A pair's change from one context to another", "totals")
CLASSES = (
    share("is_harsh", "Harsh"),
    share("is_short_flat", "Short-flat"),
    share("is_long_modulated", "Long-modulated"),
)
BEHAVIOUR = (
    Measure("time_fraction", "Share of the time", "events"),
    Measure("events_per_min", "Events per minute", "events", "rate", ("n_events", "minutes")),
    Measure("mean_duration_s", "Mean duration (s)", "events"),
)
CALLING = (
    Measure("rate_per_s", "Calls per second", "events", "rate", ("n_calls_in_event", "total_s")),
    Measure("event_fraction", "Share of event time with a call", "events", counts=("n_calls", "total_s")),
    Measure("call_fraction", "Share of call time in the event", "events", counts=("n_calls", "all_calls")),
)
# As many as the paper keeps.
COMPONENTS = tuple(Measure(f"pc{number}", f"Component {number}", "calls") for number in range(1, 5))
_LOADING_COLUMNS = ["component", "variance_share", "measure", "loading", "n"]
DISTANCE = (Measure("distance_m_per_min", "Distance travelled (m/min)", "totals"),)
WITH_CALLS = _measures("events", duration_s="Event duration (s)", speed_cm_s="Speed (cm/s)")
# The columns of `link` that are set against each other: by default, and as in the paper.
SIDES_OF_CALLING = (
    {"by chance": "effect_by_chance", "found": "effect"},
    {"without calls": "mean_without", "with calls": "mean_with"},
)


def numbers(table: pd.DataFrame, names: Iterable[str]) -> dict[str, NDArray]:
    return {name: table[name].to_numpy(float, na_value=np.nan) for name in names}


@dataclass
class Observations:
    """Columns of equal length, and the rows that belong to each context."""

    columns: dict[str, NDArray] = field(default_factory=dict)
    rows: Mapping[str, NDArray[np.intp]] = field(default_factory=dict)

    def values(self, name: str, context: str = WHOLE) -> Doubles:
        if name not in self.columns or (context != WHOLE and context not in self.rows):
            return np.empty(0)
        column = self.columns[name]
        return np.asarray(column if context == WHOLE else column[self.rows[context]], dtype=float)


@dataclass(eq=False)
class MeasuredExperiment:
    """The numbers of one session of one pair, by their source. `typed_calls` has `burst, start_s, type`.

    `call_ids` and `burst_ids` name the rows of the sources `calls` and `bursts`.
    """

    pair: str
    factors: dict[str, str]
    observations: dict[MeasureSource, Observations] = field(default_factory=lambda: defaultdict(Observations))
    typed_calls: pd.DataFrame = field(default_factory=pd.DataFrame)
    call_ids: pd.Index = field(default_factory=lambda: pd.Index([]))
    burst_ids: pd.Index = field(default_factory=lambda: pd.Index([]))


class PairValues(NamedTuple):
    """One pair's values of a measure.

    Attributes:
        hits: With `chances`, whether what is measured happens often enough to be compared.
        scatter: The sampling variance of the values' sum, which grows if the calls of a burst are alike.
    """

    values: Doubles
    mean: float
    hits: float
    chances: float
    scatter: float = 0


Sample = dict[str, PairValues]


def pair_values(values: Doubles, bursts: Doubles | None = None) -> PairValues:
    """`bursts` changes from one value to the next where a new burst begins."""
    departures = values - values.mean()
    if bursts is not None:
        departures = np.add.reduceat(departures, np.flatnonzero(np.diff(bursts, prepend=np.nan)))
    return PairValues(values, float(values.mean()), int(np.count_nonzero(values)), len(values), departures @ departures)


def gather(
    experiments: Iterable[MeasuredExperiment], measure: Measure, context: str, min_calls: int, by_burst: bool = True
) -> Sample:
    """The known values of each pair, its sessions together. A pair with fewer than `min_calls` items is left out.

    `by_burst` is whether `scatter` allows for the likeness of a burst's calls.
    """
    sessions: dict[str, list[Observations]] = defaultdict(list)
    for experiment in experiments:
        sessions[experiment.pair].append(experiment.observations[measure.source])
    sample = {}
    for pair, parts in sessions.items():
        values = np.concatenate([part.values(measure.name, context) for part in parts])
        known = np.isfinite(values)
        if known.sum() < (min_calls if measure.is_per_item else 1):
            continue
        bursts = np.concatenate([part.values(BURST, context) for part in parts])
        sample[pair] = pair_values(values[known], bursts[known] if by_burst and len(bursts) else None)
        if measure.counts:
            hits, chances = (
                np.concatenate([part.values(name, context) for part in parts])[known].sum() for name in measure.counts
            )
            sample[pair] = sample[pair]._replace(hits=hits, chances=chances)
    return sample


def pair_means(sample: Sample) -> Doubles:
    return np.array([pair.mean for pair in sample.values()])


def add_components(experiments: Sequence[MeasuredExperiment]) -> pd.DataFrame:
    """Give each call its scores on the first components of all calls' standardised traits.

    Returns:
        Each trait's `loading` (its correlation with the component), for every component. Empty with too few calls.
    """
    sources = [experiment.observations["calls"] for experiment in experiments]
    traits = [np.column_stack([calls.values(trait.name) for trait in TRAITS]) for calls in sources]
    complete = np.concatenate([own[np.isfinite(own).all(axis=1)] for own in traits])
    if len(complete) <= len(TRAITS) or (varies := np.ptp(complete, axis=0) > 0).sum() < len(COMPONENTS):
        return pd.DataFrame(columns=_LOADING_COLUMNS)
    complete = complete[:, varies]
    variances, axes = np.linalg.eigh(np.corrcoef(complete, rowvar=False))
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
    # The sign of an axis is arbitrary, and would differ between machines.
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(variances))])
    centre, spread = complete.mean(axis=0), complete.std(axis=0)
    for calls, own in zip(sources, traits, strict=True):
        scores = (own[:, varies] - centre) / spread @ axes[:, : len(COMPONENTS)]
        calls.columns |= {component.name: score for component, score in zip(COMPONENTS, scores.T, strict=True)}
    names = np.array([trait.name for trait in TRAITS])[varies].tolist()
    rows = [
        (f"pc{number}", variance / variances.sum(), name, weight * np.sqrt(variance), len(complete))
        for number, (variance, axis) in enumerate(zip(variances, axes.T, strict=True), 1)
        for name, weight in zip(names, axis, strict=True)
    ]
    return pd.DataFrame(rows, columns=_LOADING_COLUMNS)
