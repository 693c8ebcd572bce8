"""Accuracy of both clustering methods on simulated and real calls, and their time and memory at full size.

docs/repertoires.md has the main results, from three seeds. The families lie in six recordings, 18 to 44 dB over the
noise, and go through the detector first. Unassigned calls and false detections count as errors. PCA of the encoder's
own patches scores 0.29 to 0.40. Of the rat families' calls, 97 to 99% land in the right one of ARBUR's groups; `elbow`
gets all 15 counts right and `progressive` none. Of ARBUR's 12 real clips, 11 land in the group that its own program
gave them, the four 22 kHz clips among them. ARBUR's steps take 43 s and 1.6 GB for 43,000 calls on two cores.
"""

import argparse
import logging
import shutil
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from speed import timed

import usvnet
from usvnet.api.run import store_of
from usvnet.repertoire.density import fit_neighbour_model
from usvnet.repertoire.embedding import EMBEDDINGS, call_patches
from usvnet.repertoire.pool import Pool
from usvnet.repertoire.settings import GROUPS, ArburSettings, EmbeddingSettings
from usvnet.repertoire.strength import UNASSIGNED, overall_strength
from usvnet.repertoire.three_step import fit_three_steps
from usvnet.simulate.families import FAMILIES, RAT_FAMILIES, Family, families_of, write_families

from workloads import DATA, WORK

TRAITS = [
    *("duration_ms", "start_freq_hz", "end_freq_hz", "min_freq_hz", "max_freq_hz", "mean_freq_hz", "peak_freq_hz"),
    *("freq_range_hz", "freq_change_hz", "freq_tv_hz", "mean_freq_tv_hz", "slope_hz_per_ms", "linearity_index"),
    *("n_modulations", "n_jumps"),
]
COPIES = 4


def simulated_run(
    families: Mapping[str, Family], calls_per_family: int, seed: int, copies: int = 1
) -> tuple[usvnet.Run, pd.DataFrame]:
    preset = "rat" if families == RAT_FAMILIES else "mouse"
    folder = WORK / f"families-{preset}-{calls_per_family}x{copies}-{seed}"
    if not (folder / "truth.csv").exists():
        shutil.rmtree(folder, ignore_errors=True)
        truth = write_families(folder / "audio", calls_per_family, seed, families)
        for file in truth.file.unique():
            for copy in range(1, copies):
                (folder / "audio" / f"copy-{copy}-{file}").hardlink_to(folder / "audio" / file)
        truth.to_csv(folder / "truth.csv", index=False)
    run = usvnet.detect(folder / "audio", folder / "run", preset=preset, overwrite=True, progress=False)
    return run, pd.read_csv(folder / "truth.csv")


def strict_ari(families: pd.Series, labels: np.ndarray) -> float:
    """Each unassigned call is a cluster of its own, and each false detection a family of its own."""
    alone = -1 - np.arange(len(labels))
    truth = np.where(families == "", alone, pd.factorize(families)[0])
    return adjusted_rand_score(truth, np.where(labels == UNASSIGNED, alone, labels))


def families(options: argparse.Namespace) -> None:
    print("| Seed | Calls found | Features | ARI | Clusters | Unassigned | Strength |")
    for seed in options.seeds:
        run, truth = simulated_run(FAMILIES, options.per_family, seed)
        embeddings, traits = run.embeddings(checkpoint=options.checkpoint, progress=False), run.calls[TRAITS]
        pixels = call_patches(store_of(run), run.calls).reshape(len(traits), -1).astype(np.float32)
        for name, features in {
            "embeddings": embeddings,
            "traits": scale(traits.fillna(traits.median()).to_numpy(float)),
            "PCA of pixels": PCA(embeddings.shape[1], random_state=0).fit_transform(pixels),
        }.items():
            features = features.astype(np.float32)
            model, clusters = fit_neighbour_model(features, EmbeddingSettings(), lambda _: None)
            labels = model.assign(features).cluster.to_numpy()
            print(
                f"| {seed} | {len(labels)} of {len(truth)} | {name} "
                f"| {strict_ari(families_of(run.calls, truth), labels):.3f} | {len(clusters)} "
                f"| {np.mean(labels == UNASSIGNED):.1%} | {overall_strength(clusters, labels)['strength']} |"
            )


def planted(options: argparse.Namespace) -> None:
    true_counts = tuple(sum(name.startswith(group) for name in RAT_FAMILIES) for group in GROUPS)
    print(f"Planted: {true_counts}\n| Seed | Calls found | Counts | Found | Right group | ARI | Strength |")
    for seed in options.seeds:
        run, truth = simulated_run(RAT_FAMILIES, options.per_family, seed)
        shapes, true_families = Pool([store_of(run)]).shapes(), families_of(run.calls, truth)
        for counts in (true_counts, "elbow", "progressive"):
            model, clusters, _ = fit_three_steps(shapes, ArburSettings(counts=counts), lambda _: None)
            calls = model.assign(shapes)
            labels, found = calls.cluster.to_numpy(), tuple(np.bincount(model.groups).tolist())
            print(
                f"| {seed} | {len(labels)} of {len(truth)} | {counts} | {found} "
                f"| {(calls.group == true_families.str.split('/').str[0]).mean():.1%} "
                f"| {strict_ari(true_families, labels):.3f} | {overall_strength(clusters, labels)['strength']} |"
            )


def real(options: argparse.Namespace) -> None:
    sources = {"rat-clips": "rat", "rat-array/audio/ch1": "rat", "mouse-labelled": "mouse"}
    clips, array, mice = (
        usvnet.detect(DATA / source, WORK / "real" / Path(source).name, preset=preset, overwrite=True, progress=False)
        for source, preset in sources.items()
    )
    for run in (clips, mice):
        result = usvnet.cluster(run, checkpoint=options.checkpoint, progress=False)
        print(f"{run.path.name}, embedding: {len(result.calls)} calls, {result.settings['n_clusters']} clusters.")
        print(result.verdict)
    result = usvnet.cluster([clips, array], method="arbur", progress=False)
    print(f"Both rat sets, arbur: {len(result.calls)} calls, {result.settings['n_clusters']} clusters.")
    print(result.verdict)
    longest = array.calls.merge(array.clusters, on="call_id").sort_values("duration_ms").groupby("file").group.last()
    theirs = pd.read_csv(DATA / "rat-array" / "clips.csv", index_col="clip").arbur_cluster
    their_groups = np.array(GROUPS)[np.searchsorted(np.cumsum(ArburSettings().counts), theirs)]
    print(pd.crosstab(their_groups, longest[theirs.index + ".wav"].to_numpy(), rownames=["ARBUR"], colnames=["here"]))


def speed(options: argparse.Namespace) -> None:
    """Whole commands. The recordings are there in four copies, which saves simulating but no work of the command's."""
    print("| Method | Calls | Seconds | Peak MB |")
    for method, kinds, n_calls in (("embedding", FAMILIES, 100_000), ("arbur", RAT_FAMILIES, 43_000)):
        per_family = int(np.ceil(1.01 * options.scale * n_calls / COPIES / len(kinds)))
        # In a process of its own, or the command would inherit its peak memory.
        with ProcessPoolExecutor(1) as pool:
            run, _ = pool.submit(simulated_run, kinds, per_family, options.seeds[0], COPIES).result()
        (run.path / EMBEDDINGS).unlink(missing_ok=True)
        weights = ["--checkpoint", options.checkpoint] if options.checkpoint and method == "embedding" else []
        seconds, megabytes = timed("cluster", run.path, "--method", method, *weights)
        print(f"| {method} | {len(run.calls):,} | {seconds:.0f} | {megabytes:.0f} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (families, planted, real, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", nargs="+", type=int, default=[101, 102, 103])
    parser.add_argument("--per-family", type=int, default=60, help="calls, for `families` and `planted`")
    parser.add_argument("--scale", type=float, default=1, help="of the sizes of `speed`, which needs 4 GB of disk")
    parser.add_argument("--checkpoint", type=Path, help="of the encoder")
    options = parser.parse_args()
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
