"""The command that locates callers."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

import usvnet
from usvnet.cli import options
from usvnet.cli.analyse import print_file_notes, print_summary

if TYPE_CHECKING:
    import pandas as pd

    from usvnet.api.run import Run

app = Typer()

ArrayFile = Annotated[Path, Option(metavar="FILE", help="A YAML file with the places of the microphones.")]
RunUnlessGiven = Annotated[
    Path | None, Option("-o", "--out", metavar="RUN", help="The run folder to write, unless a run is given.")
]
DetectedChannel = Annotated[
    int | None, Option(metavar="N", help="Detect on this channel only, counted from 1. Locating uses all.")
]
NoseError = Annotated[
    float | None, Option(metavar="M", help="The usual error of a tracked nose, on each axis (default: 0.015).")
]
MinProbability = Annotated[
    float | None, Option(metavar="0..1", help="The probability to exceed for a caller (default: 0.5).")
]
Strict = Annotated[bool, Option("--strict", help="Name a caller only if every nose is seen and the call lies at one.")]


def print_expected_mistakes(probabilities: "pd.Series") -> None:
    if (n_wrong := (1 - probabilities).sum()) >= 0.5:
        print(f"  Expect about {n_wrong:,.0f} of the callers to be wrong. A higher --min-probability leaves fewer.")


def _report_locations(run: "Run") -> None:
    """Summarise the step, and exit with status 1 if the calls of any recording could not be located."""
    from usvnet.api.run import store_of
    from usvnet.localisation.step import RECORDINGS, STEP
    from usvnet.store.steps import LOCATIONS, read_step_table

    recordings, locations = read_step_table(store_of(run), f"{STEP}/{RECORDINGS}"), run.locations
    print_file_notes(recordings.astype(object).fillna(""), f"{STEP}/{RECORDINGS}")
    n_located, n_named = locations.x_m.notna().sum(), (locations.caller != "").sum()
    print(f"{n_located:,} call(s) located, {n_named:,} with a caller: {run.path / LOCATIONS}")
    if n_located:
        print(f"  Median expected error: {100 * locations.expected_error_m.median():.1f} cm")
    print_expected_mistakes(locations.caller_probability[locations.caller != ""])
    for title, column in (("Callers", "caller"), ("By rule", "rule"), ("No caller", "reason")):
        if len(counts := locations[column][locations[column] != ""].value_counts()):
            print(f"  {title}: " + ", ".join(f"{name} ({count:,})" for name, count in counts.items()))
    if (recordings.status == "error").any():
        raise Exit(1)


@dataclass
class _ArrayDetectionFlags(options.DetectionFlags):
    channel: DetectedChannel = None


@app.command()
@options.with_flags
def locate(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="WAV",
            help="Multichannel recordings; one mono file or folder per microphone, in order; the folder that holds "
            "ch1, ch2 and so on; or a run.",
        ),
    ],
    array: ArrayFile,
    out: RunUnlessGiven = None,
    noses: Annotated[
        Path | None, Option(metavar="FILE", help="A table of time_s, animal, x_m, y_m, z_m, to name the callers.")
    ] = None,
    nose_offset_s: Annotated[
        float | None, Option(metavar="S", help="Added to the noses' times: when in the audio the video began.")
    ] = None,
    max_nose_age_s: Annotated[
        float | None, Option(metavar="S", help="A nose not seen within this time of a call is missing (default: 0.2).")
    ] = None,
    nose_error_m: NoseError = None,
    min_probability: MinProbability = None,
    min_lci: Annotated[
        float | None, Option(metavar="0..1", help="The confidence index to exceed for a caller (default: 0.6).")
    ] = None,
    max_distance_m: Annotated[
        float | None, Option(metavar="M", help="How far from a nose a call still counts as at it (default: 0.1).")
    ] = None,
    min_share: Annotated[
        float | None, Option(metavar="0..1", help="The share of estimates to exceed for a caller (default: 0.5).")
    ] = None,
    strict: Strict = False,
    *,
    detection: _ArrayDetectionFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Find where each call came from, and which animal made it.

    It detects the calls first. Run it again after correcting them, or with other noses.
    """
    run = usvnet.locate(**options.given(locals(), "detection"), **detection.keywords())
    try:
        print_summary(run)
    finally:
        _report_locations(run)
