"""The commands that read a run or a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import usvnet
from usvnet._util.files import atomic, check_free
from usvnet.cli import options
from usvnet.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_SHOWN_SCORES = {
    "file": "file",
    "from_s": "from (s)",
    "to_s": "to (s)",
    "rule": "rule",
    "n_labelled": "labelled",
    "n_found": "found",
    "n_matched": "matched",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "start_error_ms": "start error (ms)",
    "end_error_ms": "end error (ms)",
}


def print_scores(scores: "pd.DataFrame") -> None:
    shown = scores[[name for name in _SHOWN_SCORES if name in scores]].rename(columns=_SHOWN_SCORES)
    edges = {name: "{:.1f}".format for name in shown if name.endswith("(ms)")}
    print(shown.to_string(index=False, float_format="{:.3f}".format, formatters=edges, na_rep="-"))


def save_figure(figure: "Figure", path: Path) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary)
    print(f"Picture: {path}")


def _save_table(table: "pd.DataFrame", path: Path) -> None:
    from usvnet.formats.excel import write_excel

    with atomic(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            write_excel({"usvnet": table}, temporary)
        else:
            table.to_csv(temporary, index=False)


@options.with_flags
def evaluate(
    run: options.RunFolder,
    labels: Annotated[Path, Option(metavar="PATH", help="A label file, or a folder of them named after recordings.")],
    per_file: Annotated[bool, Option("--per-file", help="Score each recording apart.")] = False,
    from_s: options.FromS = None,
    to_s: options.ToS = None,
    whole: options.Whole = False,
    *,
    label_flags: options.LabelFlags,
    out: Annotated[Path | None, Option("-o", "--out", metavar="FILE", help="Also save the scores as CSV.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score a run against labels.

    Calls match one to one. Under "40 ms" and "10 ms" they overlap and both edges lie within that time; under "IoU" they
    share at least half of the time that either covers. Edge errors are medians over the matched calls.

    A long stretch without labels at the start or the end of a recording is taken as not labelled, and is not scored.
    """
    if out:
        check_free(out, overwrite, labels)
    scores = usvnet.open_run(run).evaluate(
        labels, per_file=per_file, from_s=from_s, to_s=to_s, whole=whole, **label_flags.keywords()
    )
    print_scores(scores)
    if out:
        _save_table(scores, out)


def plot(
    run: options.RunFolder,
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The picture: .png, .svg or .pdf.")],
    file: Annotated[str | None, Option(metavar="NAME", help="A name from files.csv (default: the first).")] = None,
    start_s: Annotated[
        float | None, Option(metavar="S", help="Where it starts (default: just before the first call).")
    ] = None,
    end_s: Annotated[float | None, Option(metavar="S", help="Where the picture ends, in seconds.")] = None,
    audio: options.MovedAudio = None,
) -> None:
    """Draw a spectrogram with masks and contours."""
    if out.suffix.lower() not in _PICTURE_SUFFIXES:
        raise UsageError(f"{out}: the name must end in {', '.join(_PICTURE_SUFFIXES)}.")
    save_figure(usvnet.open_run(run, audio=audio).plot(file, start_s=start_s, end_s=end_s), out)


def export(
    run: options.RunFolder,
    format: Annotated[str, Option(metavar="F", help="raven, audacity, lmt, csv, excel, parquet or clips.")],
    out: Annotated[Path, Option("-o", "--out", metavar="PATH", help="A folder, or a file if one is enough.")],
    more_runs: Annotated[list[Path] | None, Argument(metavar="[RUN]...", help="More runs, to export together.")] = None,
    audio: options.MovedAudio = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the calls of one run or several for another program.

    Tables also give each call's type, cluster, caller, behaviour and role, if those steps were run.
    """
    runs = [usvnet.open_run(folder, audio=audio) for folder in (run, *(more_runs or []))]
    written = usvnet.export(runs, format, out, overwrite=overwrite)
    print(f"Wrote {written[0]}" if len(written) == 1 else f"Wrote {len(written):,} files in {out}")


def shapes(
    table: Annotated[Path, Argument(metavar="TABLE", help="Rows of call, duration, start, end and frequencies.")],
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The table to write: .csv or .xlsx.")],
    labels: Annotated[Path | None, Option(metavar="FILE", help="Manual shapes, which override by start time.")] = None,
    config: options.Config = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Classify the calls of an Avisoft contour table by shape."""
    check_free(out, overwrite, table, labels)
    calls = usvnet.table_shapes(table, labels=labels, config=config)
    _save_table(calls, out)
    counts = ", ".join(f"{count} {shape}" for shape, count in calls["shape"].value_counts().items())
    print(f"{len(calls):,} call(s){counts and f' ({counts})'}: {out}")
