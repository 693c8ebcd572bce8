"""The commands that sort out noise files, and train the sorter."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.cli.analyse import print_file_notes
from usvnet.errors import UsageError
from usvnet.noise_filter import METHODS, NOISE, SORTED, USV

app, train_app = Typer(), Typer()

_DOUBTFUL = (0.1, 0.9)


@app.command()
def sort(
    paths: Annotated[list[Path], Argument(metavar="PATH", help="Recordings, or folders of them.")],
    out: Annotated[Path, Option("-o", "--out", metavar="OUT", help="The folder for sorted.csv.")],
    copy: Annotated[bool, Option("--copy", help="Also put copies in OUT/usv and OUT/noise.")] = False,
    method: Annotated[
        str, Option(metavar="|".join(METHODS), help="The network, or the LMT toolbox's random forest.")
    ] = METHODS[0],
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="From `usvnet train noise`.")] = None,
    channel: options.Channel = None,
    time_expansion: options.TimeExpansion = None,
    device: options.Device = "auto",
    jobs: options.Jobs = None,
) -> None:
    """Tell recordings with calls from those with only noise.

    The originals are never moved or changed.
    """
    table = usvnet.sort_files(**options.given(locals()))
    print_file_notes(table, SORTED)
    n_usv, n_noise, n_failed = ((table.label == label).sum() for label in (USV, NOISE, ""))
    failed = f", {n_failed:,} failed" if n_failed else ""
    print(f"{n_usv:,} recording(s) with calls, {n_noise:,} with only noise{failed}: {out / SORTED}")
    if n_doubtful := table.probability.between(*_DOUBTFUL).sum():
        print(f"Check by eye the {n_doubtful:,} with a probability from {_DOUBTFUL[0]} to {_DOUBTFUL[1]}.")
    if n_failed:
        raise Exit(1)


@train_app.command("noise")
def train_noise(
    out: options.CheckpointOut = Path("noise.pt"),
    usv: Annotated[Path | None, Option(metavar="DIR", help="Recordings with at least one call.")] = None,
    noise: Annotated[Path | None, Option(metavar="DIR", help="Recordings with none.")] = None,
    from_scratch: options.FromScratch = False,
    checkpoint: options.StartingWeights = None,
    config: options.Recipe = None,
    channel: options.Channel = None,
    time_expansion: options.TimeExpansion = None,
    overwrite: options.Overwrite = False,
    accelerator: Annotated[str, Option(help="For Lightning: auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Retrain the sorter on two folders of recordings.

    It trains the network and the LMT toolbox's random forest, and scores both in ten folds.
    """
    if from_scratch and (usv or noise or checkpoint):
        raise UsageError("--from-scratch learns from simulation alone; it takes no recordings or checkpoint.")
    if not from_scratch and not (usv and noise):
        raise UsageError("Give the recordings that hold calls with --usv, and the others with --noise.")

    from usvnet.noise_filter.checkpoint import load_sorter
    from usvnet.training.fitting import Hardware
    from usvnet.training.recipe import load_recipe
    from usvnet.training.sorting import N_FOLDS, NoiseRecipe, new_inspector, train_from_scratch, train_on_folders

    recipe, hardware, n_failed = load_recipe(NoiseRecipe, config), Hardware(accelerator), 0
    if usv and noise:
        start = load_sorter(checkpoint)
        inspector = new_inspector(start.detector, hardware, channel, time_expansion)
        scores, n_failed = train_on_folders(usv, noise, start, inspector, recipe, hardware, out, overwrite)
    else:
        scores = train_from_scratch(recipe, hardware, out, overwrite)
    print(f"{N_FOLDS}-fold accuracy, each file judged by a model that did not learn from it:")
    print(scores.to_string(index=False, float_format="{:.3f}".format))
    print(f"Use it with: {command_text(['sort', 'FOLDER', '-o', 'OUT', '--checkpoint', out])} [--method forest]")
    if n_failed:
        raise Exit(1)
