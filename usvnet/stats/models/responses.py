"""A measure's columns, checked and put on the scale on which it is modelled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.stats.models.coding import CodedDesign, crossed, require_columns
from usvnet.stats.models.design import NotTestableError, Response
from usvnet.stats.models.likelihoods import Binomial, NegativeBinomial
from usvnet.stats.models.random_terms import r_name

_MIN_EVENTS, _MIN_ANIMALS = 10, 3
# What a group with no calls at all is given, so that its logarithm is finite (Haldane's correction).
_ADDED_TO_SILENT = 0.5


@dataclass(frozen=True)
class ResponseValues:
    """One value for each row of the table.

    Attributes:
        response: What the caller said of the measure.
        values: Counts, or the numbers that are taken to be normal. NaN in a row that is left out.
        sizes: The exposures of counts, the totals of shares, or the numbers of calls behind means.
        formula: The left side of R's formula.
        notes: What was done to the values.
    """

    response: Response
    values: Doubles
    sizes: Doubles | None
    formula: str
    notes: list[str] = field(default_factory=list)

    @property
    def is_counted(self) -> bool:
        return self.response.kind in ("count", "share")

    @property
    def estimate_type(self) -> str:
        return {"continuous": "difference", "share": "odds ratio"}.get(self.response.kind, "ratio")

    def as_effect(self, value: float) -> float:
        return value if self.response.kind == "continuous" else float(np.exp(min(value, 700)))

    def as_mean(self, value: float) -> float:
        return float(special.expit(value)) if self.response.kind == "share" else self.as_effect(value)

    def require_variation(self, rows: Indices, animals: Indices) -> None:
        values = self.values[rows]
        if self.is_counted:
            sides = [values] if self.response.kind == "count" else [values, self._sizes(rows) - values]
            if any(side.sum() < _MIN_EVENTS or len(set(animals[side > 0])) < _MIN_ANIMALS for side in sides):
                of = "counted" if self.response.kind == "count" else "both of this kind and of others"
                raise NotTestableError(
                    f"Too few to test: it takes {_MIN_EVENTS} calls {of}, from at least {_MIN_ANIMALS} animals."
                )
            return
        distinct, times = np.unique(values, return_counts=True)
        if len(set(animals[values != distinct[times.argmax()]])) < _MIN_ANIMALS:
            raise NotTestableError(f"Too little variation to test: under {_MIN_ANIMALS} animals differ from the rest.")

    def _sizes(self, rows: Indices) -> Doubles:
        return np.ones(len(rows)) if self.sizes is None else self.sizes[rows]

    def _corrections(self, counts: Doubles, sizes: Doubles, groups: Indices) -> Doubles:
        """What to add to each count so that no group has none, and no share is the whole."""
        sums, group_sizes = np.bincount(groups, counts), np.bincount(groups, sizes)
        signs = 1.0 * (sums == 0) - ((sums == group_sizes) & (self.response.kind == "share"))
        return _ADDED_TO_SILENT * sizes * (signs / group_sizes)[groups]

    def model_data(
        self, rows: Indices, cells: Indices, batches: Sequence[Indices]
    ) -> tuple[Doubles | NegativeBinomial | Binomial, Doubles, Flags]:
        """What is fitted, its offset, and which cells have no calls at all (or, for a share, no others)."""
        values, sizes, zeros = self.values[rows], self._sizes(rows), np.zeros(len(rows))
        if not self.is_counted:
            return values, zeros, np.zeros(cells.max() + 1, dtype=bool)
        silent = np.bincount(cells, self._corrections(values, sizes, cells)) != 0
        for groups in (cells, *batches):
            values = values + self._corrections(values, sizes, groups)
        if self.response.kind == "count":
            return NegativeBinomial(values), np.log(sizes), silent
        return Binomial(values, sizes), zeros, silent


def _numbers(table: pd.DataFrame, column: str, may_be_negative: bool = False) -> Doubles:
    require_columns(table, [column])
    try:
        values = pd.to_numeric(table[column]).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{column} must hold numbers: {error}") from None
    if not may_be_negative and (values < 0).any():
        raise UsageError(f"{column} cannot be negative, but has {np.nanmin(values):g}.")
    return np.where(np.isfinite(values), values, np.nan)


def _whole(values: Doubles, column: str) -> Doubles:
    if (np.abs(values - values.round()) > 0.01).any():
        raise UsageError(f"{column} must come to whole numbers of calls. Name the column of counts as `count`.")
    return values.round()


def _counts(table: pd.DataFrame, response: Response) -> ResponseValues:
    column = response.count or response.column
    counts = _whole(_numbers(table, column), column)
    if response.exposure is None:
        return ResponseValues(response, counts, None, r_name(column))
    exposures = _numbers(table, response.exposure)
    return ResponseValues(response, np.where(exposures > 0, counts, np.nan), exposures, r_name(column))


def _shares(table: pd.DataFrame, response: Response, total: str) -> ResponseValues:
    totals, column = _whole(_numbers(table, total), total), response.count or response.column
    counts = _whole(_numbers(table, column) * (1 if response.count else totals), column)
    if (counts > totals).any():
        raise UsageError(f"{column} is more than the whole of {total}. A share is a fraction from 0 to 1.")
    hits = r_name(column) if response.count else f"round({r_name(column)} * {r_name(total)})"
    formula = f"cbind({hits}, {r_name(total)} - {hits})"
    return ResponseValues(response, np.where(totals > 0, counts, np.nan), totals, formula)


def _logged(
    response: Response, values: Doubles, sizes: Doubles | None, formula: str, notes: list[str]
) -> ResponseValues:
    if (values == 0).any():
        floor = float(f"{values[values > 0].min() / 2:.6g}") if (values > 0).any() else 1.0
        notes = [*notes, f"{counted((values == 0).sum(), 'zero')} set to {floor:g}, half of the least other value."]
        values, formula = np.maximum(values, floor), f"pmax({formula}, {floor:g})"
    return ResponseValues(response, np.log(values), sizes, f"log({formula})", notes)


def _latencies(table: pd.DataFrame, response: Response, exposure: str, coded: CodedDesign) -> ResponseValues:
    """Silent animals get the listening time. One limit holds for all, or longer recordings would seem slower."""
    latencies, listened = _numbers(table, response.column), _numbers(table, exposure)
    usable = coded.complete & (listened > 0)
    latencies, silent = np.where(coded.complete, latencies, np.nan), usable & np.isnan(latencies)
    formula, notes = r_name(response.column), []
    if silent.any():
        cells = crossed(*(factor.codes[usable] for factor in coded.factors.values()))
        cut_short = silent & (listened < pd.Series(listened[usable]).groupby(cells).median().min() / 2)
        if cut_short.any():
            notes.append(f"Left out, as too short to give a latency: {counted(cut_short.sum(), 'silent recording')}.")
        silent &= ~cut_short
    if silent.any():
        limit = listened[silent].min()
        latencies = np.minimum(np.where(silent, limit, latencies), limit)
        formula = f"pmin({formula}, {limit:.8g}, na.rm = TRUE)"
        notes.append(
            f"{counted(silent.sum(), 'recording')} had no call. These, and any longer latency, count as "
            f"{f'{limit:g} {response.unit}'.strip()}, the shortest time for which a silent animal was recorded."
        )
    return _logged(response, latencies, None, formula, notes)


def response_values(table: pd.DataFrame, response: Response, coded: CodedDesign) -> ResponseValues:
    if response.kind == "count":
        return _counts(table, response)
    if response.kind == "share":
        return _shares(table, response, str(response.total))
    if response.kind == "latency":
        return _latencies(table, response, str(response.exposure), coded)
    values, n_calls = _numbers(table, response.column, may_be_negative=response.kind == "continuous"), None
    if response.total is not None:
        n_calls = _numbers(table, response.total)
        if not (n_calls[np.isfinite(values)] > 0).all():
            # A value where there are no calls is no mean over calls.
            n_calls = None
    if response.kind == "positive":
        return _logged(response, values, n_calls, r_name(response.column), [])
    return ResponseValues(response, values, n_calls, r_name(response.column))
