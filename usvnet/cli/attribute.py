"""The command that goes from two views and a microphone array to who said what, in which role."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet.cli import behaviour as flags
from usvnet.cli import options
from usvnet.cli.locate import (
    ArrayFile,
    DetectedChannel,
    MinProbability,
    NoseError,
    RunUnlessGiven,
    Strict,
    print_expected_mistakes,
)

if TYPE_CHECKING:
    import pandas as pd

app = Typer()


def _print_summary(table: "pd.DataFrame", run: Path) -> None:
    from usvnet.attribution.step import FIGURE, FILM, STEP
    from usvnet.store.steps import ATTRIBUTIONS

    n_named, n_roles = (table.caller != "").sum(), (table.role != "").sum()
    print(f"{len(table):,} call(s), {n_named:,} with a caller, {n_roles:,} with a role: {run / ATTRIBUTIONS}")
    print_expected_mistakes(table.caller_probability[table.likely_caller != ""])
    columns = {"Behaviours": "behaviour", "Callers": "caller", "Roles": "role_name", "No caller": "reason"}
    for title, column in columns.items():
        if len(counts := table[column].replace("", None).value_counts()):
            print(f"  {title}: " + ", ".join(f"{name} ({count:,})" for name, count in counts.items()))
    results = {
        "The caller on the camera views": f"{STEP}/{FIGURE}.png",
        "The film": f"{STEP}/{FILM}",
        "Clusters by behaviour and role": "link/role_usage.png",
        "Their tests": "link/role_usage.csv",
    }
    for title, name in results.items():
        if (run / name).exists():
            print(f"{title}: {run / name}")


@app.command()
def attribute(
    paths: Annotated[
        list[Path],
        Argument(metavar="WAV", help="One session: a multichannel file, a mono file per microphone, or its run."),
    ],
    array: ArrayFile,
    out: RunUnlessGiven = None,
    video: Annotated[list[Path] | None, Option(metavar="F", help="Give it twice, in the cameras' order.")] = None,
    masks: Annotated[list[Path] | None, Option(metavar="DIR", help="Likewise, in place of --video.")] = None,
    cameras: Annotated[
        Path | None, Option(metavar="FILE", help="From `usvnet calibrate` (default: those in the array file).")
    ] = None,
    offset_s: Annotated[
        float | None, Option(metavar="S", help="When in the audio the video began; negative if it began first.")
    ] = None,
    names: flags.Names = None,
    pins: flags.Pins = None,
    film: Annotated[bool, Option("--film", help="Also write a film of the caller, with the slowed sound.")] = False,
    film_s: Annotated[
        tuple[float, float] | None, Option(metavar="FROM TO", help="Film these seconds of the video.")
    ] = None,
    behaviour: Annotated[
        Path | None, Option(metavar="DIR", help="Take the events and noses from this folder of `usvnet behaviour`.")
    ] = None,
    fps: flags.Fps = None,
    background: flags.Background = None,
    keypoint_model: flags.KeypointModel = None,
    behaviour_config: Annotated[
        Path | None, Option(metavar="FILE", help="A YAML file of settings for `usvnet behaviour`.")
    ] = None,
    repertoire: Annotated[
        Path | None, Option(metavar="FILE|RUN", help="Apply these clusters, so that sessions share them.")
    ] = None,
    counts: Annotated[
        str | None, Option(metavar="N,N,N,N,N", help="Make these clusters anew (default: ARBUR's 10,25,10,15,5).")
    ] = None,
    min_probability: MinProbability = None,
    nose_error_m: NoseError = None,
    strict: Strict = False,
    method: options.Method = None,
    preset: Annotated[str | None, Option(metavar="rat|mouse|pup", help="The animals (default: rat).")] = None,
    threshold: Annotated[float | None, Option(metavar="X", help="As in `usvnet detect`.")] = None,
    channel: DetectedChannel = None,
    time_expansion: options.TimeExpansion = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A YAML file of settings for detection.")] = None,
    device: options.Device = "auto",
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give each call its cluster, behaviour, caller and role.

    It takes two camera views and a microphone array, and runs behaviour, locate, cluster and link. Repeat it after
    correcting calls or adding pins: the long work is not done again.
    """
    _print_summary(usvnet.attribute_calls(**options.given(locals())), out or paths[0])
