"""Call types on real calls: agreement with people, steadiness in noise, and learning from labels.

VocalMat's authors used `complex` as a catch-all, so those calls are left out. With the median call 25 dB over real, and
over generated, noise:

    scheme    calls  found again  keep their type  if sure   if unsure
    vocalmat  106    97, 101      86%, 90%         91%, 91%  50%, 85%
    scattoni  106    97, 101      86%, 88%         88%, 88%  79%, 88%
    wright    138    133, 123     76%, 76%         81%, 85%  58%, 52%

Training on 1,000 labels takes 3.5 s of CPU time after start-up, or 5 s with embedding them.
"""

import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import soundfile
from embedding import GENERATED, call_free, in_noise, own_rows, real_calls, real_noises, runs_of, save

import usvnet

from workloads import DATA

PUPS = DATA / "pup-types"
N_REPEATS, N_LABELS = 5, 1000


def predicted(run: usvnet.Run, scheme: str) -> pd.DataFrame:
    return usvnet.classify(run, scheme=scheme, ignore_imported_labels=True, gallery=False, progress=False)


def agreement(labelled: usvnet.Run, folder: Path) -> None:
    labels = labelled.calls.label[labelled.calls.label != "complex"]
    detected = usvnet.detect(PUPS / "calls.flac", folder / "detected", preset="pup", progress=False)
    for title, run in (("the authors' edges", labelled), ("detected anew", detected)):
        rows = own_rows(run, labelled)
        types = predicted(run, "vocalmat").loc[rows].set_axis(rows.index).reindex(labels.index)
        agrees = types["type"] == labels
        print(f"Pups, {title}: {agrees.sum()} of {len(labels)} agree ({agrees.mean():.0%})")


def steadiness(folder: Path) -> None:
    tracks, (rats, mice) = real_calls(folder)
    noises = {"real": real_noises(), "generated": {kind: call_free(kind, 3) for kind in GENERATED}}
    rows = []
    for noise, sounds in noises.items():
        marked, found = runs_of(tracks, in_noise(sounds, 25), folder / noise)
        again = own_rows(found, marked)
        for scheme, run, first in (
            ("wright", rats, 0),
            *((name, mice, len(rats.calls)) for name in ("vocalmat", "scattoni")),
        ):
            before = predicted(run, scheme).set_axis(first + np.arange(len(run.calls)))
            after = predicted(found, scheme)["type"][again].set_axis(again.index).reindex(before.index)
            kept = (after == before["type"])[after.notna()]
            rows.append(
                {"scheme": scheme, "noise": noise, "calls": len(before), "found again": len(kept)}
                | {"keep their type": kept.mean(), "unsure": before.is_unsure.mean()}
                | {"keep if sure": kept[~before.is_unsure].mean(), "keep if unsure": kept[before.is_unsure].mean()}
            )
    print("Detected anew at 25 dB over the noise. Shares are of the calls found again.")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.2f}".format))


def learning(labelled: usvnet.Run, folder: Path) -> None:
    out = folder / "types.pt"
    scores = [usvnet.train_types(labelled, out, seed=seed, overwrite=True, progress=False) for seed in range(N_REPEATS)]
    accuracies = [own.accuracy for own in scores]
    print(f"Trained on the pups: accuracy {np.mean(accuracies):.2f} ({min(accuracies):.2f} to {max(accuracies):.2f})")

    # Copies at other speeds, in noise, so that no two calls are the same.
    (samples, rate_hz), labels = soundfile.read(PUPS / "calls.flac"), pd.read_csv(PUPS / "calls.csv")
    rng = np.random.default_rng(0)
    for number in range(-(-N_LABELS // len(labels))):
        speed = 1 + (number - 7) / 50
        noisy = samples + rng.normal(0, samples.max() / 100, len(samples))
        path = save(folder / "many" / f"{number}.wav", noisy, round(rate_hz * speed))
        moved = labels.assign(start_s=labels.start_s / speed, end_s=labels.end_s / speed)
        moved[: N_LABELS - number * len(labels)].to_csv(path.with_suffix(".csv"), index=False)
    many = usvnet.import_calls(folder / "many", folder / "many", folder / "many run", progress=False)
    for title in ("not yet embedded", "embedded"):
        began = time.process_time()
        n_labels = usvnet.train_types(many, out, overwrite=True, progress=False).n_labels
        print(f"{n_labels:,} labels, {title}: {time.process_time() - began:.1f} s of CPU")
    print(f"The checkpoint has {out.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    with TemporaryDirectory() as name:
        pups = usvnet.import_calls(PUPS / "calls.csv", PUPS / "calls.flac", Path(name, "pups"), progress=False)
        agreement(pups, Path(name))
        steadiness(Path(name))
        learning(pups, Path(name))
