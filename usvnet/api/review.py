"""Correcting a run's calls."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from usvnet._util.files import AnyPath
from usvnet.api.keywords import Labels
from usvnet.corrections import actions, queries
from usvnet.corrections.actions import Edit
from usvnet.corrections.editor import Change, Editor
from usvnet.corrections.rules import Rejection, checked_rule, plan_rejection
from usvnet.errors import UsageError
from usvnet.measure.shapes import SHAPES
from usvnet.self_check.results import check_columns
from usvnet.settings import LabelSettings, validated
from usvnet.store.applying import ACCEPTED, REJECTED
from usvnet.store.call_types import has_new_labels
from usvnet.store.corrected import CorrectedRun
from usvnet.store.folder import CONTOURS, MASKS
from usvnet.store.journal import REDO, UNDO
from usvnet.store.rejection_rule import RejectionRule
from usvnet.store.run_store import RunStore

if TYPE_CHECKING:
    from usvnet.repertoire.call_types.predictor import TypePredictor


class Review:
    """A run's calls as corrected so far, and the actions that correct them, as in `usvnet serve`.

    `Run.review` gives it. Each action is on the disk when it returns, and one `undo` takes it back, however many calls
    and recordings it touched. An action that makes no sense raises UsageError and changes nothing. Threads may share a
    review, and it follows what other programs do to the run.

    A call that is moved, split, merged or given a band gets `review == "edited"`, and one that you add stays `added`,
    with no `score`. Split and merged calls get new ids, and the highest score of those they replace. A call lasts from
    1 ms to 120 s. A burst keeps its id for as long as it holds the same calls.

    Later steps become outdated once a call's presence, edges, band or shape changes. Accepting outdates none, and a
    label only those that used the types.

    Attributes:
        shapes: The labels that also set a call's `shape`.

    Example:
        >>> review = usvnet.open_run("reviewed").review()
        >>> review.reject(review.select(sort="score")[:2]).description
        'Rejected 2 calls'
        >>> review.undo().description
        'Undone: Rejected 2 calls'
    """

    shapes: tuple[str, ...] = SHAPES

    def __init__(self, editor: Editor, noise_labels: Labels, call_labels: Labels) -> None:
        given = validated(LabelSettings, {"noise_labels": noise_labels, "call_labels": call_labels}, "a review")
        self._editor, settings = editor, editor.now().detected.manifest["settings"]
        self._labels = LabelSettings(
            noise_labels=(*given.noise_labels, *settings.get("noise_labels", ())),
            call_labels=(*given.call_labels, *settings.get("call_labels", ())),
        )

    def _store(self) -> RunStore:
        return RunStore.at(self._editor.now())

    @property
    def revision(self) -> int:
        """A number that rises with each action, undo and redo, by whomever, and when the run is written again.

        Example:
            >>> usvnet.open_run("results").review().revision
            0
        """
        return self._editor.revision

    @property
    def can_undo(self) -> bool:
        """Whether there is an action to undo.

        Example:
            >>> usvnet.open_run("results").review().can_undo
            False
        """
        now = self._editor.now()
        return now.latest(now.history.done) is not None

    @property
    def can_redo(self) -> bool:
        """Whether the last thing done was an undo.

        Example:
            >>> usvnet.open_run("results").review().can_redo
            False
        """
        now = self._editor.now()
        return now.latest(now.history.undone) is not None

    @property
    def set_aside(self) -> str | None:
        """A sentence if some corrections no longer fit the run's recordings or settings, and so are not applied.

        Example:
            >>> usvnet.open_run("results").review().set_aside is None
            True
        """
        return self._editor.now().set_aside

    @property
    def uneven_rules(self) -> str | None:
        """A sentence if a rule has rejected calls in some recordings but not yet in others, as when more were added.

        Example:
            >>> usvnet.open_run("results").review().uneven_rules is None
            True
        """
        return self._editor.now().uneven_rules

    @property
    def labels(self) -> list[str]:
        """An import's labels by name, then those given in the review by first use, even if they were undone.

        Example:
            >>> usvnet.open_run("reviewed").review().labels[:2]
            ['brief', 'long']
        """
        now = self._editor.now()
        return list(dict.fromkeys([*now.detected.labels, *now.history.labels]))

    def files(self) -> pd.DataFrame:
        """How far the review of each recording has got.

        Returns:
            The columns of `Run.files`, and counts of calls: `n_unreviewed`; `n_reviewed`, which a person has judged;
            `n_rejected`, which are among those; and `n_rejected_by_rule`, which are in neither. Then `check_verdict`
            and `check_reason`, which are empty unless `usvnet.check` has been run.

        Example:
            >>> files = usvnet.open_run("results").review().files()
            >>> list(files.n_reviewed / (files.n_reviewed + files.n_unreviewed)) == [0, 0, 0, 0]
            True
        """
        now = self._editor.now()
        return queries.review_progress(now).assign(**check_columns(RunStore.at(now), now.files.file))

    def calls(
        self,
        file: str | None = None,
        *,
        ids: Iterable[str] | None = None,
        columns: Sequence[str] | None = None,
        rejected: bool = False,
    ) -> pd.DataFrame:
        """The calls of the run or of one recording, in order of time; or some chosen calls.

        Args:
            file: A name from `files`.
            ids: In place of `file`: these calls in this order, rejected or not.
            columns: By default those of `Run.calls`, with `review` and `label`. In a large run it is much quicker to
                name a few, other than `burst_id`. These can be named too: `rule`, the words of the rule that rejected
                the call; `band_low_hz` and `band_high_hz`, of a box that was drawn round it; `type`,
                `type_probability`, `type_source` and `type_is_unsure`, as in `Run.types`; and, as their steps last
                gave them even if outdated, `cluster`, `cluster_name`, `cluster_group`, `map_x`, `map_y` and `caller`.
            rejected: List the rejected calls too.

        Returns:
            One row per call.

        Example:
            >>> review = usvnet.open_run("results").review()
            >>> list(review.calls("mutant-1.wav", columns=["start_s", "review", "cluster"]).columns)
            ['start_s', 'review', 'cluster']
        """
        if file is not None and ids is not None:
            raise UsageError("Give a file or some ids, not both.")
        now = self._editor.now()
        rows = now.rows_of_files(file) if ids is None else now.rows_of_calls(ids)
        return queries.call_table(now, rows if rejected or ids is not None else now.states.kept(rows), columns)

    def select(
        self,
        *,
        where: Mapping[str, Any] | None = None,
        ranges: queries.Ranges | None = None,
        sort: str | Sequence[str] = (),
        descending: bool | Sequence[bool] = False,
        seed: int | None = None,
    ) -> list[str]:
        """Choose calls across recordings, by any column that `calls` can give.

        Args:
            where: For each column, the value that a call must have, or a list of such values. Rejected calls are left
                out unless `review` or `rule` is among the columns.
            ranges: For each column, its lowest and highest value, which are included. None sets no limit.
            sort: A column to sort by, or several. Missing values come last. By default, file and time.
            descending: For all of `sort`, or for each.
            seed: Shuffle the calls, or with `sort` those that are equal. Corrections leave that order as it is.

        Returns:
            The ids of the calls, for `calls` or for an action.

        Example:
            >>> review = usvnet.open_run("results").review()
            >>> ids = review.select(where={"review": ""}, ranges={"duration_ms": (20, None)}, seed=1)
            >>> bool(review.calls(ids=ids[:10]).duration_ms.min() >= 20)
            True
        """
        now, sort = self._editor.now(), [sort] if isinstance(sort, str) else list(sort)
        descending = list(descending) if isinstance(descending, Sequence) else [descending] * len(sort)
        if len(descending) != len(sort):
            raise UsageError("Give `descending` once, or once for each column of `sort`.")
        rows = queries.selected_rows(now, where or {}, ranges or {}, sort, descending, seed)
        return list(now.states.table(rows, ["call_id"]).call_id.tolist())

    def bursts(self, file: str | None = None) -> pd.DataFrame:
        """The bursts, found anew among the calls as they are now.

        Args:
            file: Only those of this recording.

        Returns:
            The columns of `Run.bursts`.

        Example:
            >>> set(usvnet.open_run("results").review().bursts("mutant-1.wav").file)
            {'mutant-1.wav'}
        """
        return self._editor.now().tables(file).bursts.copy()

    def contours(self, ids: Iterable[str]) -> pd.DataFrame:
        """The contours of some calls, without reading the others'.

        Args:
            ids: The calls, rejected or not.

        Returns:
            The columns of `Run.contours`, in the order of `ids`.

        Example:
            >>> review = usvnet.open_run("results").review()
            >>> review.contours(review.select()[:2]).call_id.nunique()
            2
        """
        return self._editor.now().points(CONTOURS, ids)

    def masks(self, ids: Iterable[str]) -> pd.DataFrame:
        """The masks of some calls, without reading the others'.

        Args:
            ids: The calls, rejected or not.

        Returns:
            The columns of `Run.masks`, in the order of `ids`.

        Example:
            >>> review = usvnet.open_run("results").review()
            >>> review.masks(review.select()[:2]).call_id.nunique()
            2
        """
        return self._editor.now().points(MASKS, ids)

    def accept(self, ids: Iterable[str]) -> Change:
        """Mark calls as checked, or bring rejected ones back.

        Args:
            ids: Any calls of any recordings.

        Returns:
            What was done.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.accept(review.select()[:2]).description
            'Accepted 2 calls'
        """
        return self._editor.do(lambda now: actions.set_verdict(now, ids, ACCEPTED))

    def reject(self, ids: Iterable[str]) -> Change:
        """Take calls out of every table, as a person's own judgement.

        Args:
            ids: Any calls of any recordings.

        Returns:
            What was done.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> change = review.reject(review.select()[-1:])
            >>> list(review.calls(ids=change.call_ids).review)
            ['rejected']
        """
        return self._editor.do(lambda now: actions.set_verdict(now, ids, REJECTED))

    def reject_by_rule(
        self,
        *,
        score_under: float | None = None,
        freq_under_hz: float | None = None,
        freq_over_hz: float | None = None,
        duration_under_ms: float | None = None,
        duration_over_ms: float | None = None,
        files: Iterable[str] | None = None,
        include_reviewed: bool = False,
        dry_run: bool = False,
    ) -> Rejection:
        """Reject every call that breaks any one of some limits. A call that lies on a limit, or lacks the value, stays.

        These calls do not count as reviewed, fine-tuning does not learn from them, and the methods paragraph gives the
        rule.

        Args:
            score_under: The lowest `score` to keep.
            freq_under_hz, freq_over_hz: The lowest and the highest `mean_freq_hz` to keep.
            duration_under_ms, duration_over_ms: The shortest and the longest call to keep.
            files: Only in these recordings.
            include_reviewed: Also reject calls that a person has accepted, edited, added or labelled in the review.
                A label from an import never spares a call.
            dry_run: Only say what would be rejected.

        Returns:
            The calls that are rejected, and counts by recording.

        Example:
            >>> usvnet.open_run("results").review().reject_by_rule(duration_over_ms=900, dry_run=True).description
            'Would reject 0 calls of ..., in 0 recordings, for a duration over 900 ms'
        """
        rule = checked_rule(
            RejectionRule(score_under, freq_under_hz, freq_over_hz, duration_under_ms, duration_over_ms)
        )
        files, planned = [files] if isinstance(files, str) else files, []

        def plan(now: CorrectedRun) -> Edit:
            edit, rejection = plan_rejection(now, rule, files, include_reviewed, dry_run)
            planned.append(rejection)
            return edit

        if dry_run:
            plan(self._editor.now())
        else:
            self._editor.do(plan)
        return planned[0]

    def relabel(self, ids: Iterable[str], label: str, keep_shape: bool = False) -> Change:
        """Name calls. The label is also their type.

        A label has up to 100 characters. A shape that was set this way outlasts a later label and a move, but not a
        split or a merge. A label that names one of the run's predicted types leaves `shape` alone. Another label brings
        back a call that a noise label rejected, and so does accepting it, which clears the label.

        Args:
            ids: Any calls of any recordings.
            label: One of `shapes` also sets `shape`, an empty one clears both, and one that means noise rejects them.
            keep_shape: Leave `shape` alone. Some types are named like shapes, but defined otherwise.

        Returns:
            What was done.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.relabel(review.select()[:2], "long").description
            'Labelled 2 calls "long"'
        """
        return self._editor.do(lambda now: actions.relabel(now, ids, label, self._labels, keep_shape))

    def move(self, id: str, start_s: float, end_s: float) -> Change:
        """Give a call other edges, and measure it again from the audio.

        Args:
            id: The call, which keeps its id.
            start_s, end_s: Its new edges.

        Returns:
            What was done.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> call = review.calls().iloc[0]
            >>> review.move(call.call_id, call.start_s, call.end_s + 0.002).description
            'Moved a call to ...'
        """
        return self._editor.do(lambda now: actions.move(now, id, start_s, end_s))

    def set_band(self, id: str, low_freq_hz: float, high_freq_hz: float) -> Change:
        """Trace a call again between two frequencies.

        The contour is limited to the band, with 1.5 kHz to spare; harmonics above it still count. The band stays
        through later edits, unless the call is merged with one that has none. The call's embedding ignores it.

        Args:
            id: The call, which keeps its id and its times.
            low_freq_hz, high_freq_hz: The band.

        Returns:
            What was done.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.set_band(review.select()[0], 40_000, 90_000).description
            'Traced the call at ... s again, from 40.0 to 90.0 kHz'
        """
        return self._editor.do(lambda now: actions.set_band(now, id, low_freq_hz, high_freq_hz))

    def split(self, id: str, at_s: float) -> Change:
        """Replace a call by two new ones.

        Args:
            id: The call.
            at_s: Where the first ends and the second starts.

        Returns:
            What was done, with the new ids.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> call = review.calls().nlargest(1, "duration_ms").iloc[0]
            >>> len(review.split(call.call_id, call.start_s + 0.01).call_ids)
            2
        """
        return self._editor.do(lambda now: actions.split(now, id, at_s))

    def merge(self, ids: Iterable[str]) -> Change:
        """Replace calls by a new one, from the first start to the last end.

        Args:
            ids: Two or more calls of one recording, with no other between them.

        Returns:
            What was done, with the new id.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> len(review.merge(review.select()[4:6]).call_ids)
            1
        """
        return self._editor.do(lambda now: actions.merge(now, ids))

    def add(
        self,
        file: str,
        start_s: float,
        end_s: float,
        low_freq_hz: float | None = None,
        high_freq_hz: float | None = None,
        channel: int | None = None,
    ) -> Change:
        """Add a call that was missed, and measure it from the audio.

        Args:
            file: Its recording.
            start_s, end_s: Its edges.
            low_freq_hz, high_freq_hz: Trace its contour only between these.
            channel: By default the one that shows most of it.

        Returns:
            What was done, with the new id.

        Example:
            >>> usvnet.open_run("reviewed").review().add("mouse.wav", 0.01, 0.03).description
            'Added a call at 0.010 s...'
        """
        edges_s, box_hz = (start_s, end_s), (low_freq_hz, high_freq_hz)
        return self._editor.do(lambda now: actions.add(now, file, edges_s, box_hz, channel))

    def undo(self) -> Change:
        """Take back the last action, whoever made it and whenever.

        Returns:
            What was undone.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> _ = review.reject(review.select()[:5])
            >>> review.undo().description
            'Undone: Rejected 5 calls'
        """
        return self._editor.step(UNDO)

    def redo(self) -> Change:
        """Repeat the action that was undone last.

        Returns:
            What was redone.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> _ = review.accept(review.select()[:5]), review.undo()
            >>> review.redo().description
            'Redone: Accepted 5 calls'
        """
        return self._editor.step(REDO)

    @cached_property
    def _predictor(self) -> "TypePredictor":
        # Imported here, as a review without types can do without numba and torch.
        from usvnet.repertoire.call_types.predictor import TypePredictor

        return TypePredictor()

    def learn_types(self, out: AnyPath | None) -> None:
        """Learn the labels and type every call, as `train_types` and then `classify` would.

        A review measures each call only once for this, so it is quick to repeat after further labels.

        Args:
            out: The checkpoint to write, which replaces any earlier one. With None the calls are only measured, which
                needs no labels yet.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.learn_types("reviewed/types.pt")
            >>> sorted(set(review.calls(columns=["type"])["type"]))
            ['brief', 'long']
        """
        if out is None:
            self._predictor.prepare(self._store())
        else:
            self._predictor.learn(self._store(), Path(out))

    def update_types(self) -> None:
        """Type the calls that were added or edited since the others were typed, in the same way.

        It does nothing if the run has no types, or if they came from a checkpoint that is not in the run's folder.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.update_types()
        """
        self._predictor.type_changed_calls(self._store())

    @property
    def has_new_labels(self) -> bool:
        """Whether the types came from `learn_types`, and the labels have changed since.

        Example:
            >>> usvnet.open_run("results").review().has_new_labels
            False
        """
        return has_new_labels(self._store())
