"""The fixed part of a model on some rows: a mean for each combination of levels, and what can be asked of those."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet._util.text import counted
from usvnet.stats.models.coding import CodedDesign, crossed, listed, n_distinct
from usvnet.stats.models.design import NotTestableError

MIN_PER_LEVEL = 2
# Units beyond one for each level: three against three is the least that is tested.
_MIN_SPARE_UNITS = 4
_MIN_DF = 2
_MOST_LEFT_OUT = 0.25
_MAX_CELLS = 400


class TermContrasts(NamedTuple):
    """Rows of weights on the coefficients, and what a reader should know of them."""

    weights: Doubles
    note: str = ""


def _null_space(matrix: Doubles) -> Doubles:
    sizes, axes = np.linalg.eigh(matrix.T @ matrix)
    return axes[:, sizes <= 1e-10 * max(sizes.max(initial=0), 1)]


def _centred_within(x: Doubles, groups: Indices) -> Doubles:
    sums = np.zeros((groups.max() + 1, x.shape[1]))
    np.add.at(sums, groups, x)
    return x - (sums / np.bincount(groups)[:, None])[groups]


def tested_unit(coded: CodedDesign, rows: Indices, codes: Indices) -> str:
    """The largest unit in which a factor is constant: what it was given to."""
    n_animals = len(np.unique(coded.units["animal"].codes[rows]))
    for role, unit in coded.units.items():
        n_levels = n_distinct(codes, unit.codes[rows])
        if n_levels.max() == 1 and 1 < np.count_nonzero(n_levels) < n_animals:
            return role
    return "animal"


def units_per_level(coded: CodedDesign, rows: Indices, name: str) -> tuple[str, Indices]:
    factor = coded.factors[name]
    role = tested_unit(coded, rows, factor.codes[rows])
    return role, n_distinct(coded.units[role].codes[rows], factor.codes[rows], len(factor.levels))


def _are_enough(sizes: Indices) -> bool:
    sizes = sizes[sizes >= MIN_PER_LEVEL]
    return len(sizes) > 1 and sizes.sum() - len(sizes) >= _MIN_SPARE_UNITS


def without_lone_levels(coded: CodedDesign, rows: Indices) -> tuple[Indices, list[str]]:
    """Leave out a level that has a single animal, cage or litter, if most are left and can be tested."""
    notes = []
    for name, factor in coded.factors.items():
        role, sizes = units_per_level(coded, rows, name)
        lone = np.flatnonzero(sizes == 1)
        if name not in coded.refused and _are_enough(sizes) and 0 < len(lone) <= _MOST_LEFT_OUT * sizes.sum():
            rows = rows[~np.isin(factor.codes[rows], lone)]
            notes.append(f"{name} {listed(factor.levels[at] for at in lone)}: left out, for having only one {role}.")
    return rows, notes


def _why_too_few(coded: CodedDesign, rows: Indices, name: str) -> str:
    role, sizes = units_per_level(coded, rows, name)
    present = {coded.factors[name].levels[at]: sizes[at] for at in np.flatnonzero(sizes)}
    if len(present) == 1:
        return f"{name} is not tested: it has only one level, {listed(present)}."
    if _are_enough(sizes):
        return ""
    numbers = listed(f"{level} has {counted(size, role)}" for level, size in present.items())
    cause = f"it is confounded with {role} (a whole {role} has one level), and " * (role != "animal")
    return f"{name} is not tested: {cause}there are too few {role}s. {numbers}; three in each group are enough."


class FixedEffects:
    """A mean for each combination of levels that occurs (a cell), plus the covariates.

    Attributes:
        x: The model matrix, of full rank.
        refused: By factor, why it is not tested. Such a factor is still allowed for, without interactions.
        factors: The others. They are the axes of `cells`.
        cells: Each cell's column in `x`, or -1.
        cell_of_row: Each row's column.
        additive: The covariates and refused factors that vary.
        tested_on: By factor and covariate, the unit that it was given to.
        units: Each row's litter, cage and animal, as far as there are several.
    """

    def __init__(self, coded: CodedDesign, rows: Indices) -> None:
        self.coded, self.rows = coded, rows
        self._sizes: dict[tuple[str, ...], Indices] = {}
        reasons = {name: coded.refused.get(name) or _why_too_few(coded, rows, name) for name in coded.factors}
        self.refused = {name: why for name, why in reasons.items() if why}
        self.factors = [name for name in coded.factors if name not in self.refused]
        self.codes = {name: column.codes[rows] for name, column in (coded.factors | coded.batches).items()}
        shape = [len(coded.factors[name].levels) for name in self.factors]
        flat = np.ravel_multi_index([self.codes[name] for name in self.factors], shape) if shape else 0 * rows
        occurring, self.cell_of_row = np.unique(flat, return_inverse=True)
        if len(occurring) > _MAX_CELLS:
            raise NotTestableError(
                f"{listed(self.factors)}: {len(occurring)} groups, and the limit is {_MAX_CELLS}. A measurement "
                "such as weight should be a covariate."
            )
        self.cells = np.full(shape, -1)
        self.cells.flat[occurring] = np.arange(len(occurring))
        self._build_matrix(len(occurring))
        numbers = {name: np.unique(values[rows], return_inverse=True)[1] for name, values in coded.slopes.items()}
        self.tested_on = {name: tested_unit(coded, rows, codes) for name, codes in (self.codes | numbers).items()}
        self.units = {role: own for role, unit in coded.units.items() if (own := crossed(unit.codes[rows])).any()}
        self._between = {role: _null_space(_centred_within(self.x, groups)) for role, groups in self.units.items()}

    def _build_matrix(self, n_cells: int) -> None:
        """Covariates are centred, so that a cell's mean holds at their average."""
        parts, self._spreads = {}, {}
        for name in (*self.refused, *self.coded.batches):
            if (codes := crossed(self.codes[name])).any():
                parts[name] = (np.eye(codes.max() + 1)[:, 1:] - 1 / (codes.max() + 1))[codes]
        for name, column in self.coded.slopes.items():
            if np.ptp(values := column[self.rows]):
                self._spreads[name] = values.std()
                parts[name] = ((values - values.mean()) / values.std())[:, None]
        self.additive = list(parts)
        self._owners = np.repeat(["", *parts], [n_cells, *(part.shape[1] for part in parts.values())])
        full = np.column_stack([np.eye(n_cells)[self.cell_of_row], *parts.values()])
        self._aliases = _null_space(full)
        self._kept = list(range(full.shape[1]))
        if self._aliases.size:
            self._kept = list(range(n_cells))
            for at in range(n_cells, full.shape[1]):
                if not _null_space(full[:, [*self._kept, at]]).size:
                    self._kept.append(at)
        self.x = full[:, self._kept]

    def spare_units(self, role: str) -> int:
        """The degrees of freedom that the fixed effects leave between litters, cages or animals."""
        return int(self.units[role].max() + 1 - self._between[role].shape[1])

    def is_between(self, weights: Doubles, role: str) -> bool:
        """Whether the contrasts need a comparison of one litter, cage or animal with another."""
        return bool((np.abs(weights @ self._between[role]) > 1e-6 * np.abs(weights).max()).any())

    def spare_groups(self, groups: Indices) -> int:
        return int(groups.max() + 1 - _null_space(_centred_within(self.x, groups)).shape[1])

    def unit_of(self, term: Sequence[str]) -> str:
        return next(role for role in self.coded.units if role in {self.tested_on[name] for name in term})

    def units_per_cell(self, term: Sequence[str], role: str) -> Indices:
        if (key := (role, *term)) not in self._sizes:
            shape = [len(self.coded.factors[name].levels) for name in term]
            flat = np.ravel_multi_index([self.codes[name] for name in term], shape)
            units = self.coded.units[role].codes[self.rows]
            self._sizes[key] = n_distinct(units, flat, int(np.prod(shape))).reshape(shape)
        return self._sizes[key]

    def _cells_of(self, term: Sequence[str]) -> Indices:
        """`cells`, with a row for each combination of the term's levels and a column for each of the other factors'."""
        for name in term:
            if name in self.refused:
                raise NotTestableError(self.refused[name])
        cells = np.moveaxis(self.cells, [self.factors.index(name) for name in term], range(len(term)))
        return cells.reshape(int(np.prod(cells.shape[: len(term)])), -1)

    def _averaged(self, weights: Doubles, cells: Indices) -> Doubles:
        """Weights on the rows of `cells`, spread equally over its columns."""
        spread = np.zeros((len(weights), len(self._owners)))
        spread[:, cells] = weights[:, :, None] / cells.shape[1]
        return spread

    def _checked(self, weights: Doubles, term: Sequence[str], is_mean: bool = False) -> Doubles:
        """The weights on the columns of `x`, if the design can estimate them."""
        label = ":".join(term)
        if (overlap := np.abs(weights @ self._aliases @ self._aliases.T).max(axis=0) > 1e-6).any():
            others = [name for name in dict.fromkeys(self._owners[overlap]) if name and name not in term]
            raise NotTestableError(f"{label} is not tested: it is confounded with {listed(others or self.factors)}.")
        weights = weights[:, self._kept]
        for role in self.units:
            if not is_mean and self.spare_units(role) < _MIN_DF and self.is_between(weights, role):
                raise NotTestableError(
                    f"{label} is not tested: it is confounded with {role}, and {self.units[role].max() + 1} {role}s "
                    "are too few for so many factors and covariates."
                )
        return weights

    def _confounded(self, term: Sequence[str]) -> NotTestableError:
        others = [name for name in self.factors if name not in term]
        culprits = [name for name in others if n_distinct(self.codes[term[0]], self.codes[name]).max() == 1]
        return NotTestableError(
            f"{':'.join(term)} is not tested: it is confounded with {listed(culprits or others)}, so their effects "
            "cannot be told apart."
        )

    def _covariate_contrasts(self, name: str) -> TermContrasts:
        if name not in self.additive:
            raise NotTestableError(f"{name} is not tested: it is the same in every recording.")
        weights = np.eye(len(self._owners))[self._owners == name] / self._spreads.get(name, 1)
        self._checked(weights * self._spreads.get(name, 1), [name])
        return TermContrasts(weights[:, self._kept])

    def term_contrasts(self, term: Sequence[str], uninformative: Flags) -> TermContrasts:
        """The type III hypothesis. With empty cells, that of the largest part of the design that has none.

        `uninformative` marks cells, such as silent ones, that say nothing when compared with each other.
        """
        if term[0] not in self.coded.factors:
            return self._covariate_contrasts(term[0])
        cells, role = self._cells_of(term), self.unit_of(term)
        sizes = self.units_per_cell(term, role)
        basis = reduce(np.kron, [np.eye(n)[1:] - np.eye(n)[0] for n in sizes.shape])
        enough = sizes.ravel() >= MIN_PER_LEVEL

        def among(chosen: Flags) -> Doubles:
            return basis if chosen.all() else _null_space(basis[:, ~chosen].T).T @ basis

        if not len(possible := among(enough)):
            raise NotTestableError(
                f"{':'.join(term)} is not tested: too many combinations of {listed(term)} have only one {role} or none."
            )
        filled = (cells >= 0) & enough[:, None]
        filled = filled & (filled & ~uninformative[cells]).any(axis=0)
        patterns = [enough]
        if not filled[enough].all():
            patterns = [*np.unique(filled.T, axis=0), filled[:, filled.any(axis=0)].all(axis=1) & enough]
        options = [(own, among(own), filled[own].all(axis=0)) for own in patterns]
        if not filled.any():
            raise NotTestableError(f"{':'.join(term)} is not tested: its groups have no such calls, or no others.")
        if not (options := [option for option in options if len(option[1]) and option[2].any()]):
            raise self._confounded(term)
        chosen, weights, columns = max(options, key=lambda option: option[0].sum() * option[2].sum())
        note = ""
        if len(weights) < len(possible) or (sizes == 1).any() or columns.sum() < (cells >= 0).any(axis=0).sum():
            note = f"{':'.join(term)} is tested on part of the design, because some groups are empty, silent or tiny."
        return TermContrasts(self._checked(self._averaged(weights[:, chosen], cells[chosen][:, columns]), term), note)

    def contrast(self, levels: Mapping[str, Sequence[int]], uninformative: Flags) -> Doubles:
        """A mean, a difference, or a difference of differences, averaged over the factors that are not named.

        Each factor has one level, at which it is held, or two: the reference and the level compared with it.
        """
        if not levels:
            return self._checked(self._averaged(np.ones((1, 1)), self.cells[self.cells >= 0][None]), [], True)[0]
        term = list(levels)
        is_mean = all(len(own) == 1 for own in levels.values())
        shape = [len(self.coded.factors[name].levels) for name in term]
        chosen = np.ravel_multi_index(np.ix_(*levels.values()), shape).ravel()
        cells = self._cells_of(term)[chosen]
        role = self.unit_of([name for name in term if is_mean or len(levels[name]) > 1])
        if self.units_per_cell(term, role).flat[chosen].min() < MIN_PER_LEVEL:
            raise NotTestableError(f"A group has only one {role}, or none.")
        columns = (cells >= 0).all(axis=0)
        if not columns.any():
            raise self._confounded(term)
        if not is_mean and not (columns := columns & ~uninformative[cells].all(axis=0)).any():
            raise NotTestableError("Neither group has any variation to compare.")
        signs = reduce(np.kron, [np.array([-1.0, 1.0])[-len(own) :] for own in levels.values()])
        return self._checked(self._averaged(signs[None], cells[:, columns]), term, is_mean)[0]
