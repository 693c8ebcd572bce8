"""Giving a run's calls their types, and learning types from runs' labels."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Floats, Integers
from usvnet._util.kernels import explain_compiling
from usvnet._util.progress import progress_bar
from usvnet.audio import fingerprint
from usvnet.errors import UsageError
from usvnet.repertoire.call_types.checkpoint import opened_type_model, save_type_model
from usvnet.repertoire.call_types.features import type_features
from usvnet.repertoire.call_types.learner import (
    MOST_LEARNED_TYPES,
    TypeModel,
    confusion_matrix,
    learn_types,
    type_scores,
)
from usvnet.repertoire.call_types.schemes import SCHEMES, scheme_probabilities
from usvnet.repertoire.call_types.traces import Traces, traces_in_parts
from usvnet.repertoire.embedding import embed_run
from usvnet.store import steps
from usvnet.store.call_types import (
    CALL_KEY,
    CLASSIFIED_CALLS,
    STEP,
    in_one_spelling,
    type_labels,
    with_labels,
)
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

_FEW_LABELS = 5


def _chosen_scheme(runs: Sequence[RunStore], scheme: str | None) -> str:
    usual = {"wright" if run.settings["preset"] == "rat" else "vocalmat" for run in runs}
    if scheme is None and len(usual) > 1:
        raise UsageError("Some of these runs are of rats and some of mice. Classify them apart, or give --scheme.")
    if scheme is not None and scheme not in SCHEMES:
        raise UsageError(f"There is no scheme {scheme!r}. Choose from {', '.join(SCHEMES)}.")
    return scheme or usual.pop()


def _usage(run: RunStore, table: pd.DataFrame, types: Sequence[str]) -> pd.DataFrame:
    """A row for each recording and type, so that a type that was not used shows as zero."""
    files = run.files.file[run.files.status == "ok"]
    rows = pd.MultiIndex.from_product([files, types], names=["file", "type"])
    counts = table.assign(file=run.calls.file).groupby(["file", "type"]).is_unsure.agg(n_calls="size", n_unsure="sum")
    counts = counts.reindex(rows, fill_value=0).reset_index()
    return counts.assign(share=(counts.n_calls / counts.groupby("file").n_calls.transform("sum")).round(4))


def likeliest_types(probabilities: Floats, types: Sequence[str]) -> tuple[Any, Doubles]:
    """Each call's type, which is empty if none fits at all, and its probability."""
    best = probabilities.max(axis=1)
    return np.where(best > 0, np.array(types, object)[probabilities.argmax(axis=1)], ""), best


def of_traced_calls(
    run: RunStore,
    work_out: Callable[[Integers, Traces], Floats],
    is_wanted: Flags | None = None,
    progress: bool = False,
) -> Floats:
    """A row for each of the run's calls, or of those wanted. `work_out` gets some rows of `run.calls` at a time."""
    wanted = np.arange(len(run.calls)) if is_wanted is None else np.flatnonzero(is_wanted)
    result = None
    with progress_bar(f"Measuring {len(wanted):,} call(s)", len(wanted), progress) as advance:
        for rows, traces in traces_in_parts(run, is_wanted):
            part = work_out(rows, traces)
            result = np.zeros((len(wanted), part.shape[1]), part.dtype) if result is None else result
            result[wanted.searchsorted(rows)] = part
            advance(len(rows))
    assert result is not None
    return result


def features_of(run: RunStore, embeddings: Floats, is_wanted: Flags) -> Floats:
    return of_traced_calls(
        run, lambda rows, traces: type_features(run.calls.iloc[rows], traces, embeddings[rows]), is_wanted
    )


def by_scheme(run: RunStore, scheme: str, is_wanted: Flags | None = None, progress: bool = False) -> Floats:
    """Probabilities `[call, type]`."""
    return of_traced_calls(run, lambda _, traces: scheme_probabilities(SCHEMES[scheme], traces), is_wanted, progress)


def by_model(
    run: RunStore, model: TypeModel, embeddings: Floats, is_wanted: Flags | None = None, progress: bool = False
) -> Floats:
    def predicted(rows: Integers, traces: Traces) -> Doubles:
        return model.probabilities(type_features(run.calls.iloc[rows], traces, embeddings[rows]))

    return of_traced_calls(run, predicted, is_wanted, progress)


def write_types(run: RunStore, predicted: Any, best: Doubles, settings: dict[str, Any], gallery: bool) -> pd.DataFrame:
    table = with_labels(run, predicted, best, settings)
    others = sorted(set(table["type"].unique()) - {"", *settings["types"]})
    if others:
        is_imported = run.settings["method"] == "import" and not settings["ignore_imported_labels"]
        log.warning(
            f"{run.path}: {table['type'].isin(others).sum():,} call(s) keep a label that is none of these types, such "
            f"as {others[0]!r}." + " To type them too, add --ignore-imported-labels." * is_imported
        )
    types = [*settings["types"], *others]
    with steps.writing_step(run, STEP, {steps.TYPES: table}, settings) as folder:
        run.calls[CALL_KEY].to_parquet(folder / CLASSIFIED_CALLS, index=False)
        _usage(run, table, types).to_csv(folder / "usage.csv", index=False)
        if gallery and (table["type"] != "").any():
            # Imported here, as matplotlib takes longer to load than a small run to classify.
            from usvnet._util.figures import save_figure
            from usvnet.repertoire.call_types.gallery import draw_type_gallery

            save_figure(draw_type_gallery(run, table, types), folder / "gallery", (".png",))
    return table


def classify_runs(
    runs: Sequence[RunStore],
    *,
    scheme: str | None = None,
    checkpoint: Path | None = None,
    ignore_imported_labels: bool = False,
    gallery: bool = True,
    device: str = "auto",
    progress: bool = True,
) -> list[pd.DataFrame]:
    """Write types.csv and classify/ into each run, and return each types.csv."""
    if scheme and checkpoint:
        raise UsageError("Give --scheme for published types or --checkpoint for your own, not both.")
    settings: dict[str, Any] = {"scheme": None, "ignore_imported_labels": ignore_imported_labels}
    tables = []
    explain_compiling()
    with ExitStack() as stack:
        if checkpoint:
            model, encoder = stack.enter_context(opened_type_model(checkpoint))
            settings |= {"checkpoint": checkpoint.name, "checkpoint_sha256": fingerprint(checkpoint)}
            settings["types"] = list(model.types)
            embeddings = [embed_run(run, encoder, device, progress) for run in runs]
        else:
            scheme = _chosen_scheme(runs, scheme)
            settings |= {"scheme": scheme, "source": SCHEMES[scheme].source, "types": list(SCHEMES[scheme].types)}
        # One bar at a time: of the runs, or else of the one run's calls.
        is_one = len(runs) == 1
        advance = stack.enter_context(
            progress_bar(f"Classifying {len(runs):,} run(s)", len(runs), progress and not is_one)
        )
        for index, run in enumerate(runs):
            if n_failed := int((run.files.status != "ok").sum()):
                log.warning(f"{run.path}: {n_failed:,} recording(s) failed and are left out. See files.csv.")
            if scheme:
                probabilities = by_scheme(run, scheme, progress=progress and is_one)
            else:
                probabilities = by_model(run, model, embeddings[index], progress=progress and is_one)
            tables.append(write_types(run, *likeliest_types(probabilities, settings["types"]), settings, gallery))
            advance(1)
    return tables


@dataclass(frozen=True)
class TypeTraining:
    """The result of `usvnet.train_types`. Each call is scored by a model that did not learn from it.

    Attributes:
        scores: For each `type`: `n_labels`, `precision`, `recall` and `f1`.
        confusion: Counts of calls, with a row for each label and a column for each predicted type.
        accuracy: The share of the labelled calls that got their label.
        n_labels: How many calls it learned from.
        held_out: `recordings` if whole recordings were left out in turn; `calls` if only one recording has labels.

    Example:
        >>> labelled = usvnet.import_calls("mouse-types.csv", "mouse.wav", "to-score")
        >>> training = usvnet.train_types(labelled, "scored-types.pt")
        >>> list(training.scores["type"]), training.held_out
        (['brief', 'long'], 'calls')
    """

    scores: pd.DataFrame
    confusion: pd.DataFrame
    accuracy: float
    n_labels: int
    held_out: str


def labelled_calls(runs: Sequence[RunStore], ignore_imported: bool = False) -> pd.DataFrame:
    """`run` and `row` say where each is. A call that is labelled in several runs counts once, as in the last."""
    tables = []
    for index, run in enumerate(runs):
        labels = type_labels(run, ignore_imported)
        calls = run.calls[["file", "channel", "start_s", "end_s"]].assign(label=labels, run=index)
        calls = calls.assign(row=np.arange(len(calls)))[calls.label != ""]
        tables.append(calls.assign(audio=[run.content_sha256(file) for file in calls.file]))
    calls = pd.concat(tables, ignore_index=True)
    last_run = calls.groupby(["audio", "channel", "start_s", "end_s"]).run.transform("max")
    calls = calls[calls.run == last_run].assign(label=lambda kept: in_one_spelling(kept.label))
    counts = calls.label.value_counts()
    if len(counts) < 2:
        found = f"only the label {counts.index[0]!r}" if len(counts) else "no label that names a type"
        raise UsageError(
            f"These calls have {found}. Label some calls of two or more types in `usvnet serve`, or bring labels in "
            "with `usvnet import`."
        )
    if len(counts) > MOST_LEARNED_TYPES:
        raise UsageError(
            f"These calls have {len(counts):,} different labels, and at most {MOST_LEARNED_TYPES} can be learned. "
            "If the labels are numbers or notes, import the column of types with --label-column."
        )
    if len(rare := counts.index[counts < _FEW_LABELS]):
        log.warning(f"Fewer than {_FEW_LABELS} calls have the label(s) {', '.join(map(repr, rare))}. Label more.")
    return calls


def train_on_runs(
    runs: Sequence[RunStore], out: Path, encoder: Path | None, seed: int, device: str, progress: bool
) -> TypeTraining:
    calls, features = labelled_calls(runs), []
    explain_compiling()
    for index, rows in calls.groupby("run").row:
        run = runs[index]
        features.append(features_of(run, embed_run(run, encoder, device, progress), run.calls.index.isin(rows)))
    recordings = pd.factorize(calls.audio)[0]
    with progress_bar(f"Learning from {len(calls):,} label(s)", 1, progress) as advance:
        model, held_out = learn_types(np.concatenate(features), calls.label, recordings, seed)
        advance(1)
    save_type_model(model, encoder, out)
    predicted = pd.Series(np.array(model.types, object)[held_out.argmax(axis=1)], calls.index)
    confusion = confusion_matrix(calls.label, predicted, model.types)
    accuracy = float((predicted == calls.label).mean())
    return TypeTraining(
        type_scores(confusion), confusion, accuracy, len(calls), "recordings" if recordings.max() else "calls"
    )
