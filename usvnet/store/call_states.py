"""Where every call stands after the corrections, as arrays. A further correction costs only its own recordings."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags, Indices
from usvnet.store.applying import REJECTED, REPLACED, followed_by, review_of, rule_of
from usvnet.store.detector_output import DetectorOutput
from usvnet.store.journal import CallPatch, Patches
from usvnet.store.rejection_rule import RejectionRule


class _State(NamedTuple):
    """None leaves the label or the shape that the call came with."""

    review: str = ""
    rule: RejectionRule | None = None
    label: str | None = None
    shape: str | None = None


_UNTOUCHED, _GONE = 0, 1


class CallStates:
    """The calls at one revision. It is never changed once made.

    A call is known by its row: first come the rows of calls.csv, and then the calls that were measured anew.

    Attributes:
        measured: The patches of those calls.
        rows: Of the calls that exist, rejected or not, in order of file and time.
    """

    def __init__(self, detected: DetectorOutput) -> None:
        self._detected, self._n_detected = detected, len(detected.calls)
        self._patches: Mapping[str, Patches] = {}
        self._code_of_state = {_State(): _UNTOUCHED, _State(REPLACED): _GONE}
        self._detected_codes = self._codes = np.zeros(self._n_detected, np.int32)
        self._measured_of_file: dict[str, Patches] = {}
        self.measured: Patches = {}
        self._measured_calls, self._measured_row = detected.calls[:0], dict[str, int]()
        self._file_numbers = detected.file_numbers
        self.rows = self._order = np.arange(self._n_detected)

    def updated(self, patches_of_file: Mapping[str, Patches]) -> Self:
        """With other corrections. A recording's are taken to be unchanged if they are the very same object."""
        files = [
            file
            for file in {*self._patches, *patches_of_file}
            if self._patches.get(file) is not patches_of_file.get(file)
        ]
        if not files:
            return self
        new = copy(self)
        new._patches, new._code_of_state = patches_of_file, dict(self._code_of_state)
        new._detected_codes, new._measured_of_file = self._detected_codes.copy(), dict(self._measured_of_file)
        # An action on many calls gives them all one patch.
        code_of_patch: dict[int, int] = {}
        for file in files:
            new._apply(file, code_of_patch)
        new.measured = {id: patch for _, own in sorted(new._measured_of_file.items()) for id, patch in own.items()}
        if list(new.measured) != list(self.measured) or any(
            patch["measured"] is not self.measured[id]["measured"] for id, patch in new.measured.items()
        ):
            new._place_measured()
        new._codes = np.append(new._detected_codes, np.fromiter(map(new._code, new.measured.values()), np.int32))
        new.rows = new._order[~new.has_review(new._order, REPLACED)]
        return new

    def _code(self, patch: CallPatch) -> int:
        state = _State(review_of(patch), rule_of(patch), patch.get("label"), patch.get("shape") or None)
        return self._code_of_state.setdefault(state, len(self._code_of_state))

    def _apply(self, file: str, code_of_patch: dict[int, int]) -> None:
        patches = self._patches.get(file, {})
        measured = {call_id: patch for call_id, patch in patches.items() if "measured" in patch}
        self._measured_of_file.pop(file, None)
        if measured:
            self._measured_of_file[file] = measured
        keys = list(map(id, patches.values()))
        for key, patch in dict(zip(keys, patches.values(), strict=True)).items():
            if key not in code_of_patch:
                code_of_patch[key] = _GONE if "measured" in patch else self._code(patch)
        rows, codes = self._detected.rows_of_calls(patches), np.fromiter(map(code_of_patch.get, keys), np.int32)
        self._detected_codes[self._detected.rows_of_file(file)] = _UNTOUCHED
        self._detected_codes[rows[rows >= 0]] = codes[rows >= 0]

    def _place_measured(self) -> None:
        detected, n_detected = self._detected, self._n_detected
        own = [patch["measured"]["row"] | {"call_id": id, "burst_id": ""} for id, patch in self.measured.items()]
        self._measured_calls = calls = followed_by(detected.calls[:0], pd.DataFrame(own))
        self._measured_row = {call_id: n_detected + place for place, call_id in enumerate(self.measured)}
        file_numbers = detected.file_names.get_indexer(calls.file)
        self._file_numbers = np.append(detected.file_numbers, file_numbers)
        self._order = np.arange(n_detected)
        if own:
            # Complex numbers sort by their real part first.
            places = np.append(detected.calls.start_s, calls.start_s) * 1j + self._file_numbers
            self._order = np.argsort(places, kind="stable")

    def has_review(self, rows: Indices, *reviews: str) -> Flags:
        return np.array([state.review in reviews for state in self._code_of_state])[self._codes[rows]]

    def is_rejected_by_rule(self, rows: Indices) -> Flags:
        return np.array([bool(state.rule) for state in self._code_of_state])[self._codes[rows]]

    def was_labelled(self, rows: Indices) -> Flags:
        """In a review, and not by an import."""
        return np.array([bool(state.label or state.shape) for state in self._code_of_state])[self._codes[rows]]

    def is_untouched(self, rows: Indices) -> Flags:
        """Neither judged nor labelled. A rule takes only such calls, unless it is told otherwise."""
        return self.has_review(rows, "") & ~self.was_labelled(rows)

    def count_by_rule(self) -> Counter[RejectionRule]:
        """How many calls each rule has rejected that nobody has judged since."""
        counts = Counter[RejectionRule]()
        for state, count in zip(self._code_of_state, np.bincount(self._codes[self.rows]).tolist(), strict=False):
            if state.rule and count:
                counts[state.rule] += count
        return counts

    def kept(self, rows: Indices) -> Indices:
        return rows[~self.has_review(rows, REJECTED)]

    def rows_of_files(self, files: Collection[str]) -> Indices:
        return self.rows[self._detected.file_names.isin(files)[self._file_numbers[self.rows]]]

    def rows_of_calls(self, call_ids: Sequence[str]) -> Indices:
        """-1 for a call that does not exist at this revision."""
        rows = self._detected.rows_of_calls(call_ids)
        if self._measured_row:
            rows = np.fromiter(map(self._measured_row.get, call_ids, rows.tolist()), np.intp)
        known = np.flatnonzero(rows >= 0)
        rows[known[self.has_review(rows[known], REPLACED)]] = -1
        return rows

    def in_order(self, rows: Indices) -> Indices:
        """Each once, by file and time."""
        is_chosen = np.zeros(len(self._codes), bool)
        is_chosen[rows] = True
        return self.rows[is_chosen[self.rows]]

    def count_by_file(self, rows: Indices) -> pd.Series:
        names = self._detected.file_names
        return pd.Series(np.bincount(self._file_numbers[rows], minlength=len(names)), names)

    def table(self, rows: Indices, columns: Sequence[str]) -> pd.DataFrame:
        """Columns of calls.csv, or `review`, `label` and `rule`. `burst_id` is as it was before the corrections."""
        calls, is_measured = self._detected.calls, rows >= self._n_detected
        own = [name for name in columns if name in calls]
        table = calls[own].take(rows[~is_measured])
        if is_measured.any():
            measured = self._measured_calls[own].take(rows[is_measured] - self._n_detected)
            places = np.where(is_measured, len(table) + is_measured.cumsum(), (~is_measured).cumsum()) - 1
            table = pd.concat([table, measured]).take(places) if len(table) else measured
        table, codes = table.reset_index(drop=True), self._codes[rows]
        for name in set(_State._fields).intersection(columns):
            values = [getattr(state, name) for state in self._code_of_state]
            texts = pd.Series([str(value or "") for value in values], dtype=calls.file.dtype).take(codes)
            texts = texts.set_axis(table.index)
            is_set = np.array([value is not None for value in values])[codes]
            table[name] = table[name].mask(is_set, texts) if name in table else texts
        return table[list(columns)]
