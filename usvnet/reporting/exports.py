"""The calls of one run or several in other tools' formats."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePosixPath

import pandas as pd
import soundfile

from usvnet._util.files import atomic
from usvnet.audio import Recording
from usvnet.errors import UsageError
from usvnet.formats.excel import write_excel
from usvnet.formats.export import write_audacity, write_lmt, write_raven
from usvnet.reporting.export_tables import column_meanings, export_tables, run_names
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.replacing import replacing, restore
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

CLIP_MARGIN_S = 0.02
_ENDINGS = {"raven": ".Table.1.selections.txt", "audacity": ".txt", "lmt": ".txt"}
_SUFFIXES = {"excel": ".xlsx", "parquet": ".parquet"}
_TABLE_FORMATS = ("csv", *_SUFFIXES)
FORMATS = (*_ENDINGS, *_TABLE_FORMATS, "clips")

# A file to write, and what writes it given a path.
Output = tuple[Path, Callable[[Path], object]]


def _calls_by_file(run: RunStore) -> dict[str, pd.DataFrame]:
    rows = run.calls.groupby("file").indices
    return {file: run.calls.iloc[rows.get(file, [])] for file in run.files.file[run.files.status == "ok"]}


def _without_mere_shapes(calls: pd.DataFrame) -> pd.DataFrame:
    """Labels that only correct shapes must not displace the shapes of the other calls."""
    is_redundant = "review" in calls and ((calls.label == "") | (calls.label == calls["shape"])).all()
    return calls.drop(columns="label") if is_redundant else calls


def _stems(files: list[str]) -> dict[str, str]:
    """Names without their extension, unless that would make two equal."""
    stems = {file: str(PurePosixPath(file).with_suffix("")) for file in files}
    uses = Counter(stem.casefold() for stem in stems.values())
    return {file: stem if uses[stem.casefold()] == 1 else file for file, stem in stems.items()}


def _label_files(run: RunStore, format: str, out: Path, is_one_file: bool) -> Iterator[Output]:
    by_file = _calls_by_file(run)
    if is_one_file and len(by_file) > 1:
        raise UsageError(f"{out}: {format} takes one file per recording, and this run has several. Give a folder.")
    stems = _stems(list(by_file))
    for file, calls in by_file.items():
        path = out if is_one_file else out / ((file if format == "lmt" else stems[file]) + _ENDINGS[format])
        if format == "lmt":
            yield path, partial(write_lmt, calls, audio_path=file)
        else:
            yield path, partial(write_raven if format == "raven" else write_audacity, _without_mere_shapes(calls))


def _write_clip(recording: Recording, start_s: float, end_s: float, path: Path) -> None:
    rate_hz = recording.sample_rate_hz
    start, stop = round((start_s - CLIP_MARGIN_S) * rate_hz), round((end_s + CLIP_MARGIN_S) * rate_hz)
    samples = recording.read(max(start, 0), min(stop, recording.n_samples)).T
    whole = samples * 32768
    with path.open("wb") as file:
        if (whole == whole.round().clip(-32768, 32767)).all():
            soundfile.write(file, whole.astype("int16"), rate_hz, "PCM_16", format="WAV")
        else:
            soundfile.write(file, samples, rate_hz, "FLOAT", format="WAV")


def _clips(run: RunStore, out: Path) -> Iterator[Output]:
    by_file = _calls_by_file(run)
    stems = _stems(list(by_file))
    for file, calls in by_file.items():
        if len(calls):
            recording = run.recording(file)
            for call_id, start_s, end_s in calls[["call_id", "start_s", "end_s"]].itertuples(index=False):
                yield out / f"{stems[file]}_{call_id}.wav", partial(_write_clip, recording, start_s, end_s)


def _recording_outputs(runs: Sequence[RunStore], format: str, out: Path) -> Iterator[Output]:
    """Files for each recording or call. Several runs get a folder each, as their recordings may be named alike."""
    is_one_file = format != "clips" and out.suffix.lower() in (".txt", ".csv", ".tsv") and not out.is_dir()
    if is_one_file and len(runs) > 1:
        raise UsageError(f"{out}: {format} takes one file per recording, and there are several runs. Give a folder.")
    for run, name in zip(runs, run_names(runs), strict=True):
        folder = out / name if len(runs) > 1 else out
        yield from _clips(run, folder) if format == "clips" else _label_files(run, format, folder, is_one_file)


def _table_outputs(tables: dict[str, pd.DataFrame], format: str, out: Path) -> list[Output]:
    if format == "csv" and out.suffix.lower() == ".csv" and not out.is_dir():
        return [(out, partial(tables["calls"].to_csv, index=False))]
    if format == "csv":
        return [(out / f"{name}.csv", partial(table.to_csv, index=False)) for name, table in tables.items()]
    path = out / f"calls{_SUFFIXES[format]}" if out.is_dir() or not out.suffix else out
    if path.suffix.lower() != _SUFFIXES[format]:
        raise UsageError(f"{path}: the name of this format's files must end in {_SUFFIXES[format]}.")
    if format == "excel":
        return [(path, partial(write_excel, tables | {"columns": column_meanings(tables)}))]
    return [(path, partial(tables["calls"].to_parquet, index=False))]


def _has_formula(table: pd.DataFrame) -> bool:
    texts = table.select_dtypes(exclude=["number", "bool"])
    return any(str(text).startswith(tuple("=+-@")) for _, column in texts.items() for text in column.dropna().unique())


def _tables_and_cautions(runs: Sequence[RunStore], format: str) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables, if the format holds them, and what someone who opens the export could otherwise misread."""
    cautions = []
    for run in runs:
        if n_failed := int((run.files.status != "ok").sum()):
            where = run.path if len(runs) > 1 else "this run"
            cautions.append(f"{n_failed:,} recording(s) failed in {where}, so the export has no calls for them.")
        if format in _ENDINGS and (factor := run.settings["time_expansion"] or 1) > 1:
            cautions.append(
                f"Times are true times. A program that plays the recordings slowed shows them {factor} times later."
            )
    tables = export_tables(runs, cautions.append) if format in _TABLE_FORMATS else {}
    if format == "csv" and any(map(_has_formula, tables.values())):
        cautions.append("Some names begin like a formula. To open them in a spreadsheet, export as excel instead.")
    return tables, list(dict.fromkeys(cautions))


def export_runs(runs: Sequence[RunStore], format: str, out: Path, overwrite: bool = False) -> list[Path]:
    if format not in FORMATS:
        raise UsageError(f"There is no format {format!r}. Choose from {', '.join(FORMATS)}.")
    tables, cautions = _tables_and_cautions(runs, format)
    outputs = _table_outputs(tables, format, out) if tables else list(_recording_outputs(runs, format, out))
    restore(out)
    own_names = (*layout.TABLES, layout.MANIFEST, layout.CORRECTIONS, *steps.STEP_OF_TABLE)
    own_files = {(run.path / name).resolve() for run in runs for name in own_names}
    for path, _ in outputs:
        if path.exists() and path.resolve() in own_files:
            raise UsageError(f"{path}: is part of the run itself. Export to another name.")
        # These names are also the ones that people's own labels have.
        if path.exists() and not overwrite:
            raise UsageError(f"{path}: already exists. Export elsewhere, or add --overwrite to replace it.")
    for caution in cautions:
        log.warning(caution)
    if len(outputs) == 1:
        with atomic(outputs[0][0]) as temporary:
            outputs[0][1](temporary)
    elif outputs:
        with replacing(out, flush=False) as new:
            for path, write in outputs:
                staged = new / path.relative_to(out)
                staged.parent.mkdir(parents=True, exist_ok=True)
                write(staged)
    return [path for path, _ in outputs]
