"""Rejecting calls by limits on their score, frequency and duration."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from usvnet._util.text import counted
from usvnet.corrections.actions import Edit, patching
from usvnet.corrections.boxes import LOWEST_TOP_HZ, finite_number
from usvnet.corrections.editor import Change
from usvnet.errors import UsageError
from usvnet.store.applying import REJECTED
from usvnet.store.corrected import CorrectedRun
from usvnet.store.rejection_rule import RULE_COLUMNS, RejectionRule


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


def checked_rule(given: RejectionRule) -> RejectionRule:
    if not (limits := {name: finite_number(limit, name) for name, limit in given.limits.items()}):
        raise UsageError("Give a limit on the score, the frequency or the duration.")
    for name, limit in limits.items():
        if name.endswith("_hz") and limit < LOWEST_TOP_HZ:
            raise UsageError(f"Give the frequency in hertz, such as 30000 for 30 kHz, not {limit:g}.")
        if name.endswith("_ms") and limit <= 0:
            raise UsageError(f"A duration must be over 0 ms, not {limit:g}.")
        if limit > limits.get(other := name.replace("_under", "_over"), np.inf):
            raise UsageError(f"With {name} above {other}, every call would be rejected. Swap them.")
    return RejectionRule(**limits)


def plan_rejection(
    now: CorrectedRun, rule: RejectionRule, files: Iterable[str] | None, include_reviewed: bool, dry_run: bool
) -> tuple[Edit, Rejection]:
    files = list(now.detected.basis_of_file) if files is None else list(files)
    states = now.states
    kept = states.kept(now.rows_of_files(files))
    values = states.table(kept, RULE_COLUMNS)
    if rule.score_under is not None and len(values) and values.score.isna().all():
        raise UsageError("These calls have no score. Reject them by frequency or duration.")
    broken = kept[rule.is_broken_by(values)]
    is_spared = ~states.is_untouched(broken) & (not include_reviewed)
    taken = broken[~is_spared]
    rows = {"n_calls": kept, "n_rejected": taken, "n_spared": broken[is_spared]}
    counts = pd.DataFrame({name: states.count_by_file(own) for name, own in rows.items()})
    counts = counts[counts.index.isin(files)].rename_axis("file").reset_index()

    calls, touched = states.table(taken, ["call_id", "file"]), counts.file[counts.n_rejected > 0].tolist()
    description = (
        f"{'Would reject' if dry_run else 'Rejected'} {counted(len(taken), 'call')} of {len(kept):,}, in "
        f"{counted(len(touched), 'recording')}, for {rule}"
    )
    if n_spared := int(is_spared.sum()):
        description += f", sparing {n_spared:,} that you reviewed or labelled"
    patches = {} if dry_run else patching(calls, {"verdict": REJECTED, "rule": rule.limits})
    return Edit(description, patches), Rejection(description, calls.call_id.tolist(), touched, counts)
