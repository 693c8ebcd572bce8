"""What a study found, in a few plain sentences."""

import math
from typing import Any

import pandas as pd

from usvnet._util.text import counted
from usvnet.formats.cells import is_number
from usvnet.reporting.wording import listed
from usvnet.stats.significance import ALPHA
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.caveats import silent_levels
from usvnet.studies.recording_measures import RecordingMeasure

_MOST_LEVELS_NAMED = 4
# An interval that reaches further is given as ratios.
_LARGEST_PERCENTAGE_RATIO = 2
_LONGER = ("ms", "s")


def number(value: float, uncertainty: float | None = None) -> str:
    """To the second digit of its `uncertainty`, or else to three significant digits. Never with an exponent."""
    reach = uncertainty if uncertainty and math.isfinite(uncertainty) else abs(value) / 10
    decimals = min(max(1 - math.floor(math.log10(reach)), 0), 8) if 0 < reach < math.inf else 0
    if 0 < abs(value) <= 0.5:  # "0 ms longer" reads like a mistake
        decimals = max(decimals, 1)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def p_value(p: float) -> str:
    """It never rounds across the line of significance."""
    text = "< 0.001" if p < 0.001 else "> 0.99" if p > 0.99 else f"{p:.2g}"
    return f"{p:.4f}" if 0.001 <= p < ALPHA <= float(text) else text


def _corrected_p(row: Any) -> str:
    text = p_value(row.p_corrected)
    return f"corrected p {text if text[0] in '<>' else f'= {text}'}"


def _amount(value: float, measure: RecordingMeasure, uncertainty: float = 0) -> str:
    space = "" if measure.shown_unit in ("%", "") else " "
    return f"{number(value * measure.shown_scale, uncertainty * measure.shown_scale)}{space}{measure.shown_unit}"


def _change(value: float, row: Any, measure: RecordingMeasure) -> str:
    """`48% lower`, `3.2 ms longer`."""
    more, less = ("longer", "shorter") if measure.unit in _LONGER else ("higher", "lower")
    if row.estimate_type == "difference":
        size = _amount(abs(value), measure, row.ci_high - row.ci_low).replace("%", " percentage points")
        return f"{size} {more if value >= 0 else less}"
    odds = " (as odds)" if row.estimate_type == "odds ratio" else ""
    if row.ci_high >= _LARGEST_PERCENTAGE_RATIO:
        return f"{number(value, value / 2)} times as {'long' if measure.unit in _LONGER else 'high'}{odds}"
    percent = abs(value - 1) * 100
    return f"{percent:.{0 if 10 <= percent < 99 else 1}f}% {more if value >= 1 else less}{odds}"


def effect_text(row: Any, measure: RecordingMeasure) -> tuple[str, str]:
    """The estimate of a row of tests or contrasts, and its interval."""
    ends = [_change(value, row, measure).removesuffix(" (as odds)") for value in (row.ci_low, row.ci_high)]
    low, high = (end.rpartition(" ") for end in ends)
    if " times as " in ends[0]:
        ends = [end.split()[0] for end in ends]
    elif low[2] == high[2]:
        near, far = (high, low) if low[2] in ("lower", "shorter") else (low, high)
        ends = [near[0], far[0]]
    return _change(row.estimate, row, measure), " to ".join(ends)


class _Writer:
    def __init__(self, analysis: StudyAnalysis) -> None:
        assert analysis.models
        self._analysis, self._groups, self._models = analysis, analysis.groups, analysis.models
        self._factors, self._data = self._groups.by_interest, analysis.model_data

    def _named(self, factor: str, level: str) -> str:
        return f"{factor} {level}" if is_number(level) or len(level) < 2 else level

    def _where(self, factor: str, level: str) -> str:
        return f"{'at' if self._groups.is_course(factor) else 'in'} {self._named(factor, level)}"

    def _sides(self, row: Any, factor: str, size: str) -> str:
        word = "as" if " times as " in size else "than"
        return f"{self._where(factor, row.level)} {word} {self._where(factor, row.reference)}"

    def _rows(self, table: pd.DataFrame, measure: RecordingMeasure, term: str) -> pd.DataFrame:
        return table[(table.measure == measure.name) & (table.term == term)]

    def _animals(self, test: Any, measure: RecordingMeasure, factor: str | None = None) -> str:
        text, means = counted(test.n_animals, "animal"), self._rows(self._models.means, measure, factor or "")
        if factor in self._groups.between and len(means):
            if len(means) <= _MOST_LEVELS_NAMED and all(self._named(factor, own) == own for own in means.level_1):
                text = listed(f"{row.n_animals} {row.level_1}" for row in means.itertuples()) + " animals"
            else:
                text += f", {' to '.join(map(str, sorted({means.n_animals.min(), means.n_animals.max()})))} a group,"
        units = [counted(n, role) for role, n in (("cage", test.n_cages), ("litter", test.n_litters)) if pd.notna(n)]
        return f"{text} from {listed(units)}" if units else text.rstrip(",")

    def _compared(self, row: Any, measure: RecordingMeasure, factor: str) -> tuple[str, str]:
        """`50% lower in KO than in WT`, and its interval if it has one."""
        if len(silent := silent_levels(row, measure, self._data)) == 1:
            other = row.reference if silent[0] == row.level else row.level
            value = "undefined" if measure.kind == "latency" else "zero"
            return (
                f"{value} {self._where(factor, silent[0])}, with no such call, but not {self._where(factor, other)}",
                "",
            )
        if pd.isna(row.estimate):
            return f"not measurable {self._where(factor, row.level)}", ""
        size, interval = effect_text(row, measure)
        return f"{size} {self._sides(row, factor, size)}", f"95% CI {interval}"

    def _overall(self, factor: str) -> str:
        others = [other for other in self._factors if other != factor]
        return f", averaged over {listed(others)}" if others else ""

    def _two_levels(self, test: Any, measure: RecordingMeasure, factor: str) -> str:
        effect, interval = self._compared(test, measure, factor)
        details = "; ".join(filter(None, [interval, _corrected_p(test), self._animals(test, measure, factor)]))
        opening = "" if test.p_corrected < ALPHA else f" did not clearly differ with {factor}: it"
        return f"{measure.title}{opening} was {effect}{self._overall(factor)} ({details})."

    def _many_levels(self, test: Any, measure: RecordingMeasure, factor: str) -> str:
        details = f"{_corrected_p(test)}; {self._animals(test, measure, factor)}"
        if not test.p_corrected < ALPHA:
            return f"{measure.title} did not clearly differ with {factor} ({details})."
        opening = f"{measure.title} differed with {factor}{self._overall(factor)} ({details})"
        contrasts = self._rows(self._models.contrasts, measure, factor).query("by == ''").dropna(subset="p")
        contrasts = contrasts[contrasts.reference == self._groups.levels(factor)[0]]
        if not self._groups.is_course(factor) and 0 < len(contrasts) < _MOST_LEVELS_NAMED:
            effects = (self._compared(row, measure, factor) for row in contrasts.itertuples())
            return f"{opening}: it was {listed(f'{text} ({ci})' if ci else text for text, ci in effects)}."
        means = self._rows(self._models.means, measure, factor).dropna(subset="mean").sort_values("mean")
        if len(means) < 2:
            return f"{opening}."
        low, high = (
            f"{self._where(factor, row.level_1)} ({_amount(row['mean'], measure)})"
            for row in (means.iloc[0], means.iloc[-1])
        )
        more, less = ("longest", "shortest") if measure.unit in _LONGER else ("highest", "lowest")
        return f"{opening}: it was {more} {high} and {less} {low}."

    def _untested(self, factor: str, note: str, measures: list[RecordingMeasure]) -> str:
        reason = note.removeprefix(f"{factor} is not tested: ")
        has_value = self._data[measures[0].name].notna().groupby(self._data[factor]).any()
        if has_value.any() and not has_value.all():
            reason = f"There are no such calls {self._where(factor, str(has_value.idxmin()))}."
        nouns = listed(measure.noun for measure in measures)
        return f"{factor} could not be tested for {nouns}. {reason[:1].upper()}{reason[1:]}"

    def _interaction(self, test: Any, measure: RecordingMeasure, factors: list[str]) -> str:
        factor, *others = sorted(factors, key=self._factors.index)
        details = f"{_corrected_p(test)}; {self._animals(test, measure)}"
        opening = f"The effect of {factor} on {measure.noun} depended on {listed(others)} ({details})"
        simple = self._rows(self._models.contrasts, measure, factor).dropna(subset="estimate")
        simple = simple[simple.by == others[0]]
        if len(others) > 1 or simple.empty:
            return f"{opening}."
        # Of several pairs of levels, the one whose difference changes most.
        pairs = [own for _, own in simple.groupby("comparison", sort=False)]
        simple = max(pairs, key=lambda own: own.model_estimate.max() - own.model_estimate.min())
        if len(simple) > _MOST_LEVELS_NAMED:
            simple = simple.loc[sorted({simple.estimate.idxmin(), simple.estimate.idxmax()})]
        parts = [f"{effect_text(row, measure)[0]} {self._where(row.by, row.by_level)}" for row in simple.itertuples()]
        level, reference = (self._named(factor, simple[side].iloc[0]) for side in ("level", "reference"))
        return f"{opening}: compared with {reference}, {level} was {listed(parts)}."

    def sentences(self) -> list[str]:
        """About the first factor, whatever was found, and about the others only what differs."""
        tests, first = self._models.tests.query("family == 'primary'"), self._factors[0]
        # An average over levels at which the effect differs says little, unless it is clear itself.
        has_first = (":" + tests.term + ":").str.contains(f":{first}:", regex=False) & (tests.term != first)
        interacting = set(tests.measure[has_first & (tests.p_corrected < ALPHA)])
        untested: dict[tuple[str, str], list[RecordingMeasure]] = {}
        ranked = []
        for test in tests.itertuples():
            measure, term = self._analysis.summaries.measures[str(test.measure)], str(test.term)
            is_found = test.p_corrected < ALPHA
            if pd.isna(test.p):
                if term in self._factors:
                    untested.setdefault((term, str(test.note)), []).append(measure)
            elif term in self._factors and (is_found or (term == first and measure.name not in interacting)):
                write = self._two_levels if len(self._groups.levels(term)) == 2 else self._many_levels
                ranked.append((3 if term != first else 0 if is_found else 2, write(test, measure, term)))
            elif is_found:
                members = [factor for factor in self._factors if f":{factor}:" in f":{term}:"]
                ranked.append((1, self._interaction(test, measure, members)))
        cannot_answer = tests.p[tests.term == first].isna().all()
        for (term, note), measures in untested.items():
            ranked.append((-1 if term == first and cannot_answer else 4, self._untested(term, note, measures)))
        return [sentence for _, sentence in sorted(ranked, key=lambda pair: pair[0])]


def findings(analysis: StudyAnalysis) -> list[str]:
    if analysis.models:
        return _Writer(analysis).sentences()
    sentences = ["No groups were compared."]
    for measure in analysis.primary:
        if len(values := analysis.animals_values(measure, [])):
            spread = f"{_amount(values.min(), measure)} to {_amount(values.max(), measure)} in {len(values):,} animals"
            spread = f" (from {spread})" if len(values) > 1 else ""
            sentences.append(f"{measure.title} was {_amount(values.mean(), measure)} on average{spread}.")
    return sentences
