"""The commands about repertoires."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet.cli import options

app = Typer()


@app.command()
def cluster(
    runs: Annotated[list[Path], Argument(metavar="RUN", help="Run folders, whose calls are pooled.")],
    method: Annotated[
        str | None, Option(metavar="embedding|arbur", help="Learned embeddings (default), or ARBUR's steps for rats.")
    ] = None,
    k: Annotated[
        int | None, Option("--k", "-k", metavar="N", help="embedding: cut into N clusters by k-means, not HDBSCAN.")
    ] = None,
    min_cluster_size: Annotated[
        int | None, Option(metavar="N", help="embedding: the fewest calls in a cluster (default: 2% of them).")
    ] = None,
    counts: Annotated[
        str | None,
        Option(
            metavar="A,B,C,D,E|elbow|progressive",
            help="arbur: clusters of low, low step, high, high step and 22 kHz calls (default: 10,25,10,15,5).",
        ),
    ] = None,
    inner_share: Annotated[
        float | None, Option(metavar="0..1", help="arbur: the threshold of --counts progressive (default: 0.98).")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same result (default: 0).")] = None,
    repertoire: Annotated[
        Path | None, Option(metavar="FILE|RUN", help="Apply this repertoire, and make no new one.")
    ] = None,
    names: Annotated[
        Path | None, Option(metavar="FILE", help="Name the clusters of --repertoire: a table of cluster and name.")
    ] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Keep the repertoire, to apply it later.")] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="What to call the repertoire.")] = None,
    overwrite: options.Overwrite = False,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="Weights from `usvnet train embedding`.")] = None,
    device: options.Device = "auto",
    audio: options.MovedAudio = None,
) -> None:
    """Sort calls into clusters, and say how strong those are."""
    flags = options.given(locals(), "runs", "audio")
    result = usvnet.cluster([usvnet.open_run(run, audio=audio) for run in runs], **flags)
    others = f", and in {result.settings['n_runs'] - 1:,} more run(s)" if result.settings["n_runs"] > 1 else ""
    print(
        f"{len(result.calls):,} call(s), {result.settings['n_clusters']} cluster(s): {runs[0] / 'clusters.csv'}{others}"
    )
    print(result.verdict)
    if "is_overlapping" in result.calls and (n_overlapping := result.calls.is_overlapping.sum()):
        print(f"{n_overlapping:,} call(s) may be two animals at once. They are kept, and marked is_overlapping.")
    print(f"Pictures and tables: {runs[0] / 'cluster'}")
    if save:
        print(f"Repertoire {result.settings['repertoire_name']!r}: {save}")


@app.command()
def compare_repertoires(
    a: Annotated[list[Path], Option("-a", metavar="RUN", help="A run of the first group. Repeat it for more.")],
    b: Annotated[list[Path], Option("-b", metavar="RUN", help="A run of the second group. Repeat it for more.")],
    files_a: Annotated[str | None, Option(metavar="PATTERN", help="Only these recordings of -a, like 'wt/*'.")] = None,
    files_b: Annotated[str | None, Option(metavar="PATTERN", help="Only these recordings of -b.")] = None,
    unit: Annotated[
        str | None, Option(metavar="recording|run", help="What is permuted (default: recording). Best: one animal.")
    ] = None,
    permutations: Annotated[
        int | None, Option(metavar="N", help="How many random regroupings to try (default: 9999).")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same p-value (default: 0).")] = None,
    out: Annotated[Path | None, Option("-o", "--out", metavar="DIR", help="Also save tables and a figure.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Test whether two groups use the clusters in different shares."""
    print(usvnet.compare_repertoires(**options.given(locals())))
    if out:
        print(f"Picture and tables: {out}")
