"""The commands that make a run."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.cli.compare import study_demo
from usvnet.cli.results import print_scores, save_figure
from usvnet.cli.study import litter_demo

if TYPE_CHECKING:
    import pandas as pd

    from usvnet.api.run import Run

_MOST_LINES = 8


def _print_notes(kind: str, files_by_note: dict[str, list[str]], table: str) -> None:
    for note, files in list(files_by_note.items())[:_MOST_LINES]:
        others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
        print(f"{kind}: {files[0]}{others}: {note}", file=sys.stderr)
    if len(files_by_note) > _MOST_LINES:
        print(f"... and {len(files_by_note) - _MOST_LINES:,} more in {table}.", file=sys.stderr)


def print_file_notes(files: "pd.DataFrame", table: str) -> None:
    for kind, notes in (("Warning", files.warnings), ("Error", files.error)):
        _print_notes(kind, files.file[notes != ""].groupby(notes, sort=False).agg(list).to_dict(), table)


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.1f} s"
        if seconds < 120
        else f"{seconds / 60:.1f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )


def print_summary(run: "Run") -> None:
    """Summarise a run, and exit with status 1 if any recording failed."""
    files = run.files
    print_file_notes(files, "files.csv")
    done = files[files.status == "ok"]
    failed = f", {len(files) - len(done):,} failed" if len(done) < len(files) else ""
    amount = f"{len(done):,} recording(s) ({_duration(done.duration_s.sum())})"
    # The count includes corrections, which calls.csv lacks.
    place = run.path if "n_unreviewed" in files else run.path / "calls.csv"
    print(f"{done.n_calls.sum():,} call(s) in {amount}{failed}: {place}")
    if failed:
        raise Exit(1)


def _unnamed_run_folder(paths: list[Path]) -> Path:
    from usvnet.pipeline.default_folder import DEFAULT_FOLDER, default_run_folder

    folder = default_run_folder(paths)
    if folder != DEFAULT_FOLDER and DEFAULT_FOLDER.exists() and not folder.exists() and all(map(Path.exists, paths)):
        print(f"The folder {DEFAULT_FOLDER} holds something else, so this run goes to {folder}.", file=sys.stderr)
    return folder


@options.with_flags
def detect(
    paths: Annotated[list[Path], Argument(metavar="PATH", help="Recordings, or folders of them.")],
    detection: options.DetectionFlags,
    out: Annotated[
        Path | None,
        Option(
            "-o",
            "--out",
            metavar="RUN",
            help="The run folder to write, or to add to (default: results; if that holds other recordings, "
            "results-NAME after the recordings' folder).",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find and measure the calls in recordings.

    Run it again to resume, or to add new and changed recordings.
    """
    folder = out or _unnamed_run_folder(paths)
    run = usvnet.detect(paths, folder, overwrite=overwrite, **detection.keywords())
    try:
        print_summary(run)
    finally:
        # Scripts and the app name the folder, and need no advice.
        if (out is None or sys.stdout.isatty()) and (run.files.status == "ok").any():
            print(f"To see, hear and correct the calls: {command_text(['serve', folder])}")
            print(f"To test how well it works in your room: {command_text(['check', folder])}")


@options.with_flags
def import_calls(
    labels: Annotated[Path, Argument(metavar="FILE", help="Another tool's annotations, or a folder of them.")],
    audio: Annotated[Path, Option(metavar="WAV", help="The recording, or a folder of them.")],
    out: options.RunOut,
    label_flags: options.LabelFlags,
    preset: options.Preset = None,
    checkpoint: options.Checkpoint = None,
    channel: options.Channel = None,
    time_expansion: options.TimeExpansion = None,
    config: options.Config = None,
    device: options.Device = "auto",
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make a run from another tool's annotations.

    Their times stay as they are, and each call is measured from the audio.
    """
    print_summary(usvnet.import_calls(**options.given(locals(), "label_flags"), **label_flags.keywords()))


def demo(
    out: Annotated[Path, Option("-o", "--out", metavar="FOLDER", help="The folder to write.")] = Path("demo"),
    method: options.Method = None,
    study: Annotated[bool, Option("--study", help="Simulate a whole study instead, and take it to a report.")] = False,
    example: Annotated[
        str | None,
        Option(metavar="NAME", help="Only write a tutorial's simulated data: pups, mice, rats or deepsqueak."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a recording of a mouse, and analyse it."""
    if example is not None:
        if study or method or overwrite:
            raise usvnet.UsageError(
                "--example only writes data, into a folder of its own. Give it -o and nothing else."
            )
        print(usvnet.write_example(example, out), end="")
        print(f"Wrote {out}")
        return
    if study and method:
        raise usvnet.UsageError("--study uses the default method. Leave --method out.")
    if study:
        study_demo(out, overwrite)
        litter_demo(out / "pups")
        return
    from usvnet.simulate.demo import RECORDING, write_demo
    from usvnet.store.folder import read_manifest

    if (manifest := read_manifest(out)) and set(manifest["audio"]) != {RECORDING} and not overwrite:
        raise usvnet.UsageError(f"{out}: holds a run of other recordings. Give the demo a folder of its own.")
    recording, truth = write_demo(out / "audio")
    print(f"This recording is simulated, not a real animal: {recording}")
    run = usvnet.detect(recording, out, **options.given({"method": method, "overwrite": overwrite}))
    print_summary(run)
    print("Against the simulator's own truth, which is easier than real audio:")
    print_scores(run.evaluate(truth, whole=True))
    save_figure(run.plot(), out / "spectrogram.png")
    print(f"Report: {run.report()}")
    print(f"To see, hear and correct the calls: {command_text(['serve', out])}")
    print(f"Next, your own recordings: {command_text(['detect', 'FOLDER'])}")
