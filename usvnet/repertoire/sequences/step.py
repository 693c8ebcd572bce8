"""The `sequences` step: from runs to a folder of tables and figures."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from usvnet.errors import UsageError
from usvnet.measure.shapes import SHAPES
from usvnet.repertoire.sequences.analysis import SequenceResults, analyse_sequences
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.call_types import read_types, type_names, types_differ, types_version
from usvnet.store.earlier_results import files_to_replace
from usvnet.store.joined import shared_repertoire
from usvnet.store.replacing import files_within, replacing
from usvnet.store.run_store import RunStore
from usvnet.version import __version__

log = logging.getLogger("usvnet")

STEP = "sequences"
KINDS, UNITS = ("type", "shape", "cluster"), ("recording", "run")
SUMMARY, _RECORD = "summary.json", "sequences.json"


def _kinds(runs: Sequence[RunStore], by: str) -> tuple[list[pd.Series], list[str]]:
    """Each run's kind of each call, and the order of the kinds."""
    if by == "shape":
        return [run.calls["shape"].mask(run.calls["shape"] == "unknown") for run in runs], list(SHAPES)
    if by == "cluster":
        if not shared_repertoire(runs):
            raise UsageError("The runs do not share one current repertoire. Give them all to one `usvnet cluster`.")
        stored = [steps.read_step_table(run, steps.CLUSTERS).set_index("call_id").cluster for run in runs]
        names = {number: str(number) for number in sorted(pd.concat(stored).unique()) if number >= 0}
        kinds = [run.calls.call_id.map(own.map(names)) for run, own in zip(runs, stored, strict=True)]
        return kinds, list(names.values())
    kinds = []
    for run in runs:
        if (table := read_types(run)) is None:
            raise UsageError(f"{run.path}: its calls have no types. Run `usvnet classify` first, or add --by shape.")
        kinds.append(table["type"])
    if reason := types_differ(runs):
        raise UsageError(reason)
    return kinds, type_names(runs)


def _call_table(runs: Sequence[RunStore], kinds: Sequence[pd.Series], unit: str) -> pd.DataFrame:
    tables = []
    for run, own in zip(runs, kinds, strict=True):
        calls = run.calls
        recording = f"{run.path.as_posix()}/" + calls.file if len(runs) > 1 else calls.file
        animal = recording if unit == "recording" else run.path.as_posix()
        columns = {"animal": animal, "recording": recording, "burst": calls.burst_id, "start_s": calls.start_s}
        tables.append(pd.DataFrame(columns | {"type": own.astype("string").fillna("")}))
        if n_failed := int((run.files.status != "ok").sum()):
            log.warning(f"{run.path}: {n_failed:,} recording(s) failed and are left out. See files.csv.")
    table = pd.concat(tables, ignore_index=True)
    if n_without := int((table["type"] == "").sum()):
        log.warning(f"{n_without:,} of {len(table):,} call(s) are of no kind. A sequence ends at each of them.")
    return table


def _write(results: SequenceResults, folder: Path, figures: bool) -> None:
    for name, table in results.tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
    if figures:
        from usvnet._util.figures import save_figure
        from usvnet.repertoire.sequences.figures import draw_sequences

        for name, figure in draw_sequences(results).items():
            save_figure(figure, folder / name)


def analyse_runs(
    runs: Sequence[RunStore],
    out: Path | None,
    *,
    by: str,
    unit: str,
    shuffles: int,
    seed: int,
    figures: bool,
    overwrite: bool,
) -> SequenceResults:
    """The arguments are those of `usvnet.sequences`."""
    if by not in KINDS:
        raise UsageError(f"Calls cannot be told apart by {by!r}. Choose from {', '.join(KINDS)}.")
    if unit not in UNITS:
        raise UsageError(f"There is no unit {unit!r}. Choose from {', '.join(UNITS)}.")
    if out is None and len(runs) > 1:
        raise UsageError("Several runs need a folder for their common results. Give it with -o.")
    advice = "Give the sequences a folder of their own."
    earlier = files_to_replace(out / _RECORD, advice, overwrite, refuse_damaged=True) if out else []
    kinds, order = _kinds(runs, by)
    results = analyse_sequences(_call_table(runs, kinds, unit), types=order, shuffles=shuffles, seed=seed)
    settings = {"by": by, "unit": unit, "shuffles": shuffles, "seed": seed}
    words = {"findings": results.findings, "methods": results.methods}
    if out is None:
        versions = {"types_version": types_version(kinds[0])} if by == "type" else {}
        uses = [steps.CLUSTERS] if by == "cluster" else []
        with steps.writing_step(runs[0], STEP, {}, settings | versions, uses) as folder:
            _write(results, folder, figures)
            layout.write_json(words, folder / SUMMARY)
        return results
    with layout.writing(out), replacing(out, earlier, last=_RECORD) as folder:
        _write(results, folder, figures)
        layout.write_json(words, folder / SUMMARY)
        record = {"usvnet_version": __version__, "runs": [str(run.path) for run in runs], "settings": settings}
        layout.write_json(record | {"files": files_within(folder)}, folder / _RECORD)
    return results
