"""Whether two groups put their calls in a different order, beyond what follows from their use of types.

One pattern of transitions is fitted to all animals, each with its own usage. What is left over, the residuals, is
then compared between the groups. Usage may act on a pattern by multiplying its probabilities or by adding to them,
and neither is known to be right, so a difference has to show under both.

Either alone takes the other for a difference in a quarter or more of simulated studies. Asking for both makes the test
cautious. Single transitions are tested only if expected 15 times in each group, and count only if the order differs.

Entropies are measured on stretches as long as the quietest animal's and corrected by a block jackknife, so that any
bias left is much the same for all. That fails if one group's bursts are over twice as long, and then no test is made.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from usvnet._util.arrays import Doubles, Flags, Integers

FEWEST_UNITS = 3
_N_ROUNDS, _N_FLIPS = 60, 4999
# Past about this many transitions, animals differ by more than their sampling error, and so weigh alike.
_PLENTY = 200
# A single transition is tested if each group is expected to make it this often.
_FEWEST_EXPECTED = 15


def _ratio(above: Doubles, below: Doubles) -> Doubles:
    return np.divide(above, below, out=np.zeros(np.broadcast_shapes(above.shape, below.shape)), where=below > 0)


def expected_if_multiplied(counts: Doubles) -> Doubles:
    """The same odds ratios in every animal: a log-linear model, by iterative proportional fitting."""
    fitted = np.ones_like(counts)
    for _ in range(_N_ROUNDS):
        for axis in (0, 1, 2):
            fitted *= _ratio(counts.sum(axis, keepdims=True), fitted.sum(axis, keepdims=True))
    return fitted


def expected_if_added(counts: Doubles) -> Doubles:
    """The chance of a next type is a term for the transition plus one for the animal, by least squares."""
    n_from, fitted = counts.sum(axis=2, keepdims=True), np.zeros_like(counts)
    for _ in range(_N_ROUNDS):
        for axis in (0, 1):
            fitted += n_from * _ratio((counts - fitted).sum(axis, keepdims=True), n_from.sum(axis, keepdims=True))
    return fitted


@dataclass(frozen=True)
class AnimalUnits:
    """For each animal: its independent unit (its litter, or itself), and whether it is in the second group."""

    unit: Integers
    is_second: Flags

    def means(self, values: Doubles) -> tuple[Doubles, Flags]:
        """`[group, unit, column]` from `[animal, column]`, zero where a unit is not in a group; and where it is."""
        is_member = (self.unit == np.unique(self.unit)[:, None]) & (self.is_second == [[[False]], [[True]]])
        n_members = is_member.sum(axis=2, keepdims=True)
        return is_member / np.maximum(n_members, 1) @ values, n_members[..., 0] > 0

    @property
    def sizes(self) -> tuple[int, int]:
        return len(set(self.unit[~self.is_second])), len(set(self.unit[self.is_second]))


def difference_of_means(values: Doubles, units: AnimalUnits) -> pd.DataFrame:
    """For each column, the second group less the first: `estimate, ci_low, ci_high, p`.

    This is Welch's t test on the units' means, or the paired t test if every unit is in both groups.
    """
    means, is_in = units.means(values)
    n = is_in.sum(axis=1)[:, None]
    centres = means.sum(axis=1) / n
    errors = (means - centres[:, None]) * is_in[..., None] / np.sqrt(n * (n - 1))[..., None]
    variance, estimate = ((errors[1] - errors[0]) ** 2).sum(axis=0), centres[1] - centres[0]
    variance[variance < 1e-24] = np.nan
    is_paired = is_in.all(axis=0).any()
    df = n.min() - 1 if is_paired else variance**2 / ((errors**2).sum(axis=1) ** 2 / (n - 1) + 1e-300).sum(axis=0)
    reach, p = stats.t.ppf(0.975, df) * np.sqrt(variance), 2 * stats.t.sf(np.abs(estimate) / np.sqrt(variance), df)
    return pd.DataFrame({"estimate": estimate, "ci_low": estimate - reach, "ci_high": estimate + reach, "p": p})


def _sign_flip_p(residuals: Doubles, units: AnimalUnits, rng: np.random.Generator) -> float:
    """Do residuals agree more within the groups than between them? After Chen and Qin (2010).

    No unit is compared with itself, so a group whose few calls make it noisy does not stand out. For the same reason
    the null distribution flips each unit's sign, and does not swap units between the groups.
    """
    means, is_in = units.means(residuals)
    n_units = is_in.shape[1]
    others, agreement = 1 - np.eye(n_units), np.zeros((n_units, n_units))
    for first, second, weight in ((0, 0, 1), (1, 1, 1), (0, 1, -2)):
        agreement += weight * (means[first] @ means[second].T) * others / (is_in[first] @ others @ is_in[second])
    if 2 ** (n_units - 1) <= _N_FLIPS:
        signs = 1 - 2 * (np.arange(2 ** (n_units - 1))[:, None] >> np.arange(n_units) & 1)
    else:
        signs = np.vstack([np.ones(n_units), rng.choice([-1, 1], (_N_FLIPS, n_units))])
    flipped = ((signs @ agreement) * signs).sum(axis=1)
    return float(np.mean(flipped >= flipped[0] - 1e-12))


def compare_transitions(counts: Doubles, units: AnimalUnits, rng: np.random.Generator) -> tuple[float, pd.DataFrame]:
    """From `[animal, first type, second type]`: the p-value of all transitions together, and a row for each.

    A row's `estimate` is in shares of an animal's transitions. Its `p` is NaN if the transition is too rare.
    """
    n = counts.sum(axis=(1, 2))[:, None]
    usual = (counts.sum(axis=0).ravel() + 1) / n.sum()
    fits = [fit(counts).reshape(len(n), -1) for fit in (expected_if_multiplied, expected_if_added)]
    residuals = [counts.reshape(len(n), -1) - fitted for fitted in fits]
    p = max(_sign_flip_p(own / np.sqrt(n * (1 + n / _PLENTY) * usual), units, rng) for own in residuals)
    multiplied, added = (difference_of_means(own / n, units) for own in residuals)
    n_expected = np.minimum(fits[0][units.is_second].sum(axis=0), fits[0][~units.is_second].sum(axis=0))
    p_each = np.where(multiplied.estimate * added.estimate > 0, np.maximum(multiplied.p, added.p), 1)
    return p, multiplied[["estimate"]].assign(p=np.where(n_expected >= _FEWEST_EXPECTED, p_each, np.nan))
