"""Every measure of a study against its design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
import pandas as pd

from usvnet._util.arrays import Indices
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.stats.models.coding import CodedDesign, code_design
from usvnet.stats.models.design import ModelDesign, NotTestableError, Response
from usvnet.stats.models.fixed_effects import FixedEffects, without_lone_levels
from usvnet.stats.models.measure_model import MeasureModel
from usvnet.stats.models.responses import response_values
from usvnet.stats.models.tables import ResultRow, about_measure, contrast_rows, mean_rows, numbers_of_units, term_row
from usvnet.stats.models.wording import methods_paragraph
from usvnet.stats.significance import corrected

_EFFECT = {"estimate": float, "ci_low": float, "ci_high": float, "p": float, "p_corrected": float}
_TESTS = (
    {"measure": str, "term": str}
    | _EFFECT
    | dict.fromkeys(["family", "estimate_type", "comparison", "level", "reference", "unit", "test"], str)
    | dict.fromkeys(["statistic", "df_num", "df", "model_estimate", "model_se"], float)
    | {"tested_on": str, "n_recordings": int, "n_animals": int, "n_cages": int, "n_litters": int}
    | dict.fromkeys(["model", "formula", "note"], str)
)
_CONTRASTS = (
    dict.fromkeys(["measure", "term", "level", "reference", "by", "by_level", "comparison"], str)
    | _EFFECT
    | {"estimate_type": str, "unit": str, "df": float, "model_estimate": float, "model_se": float, "note": str}
)
_MEANS = {"mean": float, "ci_low": float, "ci_high": float, "unit": str, "df": float, "n_animals": int, "note": str}
_CORRECTIONS = {"primary": "holm", "exploratory": "fdr"}
_NO_ROWS = "No recording has a value."


@dataclass(frozen=True)
class ModelResults:
    """What `fit_models` finds. `COLUMN_MEANINGS` explains the columns.

    Attributes:
        tests: A row for each measure and term. One that cannot be tested has no numbers, and a `note`.
        contrasts: A factor's levels against each other, overall and at each level of another factor.
        means: The models' means with their intervals, for each main effect and interaction.
        notes: `measure, note`. The measure is empty for a note on the design.
        methods: Sentences for a paper's methods.
    """

    tests: pd.DataFrame
    contrasts: pd.DataFrame
    means: pd.DataFrame
    notes: pd.DataFrame
    methods: str


def _frame(rows: Sequence[ResultRow], columns: dict[str, type]) -> pd.DataFrame:
    blanks, dtypes = {str: "", float: np.nan, int: None}, {str: str, float: float, int: "Int64"}
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name, blanks[kind]) for row in rows], dtype=dtypes[kind])
            for name, kind in columns.items()
        }
    )


def _correct(rows: Sequence[ResultRow], family_of: Callable[[ResultRow], tuple]) -> None:
    """`family_of` gives the method, then whatever else tells the row's family from others."""
    families: dict[tuple, list[ResultRow]] = {}
    for row in rows:
        families.setdefault(family_of(row), []).append(row)
    for (method, *_), members in families.items():
        for row, p in zip(members, corrected([row.get("p", np.nan) for row in members], method), strict=True):
            row["p_corrected"] = p


def _terms(design: ModelDesign) -> list[tuple[str, ...]]:
    """Main effects, then interactions, then covariates."""
    crossings = [term for order in range(len(design.factors)) for term in combinations(design.factors, order + 1)]
    return [*crossings, *((name,) for name in design.covariates)]


def _design_notes(coded: CodedDesign, design: ModelDesign) -> list[str]:
    if not coded.complete.any():
        return [*coded.notes, "No recording has a value in every column of the design, so nothing is tested."]
    rows, notes = without_lone_levels(coded, np.flatnonzero(coded.complete))
    try:
        fixed = FixedEffects(coded, rows)
    except NotTestableError as error:
        return [*coded.notes, str(error)]
    for role in coded.units:
        if role not in fixed.units:
            notes.append(f"All recordings are of one {role}, so the results may not hold for others.")
    for term in _terms(design):
        try:
            notes.append(fixed.term_contrasts(term, np.zeros(fixed.cells.max() + 1, dtype=bool)).note)
        except NotTestableError as error:
            notes.append(str(error))
            continue
        if len(term) == 1 and term[0] in design.factors and (role := fixed.unit_of(term)) != "animal":
            notes.append(
                f"{term[0]} is confounded with {role}: all animals of a {role} share it. So it is tested against "
                f"the differences among the {counted(fixed.units[role].max() + 1, role)}."
            )
    return list(dict.fromkeys(filter(None, [*coded.notes, *notes])))


def design_notes(table: pd.DataFrame, design: ModelDesign) -> list[str]:
    """What a design cannot answer, and what else its user should know. No measure is needed.

    Args:
        table: A row for each recording, with the design's columns.
        design: Which columns those are.

    Returns:
        Sentences in plain words. None if all is well.

    Example:
        >>> table = pd.DataFrame({"Pup": range(8), "Litter": list("AAAABBBB"), "Genotype": ["WT"] * 4 + ["KO"] * 4})
        >>> design_notes(table, ModelDesign(("Genotype",), animal="Pup", litter="Litter"))[0][:52]
        'Genotype is not tested: it is confounded with litter'
    """
    return _design_notes(code_design(table, design), design)


def fit_models(
    table: pd.DataFrame,
    design: ModelDesign,
    responses: Sequence[Response],
    on_progress: Callable[[], object] | None = None,
) -> ModelResults:
    """Fit a mixed model to each measure, and test the design's factors, interactions and covariates.

    Args:
        table: A row for each recording, with the design's and the responses' columns.
        design: What is compared, and which recordings belong together.
        responses: The measures.
        on_progress: Called after each measure.

    Returns:
        Tests, follow-up contrasts, means, notes and a methods paragraph.

    Example:
        >>> table = pd.DataFrame({"Genotype": ["WT"] * 3 + ["KO"] * 3, "duration_ms": [30, 32, 34, 40, 42, 44]})
        >>> results = fit_models(table, ModelDesign(("Genotype",)), [Response("duration_ms", "continuous", "ms")])
        >>> results.tests[["comparison", "estimate", "p"]].round(4).values.tolist()
        [['KO - WT', 10.0, 0.0036]]
    """
    if len({response.column for response in responses}) < len(responses):
        raise UsageError("A measure is given twice.")
    coded = code_design(table, design)
    all_values = [response_values(table, own, coded) for own in sorted(responses, key=lambda own: not own.primary)]
    general = _design_notes(coded, design)
    notes = [{"note": note} for note in general]
    tests: list[ResultRow] = []
    contrasts: list[ResultRow] = []
    means: list[ResultRow] = []
    models = []

    # Most measures have values in the same rows.
    @lru_cache(maxsize=64)
    def fixed_effects(key: bytes) -> FixedEffects:
        return FixedEffects(coded, np.frombuffer(key, dtype=np.intp))

    def fixed_on(rows: Indices) -> FixedEffects:
        return fixed_effects(rows.tobytes())

    for values in all_values:
        rows, own_notes = np.flatnonzero(coded.complete & np.isfinite(values.values)), list(values.notes)
        try:
            if not len(rows):
                raise NotTestableError(_NO_ROWS)
            rows, left_out = without_lone_levels(coded, rows)
            model = MeasureModel(values, rows, fixed_on)
        except NotTestableError as error:
            results = {term: {"note": str(error)} for term in _terms(design)}
        else:
            results = {term: term_row(model, term) for term in _terms(design)}
            contrasts += contrast_rows(model, [term for term, row in results.items() if "p" in row])
            means += mean_rows(model, _terms(design))
            own_notes += [*left_out, *model.notes()]
            models.append(model)
        shared = about_measure(values) | numbers_of_units(coded, rows)
        for term, row in results.items():
            family = "primary" if values.response.primary and term[0] in design.factors else "exploratory"
            tests.append(shared | row | {"term": ":".join(term), "family": family})
        own_notes += [row["note"] for row in results.values() if "p" not in row]
        notes += [{"measure": shared["measure"], "note": own} for own in dict.fromkeys(own_notes) if own not in general]
        if on_progress is not None:
            on_progress()
    _correct(tests, lambda row: (_CORRECTIONS[row["family"]],))
    _correct(contrasts, lambda row: ("holm", row["measure"], row["term"], row.get("by")))
    groups = {f"{part}_{number + 1}": str for number in range(len(design.factors)) for part in ("factor", "level")}
    return ModelResults(
        _frame(tests, _TESTS),
        _frame(contrasts, _CONTRASTS),
        _frame(means, {"measure": str, "term": str} | groups | _MEANS),
        _frame(notes, {"measure": str, "note": str}),
        methods_paragraph(design, models, {row["family"] for row in tests if "p" in row}),
    )
