"""The command that takes a folder and a spreadsheet to a study's results, and its demo."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options

if TYPE_CHECKING:
    from usvnet.api.studying import StudyResults

app = Typer()

_DEMO_CHECK_SAMPLE = 3


def _pairs(values: list[str] | None, flag: str, example: str) -> dict[str, str]:
    if faulty := [value for value in values or [] if "=" not in value]:
        raise usvnet.UsageError(f"{flag} {faulty[0]}: write it like {flag} {example}.")
    return {name.strip(): text.strip() for name, _, text in (value.partition("=") for value in values or [])}


def _print_results(results: "StudyResults") -> None:
    """Exit with status 1 if some recording failed or is missing."""
    from usvnet.studies.results_folder import WORKBOOK
    from usvnet.studies.rows import FAILED, INCOMPLETE, NOT_FOUND

    if results.report:
        print(results.size)
        for sentence in results.findings:
            print(f"- {sentence}")
        print(f"Report: {results.report}")
        print(f"Tables: {results.report.with_name(WORKBOOK)}")
        print(f"To correct calls, before you repeat this command: {command_text(['serve', results.runs[0].path])}")
    else:
        print("Nothing was written. If the sheet was read as you meant it, repeat the command without --dry-run.")
    if results.tables["recordings"].status.isin([FAILED, INCOMPLETE, NOT_FOUND]).any():
        raise Exit(1)


def _write_template(audio: list[Path] | None, out: Path, time_expansion: float | None) -> None:
    from usvnet.studies.template import template_path

    if not audio:
        raise usvnet.UsageError("Give your sheet. For one to fill in, give the recordings: --audio FOLDER")
    table, path = usvnet.study_template(audio, out, time_expansion=time_expansion), template_path(out)
    folders = [word for folder in audio for word in ("--audio", str(folder))]
    print(f"Wrote {path}, with {len(table):,} row(s). Fill in the columns that you need, and add any others.")
    print(f"Then run: {command_text(['study', path, *folders, '-o', out if path != out else 'results'])}")


@app.command()
@options.with_flags
def study(
    out: Annotated[Path, Option("-o", "--out", metavar="OUT", help="The folder for the results, as in -o study.")],
    detection: options.DetectionFlags,
    sheet: Annotated[
        Path | None,
        Argument(metavar="SHEET", help="CSV or Excel, a row for each recording. Without it, a template is written."),
    ] = None,
    audio: Annotated[
        list[Path] | None, Option(metavar="DIR", help="The folder of recordings (default: the sheet's).")
    ] = None,
    animal: Annotated[str | None, Option(metavar="COLUMN", help="The column that names the animal or pair.")] = None,
    litter: Annotated[str | None, Option(metavar="COLUMN", help="The column that names the litter.")] = None,
    cage: Annotated[str | None, Option(metavar="COLUMN", help="The column that names the home cage.")] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to compare. Repeat it for up to four.")
    ] = None,
    covariates: Annotated[
        list[str] | None, Option("--covariate", metavar="COLUMN", help="A column to allow for. Can be repeated.")
    ] = None,
    reference: Annotated[
        list[str] | None, Option(metavar="COLUMN=LEVEL", help="The level that the others are compared with.")
    ] = None,
    primary: Annotated[
        list[str] | None,
        Option(
            metavar="MEASURE",
            help="A measure chosen beforehand. Can be repeated (default: calls_per_min, duration_ms, mean_freq_hz).",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="JOB=COLUMN",
            help="The column for: file, channel, from, to, listening, began (the session's start), events, offset, "
            "observation, exclude or include.",
        ),
    ] = None,
    worksheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook that has several.")] = None,
    spellings: Annotated[
        str | None, Option(metavar="same|different", help="Whether names such as WT and wt are one.")
    ] = None,
    from_s: Annotated[float | None, Option(metavar="S", help="Count calls from this time in each recording.")] = None,
    to_s: Annotated[float | None, Option(metavar="S", help="Count calls up to this time.")] = None,
    bin_s: Annotated[float | None, Option(metavar="S", help="The length of the time bins (usually 60).")] = None,
    fps: Annotated[float | None, Option(metavar="X", help="Frames per second, for events given in frames.")] = None,
    behaviours: Annotated[
        list[str] | None, Option("--behaviour", metavar="EVENT", help="Measure only this event. Can be repeated.")
    ] = None,
    types: Annotated[
        str | None, Option(metavar="SCHEME|FILE", help="Give calls types: vocalmat, scattoni, wright, or a checkpoint.")
    ] = None,
    sequences: Annotated[bool, Option("--sequences", help="Compare the order of calls within bursts.")] = False,
    clusters: Annotated[bool, Option("--clusters", help="Cluster the calls, and compare the clusters.")] = False,
    n_clusters: Annotated[int | None, Option(metavar="K", help="Cluster them into this many.")] = None,
    repertoire: Annotated[Path | None, Option(metavar="FILE", help="Apply these saved clusters.")] = None,
    no_check: Annotated[bool, Option("--no-check", help="Do not check the detector with planted calls.")] = False,
    check_sample: Annotated[int | None, Option(metavar="N", help="How many short recordings are checked.")] = None,
    intercepts_only: Annotated[
        bool, Option("--intercepts-only", help="Give the models random intercepts and nothing more.")
    ] = False,
    excel_calls: Annotated[bool, Option("--excel-calls", help="Put over 20,000 calls in the workbook too.")] = False,
    run: Annotated[Path | None, Option("--run", metavar="RUN", help="Take the calls of this finished run.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say how the sheet is read.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run that was made with other settings.")] = False,
) -> None:
    """Go from a folder of recordings and a spreadsheet to tables, tests, figures and a report.

    Columns that you do not name are guessed, and `none` prevents a guess. Run it again after corrections or a change
    to the sheet: it redoes only what has changed. For an example: usvnet demo --study -o study
    """
    keywords = options.given(locals(), "sheet", "out", "detection", "no_check", "reference", "columns")
    if sheet is None:
        _write_template(audio, out, detection.time_expansion)
        return
    keywords["reference"] = _pairs(reference, "--reference", "Genotype=WT")
    keywords["columns"] = _pairs(columns, "--column", "file=Recording")
    _print_results(usvnet.study(sheet, out, check=not no_check, **keywords, **detection.keywords()))


def litter_demo(out: Path) -> None:
    """Simulate the recordings and the spreadsheet of a litter study, and take them to a report."""
    from usvnet.simulate.examples import RECORDINGS, SHEET, write_pups
    from usvnet.simulate.litters import PLANTED

    print("Now an example for `usvnet study`: simulated litters, not real animals.")
    print(f"Planted in it: {'; '.join(PLANTED)}.", flush=True)
    write_pups(out, progress=True)
    sheet, audio = out / SHEET, out / RECORDINGS
    flags = ["--animal", "Pup ID", "--litter", "Litter", "--compare", "Genotype", "--compare", "Age", "--preset", "pup"]
    flags += ["--check-sample", str(_DEMO_CHECK_SAMPLE)]
    print(command_text(["study", sheet, "--audio", audio, *flags, "-o", out / "results"]), flush=True)
    results = usvnet.study(
        sheet,
        out / "results",
        audio=audio,
        animal="Pup ID",
        litter="Litter",
        compare=["Genotype", "Age"],
        preset="pup",
        check_sample=_DEMO_CHECK_SAMPLE,
        overwrite=True,
    )
    _print_results(results)
    template = command_text(["study", "--audio", "FOLDER", "-o", "my-study"])
    print(f"Next, your own study. For a sheet to fill in: {template}")
