"""The commands that train models."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from usvnet.cli import options
from usvnet.cli.results import print_scores
from usvnet.errors import UsageError

app = Typer(no_args_is_help=True, help="Train a model on your own data.", rich_markup_mode=None)


@app.command()
def detector(
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The checkpoint to write.")] = Path("detector.pt"),
    audio: Annotated[Path | None, Option(metavar="DIR", help="Recordings, two or more of them labelled.")] = None,
    labels: Annotated[Path | None, Option(metavar="DIR", help="Onsets and offsets of every call in them.")] = None,
    validate: Annotated[
        list[str] | None, Option(metavar="NAME", help="A recording to hold out; may be repeated (default: a quarter).")
    ] = None,
    from_scratch: Annotated[
        bool, Option("--from-scratch", help="Rebuild the shipped weights from simulation instead.")
    ] = False,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="Start from these weights.")] = None,
    epochs: Annotated[int | None, Option(metavar="N", help="Default: the recipe's.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A YAML file that overrides the recipe.")] = None,
    preset: options.Preset = None,
    channel: options.Channel = None,
    time_expansion: options.TimeExpansion = None,
    accelerator: Annotated[str, Option(help="For Lightning: auto, cpu, cuda or mps.")] = "auto",
    devices: Annotated[str, Option(help="For Lightning: how many, or a list such as 0,2.")] = "1",
    strategy: Annotated[str, Option(help="For Lightning: auto, ddp, ...")] = "auto",
    overwrite: options.Overwrite = False,
) -> None:
    """Fine-tune the detector on labelled recordings.

    Scores before and after come from whole recordings that it does not train on. After an interruption, run the same
    command again to resume.
    """
    if from_scratch and (audio or labels or validate or checkpoint):
        raise UsageError("--from-scratch learns from simulation alone; it takes no recordings, labels or checkpoint.")
    if not from_scratch and not (audio and labels):
        raise UsageError("Give the recordings with --audio and their labels with --labels.")

    from usvnet.settings import NetSettings, detection_settings
    from usvnet.training.detector import fine_tune, train_from_scratch
    from usvnet.training.fitting import Hardware
    from usvnet.training.recipe import FineTuneRecipe, ScratchRecipe, load_recipe

    hardware = Hardware(accelerator, devices, strategy)
    if audio and labels:
        settings = detection_settings(
            method="net", preset=preset, channel=channel, time_expansion=time_expansion, checkpoint=checkpoint
        )
        assert isinstance(settings, NetSettings)
        recipe = load_recipe(FineTuneRecipe, config, epochs)
        outcome = fine_tune(audio, labels, validate or [], settings, recipe, hardware, out, overwrite)
        if outcome is None:
            return
        print(f"Held out from training: {', '.join(outcome.held_out)}")
        for title, scores in (("Before", outcome.before), ("After", outcome.after)):
            print(f"{title}:")
            print_scores(scores)
        if outcome.after.f1.mean() <= outcome.before.f1.mean():
            print("The new weights are no better on these recordings. Keep the old ones, or label more calls.")
    elif not train_from_scratch(load_recipe(ScratchRecipe, config, epochs), hardware, out, overwrite):
        return
    print(f"Use it with: usvnet detect FOLDER -o RUN --checkpoint {out}")
