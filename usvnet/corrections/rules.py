"""Rejecting calls by limits on their score, frequency and duration."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags
from usvnet._util.text import counted
from usvnet.corrections.actions import Edit, patching
from usvnet.corrections.boxes import LOWEST_TOP_HZ, finite_number
from usvnet.corrections.editor import Change
from usvnet.errors import UsageError
from usvnet.store.applying import REJECTED
from usvnet.store.corrected import CorrectedRun

# For each limit: its column, and its words with a place for the number, which is divided by the last entry.
_LIMITS = {
    "score_under": ("score", "a score under {}", 1),
    "freq_under_hz": ("mean_freq_hz", "a mean frequency under {} kHz", 1000),
    "freq_over_hz": ("mean_freq_hz", "a mean frequency over {} kHz", 1000),
    "duration_under_ms": ("duration_ms", "a duration under {} ms", 1),
    "duration_over_ms": ("duration_ms", "a duration over {} ms", 1),
}


@dataclass(frozen=True, eq=False)
class Rejection(Change):
    """What `Review.reject_by_rule` rejected, or with `dry_run` would reject.

    Attributes:
        description: A sentence that says so.
        call_ids, files: The calls that are rejected, and their recordings.
        counts: A row for each recording that the rule was given: `file`, its `n_calls` before, `n_rejected`, and
            `n_spared`, the calls that break a limit but were reviewed or labelled.

    Example:
        >>> rejection = usvnet.open_run("results").review().reject_by_rule(duration_under_ms=20, dry_run=True)
        >>> list(rejection.counts.columns)
        ['file', 'n_calls', 'n_rejected', 'n_spared']
    """

    counts: pd.DataFrame = field(repr=False)


@dataclass(frozen=True)
class RejectionRule:
    """A call that breaks any one limit is rejected. One that lacks the value breaks none."""

    score_under: float | None = None
    freq_under_hz: float | None = None
    freq_over_hz: float | None = None
    duration_under_ms: float | None = None
    duration_over_ms: float | None = None

    def __post_init__(self) -> None:
        if not (limits := self._limits):
            raise UsageError("Give a limit on the score, the frequency or the duration.")
        for name, limit in limits.items():
            if name.endswith("_hz") and limit < LOWEST_TOP_HZ:
                raise UsageError(f"Give the frequency in hertz, such as 30000 for 30 kHz, not {limit:g}.")
            if name.endswith("_ms") and limit <= 0:
                raise UsageError(f"A duration must be over 0 ms, not {limit:g}.")
            if limit > limits.get(other := name.replace("_under", "_over"), np.inf):
                raise UsageError(f"With {name} above {other}, every call would be rejected. Swap them.")

    @property
    def _limits(self) -> dict[str, float]:
        given = {limit.name: getattr(self, limit.name) for limit in fields(self)}
        return {name: finite_number(value, name) for name, value in given.items() if value is not None}

    @property
    def words(self) -> str:
        limits = ((_LIMITS[name], limit) for name, limit in self._limits.items())
        return " or ".join(words.format(f"{limit / unit:.12g}") for (_, words, unit), limit in limits)

    def is_broken_by(self, calls: pd.DataFrame) -> Flags:
        is_broken = np.zeros(len(calls), bool)
        for name, limit in self._limits.items():
            values = calls[_LIMITS[name][0]].to_numpy(float)
            is_broken |= values < limit if "_under" in name else values > limit
        return is_broken


def plan_rejection(
    now: CorrectedRun, rule: RejectionRule, files: Iterable[str] | None, include_reviewed: bool, dry_run: bool
) -> tuple[Edit, Rejection]:
    files = list(now.detected.basis_of_file) if files is None else list(files)
    states = now.states
    kept = states.kept(now.rows_of_files(files))
    values = states.table(kept, list(dict.fromkeys(column for column, *_ in _LIMITS.values())))
    if rule.score_under is not None and len(values) and values.score.isna().all():
        raise UsageError("These calls have no score. Reject them by frequency or duration.")
    broken = kept[rule.is_broken_by(values)]
    is_spared = (~states.has_review(broken, "") | states.was_labelled(broken)) & (not include_reviewed)
    taken = broken[~is_spared]
    rows = {"n_calls": kept, "n_rejected": taken, "n_spared": broken[is_spared]}
    counts = pd.DataFrame({name: states.count_by_file(own) for name, own in rows.items()})
    counts = counts[counts.index.isin(files)].rename_axis("file").reset_index()

    calls, touched = states.table(taken, ["call_id", "file"]), counts.file[counts.n_rejected > 0].tolist()
    description = (
        f"{'Would reject' if dry_run else 'Rejected'} {counted(len(taken), 'call')} of {len(kept):,}, in "
        f"{counted(len(touched), 'recording')}, for {rule.words}"
    )
    if n_spared := int(is_spared.sum()):
        description += f", sparing {n_spared:,} that you reviewed or labelled"
    patches = {} if dry_run else patching(calls, {"verdict": REJECTED, "rule": rule.words})
    return Edit(description, patches), Rejection(description, calls.call_id.tolist(), touched, counts)
