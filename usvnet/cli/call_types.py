"""The commands that name call types, learn a lab's own, and find their order."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options

app, train_app = Typer(), Typer()

_MOST_LISTED = 30


@app.command()
def classify(
    runs: Annotated[list[Path], Argument(metavar="RUN", help="Run folders.")],
    scheme: Annotated[
        str | None,
        Option(
            metavar="vocalmat|scattoni|wright",
            help="The published types (default: wright for the rat preset, else vocalmat).",
        ),
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Your own types, from `usvnet train types`.")
    ] = None,
    ignore_imported_labels: Annotated[
        bool, Option("--ignore-imported-labels", help="Also type calls whose label came from another program.")
    ] = False,
    gallery: Annotated[bool, Option(help="Draw some calls of each type.")] = True,
    device: options.Device = "auto",
    audio: options.MovedAudio = None,
) -> None:
    """Give each call a named type, with a probability.

    A call that a person has labelled keeps that label.
    """
    from usvnet.store.call_types import FROM_LABEL, UNSURE_BELOW

    calls = usvnet.classify(
        [usvnet.open_run(run, audio=audio) for run in runs],
        scheme=scheme,
        checkpoint=checkpoint,
        ignore_imported_labels=ignore_imported_labels,
        gallery=gallery,
        device=device,
    )
    others = f", and in {len(runs) - 1:,} more run(s)" if len(runs) > 1 else ""
    print(f"{len(calls):,} call(s): {runs[0] / 'types.csv'}{others}")
    if calls.empty:
        return
    counts = calls.groupby(calls["type"].replace("", "(no contour)")).is_unsure.agg(calls="size", unsure="sum")
    counts.insert(1, "share", (counts.calls / len(calls)).map("{:.1%}".format))
    print(counts.sort_values("calls", ascending=False).head(_MOST_LISTED).reset_index().to_string(index=False))
    print(f"{calls.is_unsure.sum():,} call(s) are unsure, with a probability under {UNSURE_BELOW}.")
    labelled = calls[calls.source == FROM_LABEL]
    if len(labelled):
        agreed = "" if checkpoint else f" The scheme agrees on {(labelled.type == labelled.predicted_type).sum():,}."
        print(f"{len(labelled):,} call(s) keep their label.{agreed}")
    print(f"Counts by recording{' and a gallery' * gallery}: {runs[0] / 'classify'}")


@train_app.command("types")
def train_types(
    runs: Annotated[list[Path], Argument(metavar="RUN", help="Runs labelled in `usvnet serve`, or imported.")],
    out: options.CheckpointOut = Path("types.pt"),
    encoder: Annotated[Path | None, Option(metavar="FILE", help="Weights from `usvnet train embedding`.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same result.")] = 0,
    overwrite: options.Overwrite = False,
    device: options.Device = "auto",
    audio: options.MovedAudio = None,
) -> None:
    """Learn your own call types from the runs' labels.

    It prints how well they are told apart in calls that were left out of training.
    """
    opened = [usvnet.open_run(run, audio=audio) for run in runs]
    result = usvnet.train_types(opened, out, encoder=encoder, seed=seed, overwrite=overwrite, device=device)
    scores = result.scores
    print(f"{result.n_labels:,} labelled call(s) of {len(scores)} types.")
    if result.held_out == "recordings":
        print("Cross-validated by whole recording:")
    else:
        print("Cross-validated by call, as only one recording has labels. Other recordings may score lower:")
    print(scores.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    print("Rows are your labels, columns what was predicted:")
    print(result.confusion.rename_axis(index=None, columns=None).to_string())
    commonest = scores.n_labels.max() / result.n_labels
    print(f"Accuracy {result.accuracy:.2f}; always guessing the commonest type gives {commonest:.2f}.")
    print(f"Use it with: {command_text(['classify', 'RUN', '--checkpoint', out])}")


@app.command()
def sequences(
    runs: Annotated[list[Path], Argument(metavar="RUN", help="Run folders.")],
    out: Annotated[
        Path | None, Option("-o", "--out", metavar="DIR", help="For the results (default for one run: RUN/sequences).")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="type|shape|cluster", help="What tells calls apart (default: type).")
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="recording|run", help="What stands for one animal (default: recording).")
    ] = None,
    shuffles: Annotated[
        int | None, Option(metavar="N", help="How many shuffles test the motifs (default: 1000).")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same shuffles (default: 0).")] = None,
    no_figures: Annotated[bool, Option("--no-figures", help="Write the tables only.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Write into a folder that holds other files.")] = False,
) -> None:
    """Find which call follows which: transitions, entropy and motifs.

    To test whether groups differ in these, classify their runs and use `usvnet compare`.
    """
    flags = options.given(locals(), "runs", "no_figures")
    print(*usvnet.sequences(runs, figures=not no_figures, **flags).findings, sep="\n")
    print(f"Results: {out or runs[0] / 'sequences'}")
