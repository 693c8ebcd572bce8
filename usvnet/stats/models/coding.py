"""A design's columns as arrays of codes, and the mistakes that show in the sheet alone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.stats.models.design import ModelDesign
from usvnet.stats.models.levels import level_labels, ordered_levels

_INBORN = re.compile(r"(geno(type)?|sex|gender|strain)", re.IGNORECASE)
# A factor that changes in fewer of the animals recorded more than once is taken for a slip in the sheet.
_FEWEST_CHANGING = 0.25
_MOST_NAMED = 5


@dataclass(frozen=True)
class CodedColumn:
    """A column of labels, with each row's position in `levels`, or -1."""

    name: str
    levels: list[str]
    codes: Indices


@dataclass(frozen=True)
class CodedDesign:
    """A design and its table.

    Attributes:
        factors: By heading, what is compared.
        batches: By heading, the covariates that are not numbers.
        slopes: By heading, those that are.
        units: Those of `litter`, `cage` and `animal` that are known, in this order. The animal always is.
        complete: The rows that have a value in all of these.
        refused: By factor, why it cannot be tested.
        notes: What the user should know.
        names_animals: Whether a column names the animal. If not, each row is one.
        animals_share_names: Whether it takes the litter as well to tell one animal from another.
        intercepts_only: As in `ModelDesign`.
    """

    factors: dict[str, CodedColumn]
    batches: dict[str, CodedColumn]
    slopes: dict[str, Doubles]
    units: dict[str, CodedColumn]
    complete: Flags
    refused: dict[str, str]
    notes: list[str]
    names_animals: bool
    animals_share_names: bool
    intercepts_only: bool


def listed(names: Iterable[str]) -> str:
    """`a, b and c`, cut short if there are many."""
    shown = list(names)
    if len(shown) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(shown) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def crossed(*codes: Indices) -> Indices:
    """A code from 0 up for each combination that occurs."""
    combined = codes[0]
    for more in codes[1:]:
        combined = combined * (more.max(initial=0) + 1) + more
    return np.unique(combined, return_inverse=True)[1]


def n_distinct(counted_codes: Indices, within: Indices, n_groups: int = 0) -> Indices:
    """For each code of `within`, how many different codes of the other kind it has."""
    size = counted_codes.max(initial=0) + 1
    return np.bincount(np.unique(within * size + counted_codes) // size, minlength=n_groups)


def require_columns(table: pd.DataFrame, columns: Sequence[str]) -> None:
    headings = list(table.columns)
    for column in columns:
        if column not in headings:
            raise UsageError(f"There is no column {column!r}. The table has {', '.join(map(str, headings))}.")
        if headings.count(column) > 1:
            raise UsageError(f"The table has two columns named {column!r}. Rename one.")


def _coded(column: pd.Series, reference: str | None = None) -> CodedColumn:
    levels = ordered_levels(column, reference)
    positions = {level: at for at, level in enumerate(levels)}
    codes = np.array([positions.get(label, -1) for label in level_labels(column)], dtype=np.intp)
    return CodedColumn(str(column.name), levels, codes)


def _is_number(column: pd.Series) -> bool:
    """Whether a covariate has a slope. Numbers with a stray word among them are refused, not taken for labels."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return False
    labels = pd.Series([label for label in level_labels(column) if label], dtype=object)
    words = labels[pd.to_numeric(labels, errors="coerce").isna()]
    if 0 < len(words) < len(labels) / 2:
        raise UsageError(f"The covariate {column.name} has numbers, but also {words.iloc[0]!r}. Mend or empty it.")
    return words.empty


def _within_litters(animal: CodedColumn, litter: CodedColumn, complete: Flags, notes: list[str]) -> CodedColumn:
    """Tell apart the animals of different litters that have one name."""
    shared = np.flatnonzero(n_distinct(litter.codes[complete], animal.codes[complete]) > 1)
    if not len(shared):
        return animal
    notes.append(
        f"The same {animal.name} ({listed(animal.levels[at] for at in shared)}) is found in several litters. "
        "These are taken for different animals. If they are not, correct the litter."
    )
    pairs, codes = np.unique(np.column_stack([litter.codes, animal.codes])[complete], axis=0, return_inverse=True)
    all_codes = np.full(len(complete), -1)
    all_codes[complete] = codes.ravel()
    return CodedColumn(animal.name, [f"{animal.levels[a]} of {litter.levels[b]}" for b, a in pairs], all_codes)


def _why_inconsistent(factor: CodedColumn, animal: CodedColumn, complete: Flags) -> str:
    changing = np.flatnonzero(n_distinct(factor.codes[complete], animal.codes[complete]) > 1)
    n_repeated = (np.bincount(animal.codes[complete]) > 1).sum()
    if not len(changing) or (len(changing) >= _FEWEST_CHANGING * n_repeated and not _INBORN.fullmatch(factor.name)):
        return ""
    return (
        f"{factor.name} is not tested: it changes from one recording to another of the same animal "
        f"({listed(animal.levels[at] for at in changing)}), which looks like a slip. Correct the sheet, and give "
        "each animal a name of its own."
    )


def code_design(table: pd.DataFrame, design: ModelDesign) -> CodedDesign:
    require_columns(table, design.columns)
    factors = {name: _coded(table[name], design.references.get(name)) for name in design.factors}
    slopes = {
        name: pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for name in design.covariates
        if _is_number(table[name])
    }
    batches = {
        name: _coded(table[name], design.references.get(name)) for name in design.covariates if name not in slopes
    }
    roles = {"litter": design.litter, "cage": design.cage, "animal": design.animal}
    units = {role: _coded(table[name]) for role, name in roles.items() if name is not None}
    known = {column.name: column.codes >= 0 for column in (*factors.values(), *batches.values(), *units.values())}
    known |= {name: np.isfinite(values) for name, values in slopes.items()}
    complete = np.all(list(known.values()), axis=0)
    notes = [
        f"{name} is empty in {counted((~has).sum(), 'recording')}, which the statistics leave out."
        for name, has in known.items()
        if not has.all()
    ]
    as_named = units.get("animal")
    if as_named is None:
        units["animal"] = CodedColumn("recording", [str(row + 1) for row in range(len(table))], np.arange(len(table)))
        if "cage" not in units:
            notes.append("No column names the animal, so each recording is taken to be of another animal.")
    elif "litter" in units:
        units["animal"] = _within_litters(as_named, units["litter"], complete, notes)
    refused = {name: why for name in factors if (why := _why_inconsistent(factors[name], units["animal"], complete))}
    share_names = as_named is not None and as_named is not units["animal"]
    return CodedDesign(
        factors,
        batches,
        slopes,
        units,
        complete,
        refused,
        notes,
        as_named is not None,
        share_names,
        design.intercepts_only,
    )
