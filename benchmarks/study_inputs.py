"""Studies for `study.py` to time: simulated recordings, and runs whose tables are made up from numbers.

In a made-up run, KO pups call less often, and their calls lengthen with age.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.audio import fingerprint
from usvnet.measure.shapes import SHAPES
from usvnet.simulate import litters
from usvnet.studies.results_folder import write_csv

STORED = Path(__file__).parents[1] / "tests" / "stored" / "run-1"
SHEET = "pups.xlsx"
FIRST_AGE, DURATION_S, PUPS_IN_LITTER = 4, 300, 8
KO_RATE, KO_EXTRA_MS_PER_DAY = 0.7, 0.5


def simulate_study(folder, n_litters):
    """The demo's study with any number of litters: four pups in each, recorded for 3 s at three ages."""
    rows = []
    for pup in litters.simulated_pups(n_litters):
        for age in litters.AGES:
            litters.write_pup(pup, age, folder / "recordings")
            rows.append((pup.file(age), pup.name, pup.litter, pup.genotype, pup.sex, age))
    design = pd.DataFrame(rows, columns=["File", "Pup ID", "Litter", "Genotype", "Sex", "Age"])
    design.to_excel(folder / SHEET, index=False)


def make_up_study(folder, n_pups, n_ages, n_calls, n_genotypes=2):
    rng = np.random.default_rng(0)
    design = make_design(n_pups, n_ages, n_genotypes, rng)
    make_run(folder / "run", design, n_calls, rng)
    design.to_excel(folder / SHEET, index=False)


def make_design(n_pups, n_ages, n_genotypes, rng):
    pups = pd.DataFrame({"Pup ID": [f"pup{number}" for number in range(n_pups)]})
    pups["Litter"] = [f"L{number // PUPS_IN_LITTER}" for number in range(n_pups)]
    genotypes = ["WT", "KO", *(f"Line {number}" for number in range(2, n_genotypes))]
    pups["Genotype"], pups["Sex"] = rng.permutation(np.resize(genotypes, n_pups)), rng.choice(["F", "M"], n_pups)
    design = pups.merge(pd.DataFrame({"Age": FIRST_AGE + np.arange(n_ages)}), how="cross")
    design["Weight (g)"] = (design.Age / 2 + rng.normal(0, 0.2, len(design))).round(2)
    return design.assign(File="P" + design.Age.astype(str) + "/" + design["Pup ID"] + ".wav").sort_values("File")


def make_run(folder, design, n_calls, rng):
    def departures(scale):
        units = (pd.factorize(design[name])[0] for name in ("Litter", "Pup ID", "File"))
        return sum(rng.normal(0, scale, codes.max() + 1)[codes] for codes in units)

    is_ko = (design.Genotype == "KO").to_numpy()
    rates = np.exp(departures(0.2) - (design.Age.to_numpy().clip(max=12) - 7) ** 2 / 30) * np.where(is_ko, KO_RATE, 1)
    counts = rng.multinomial(n_calls, rates / rates.sum())
    row = np.repeat(np.arange(len(design)), counts)
    calls = pd.read_csv(STORED / "calls.csv").iloc[np.zeros(n_calls, int)].reset_index(drop=True)
    for name, usual in calls.select_dtypes("number").iloc[0].dropna().drop(["channel", "score"]).items():
        values = abs(usual) * np.exp(departures(0.02)[row] + rng.normal(0, 0.1, n_calls))
        calls[name] = rng.poisson(values + 0.5) if name.startswith("n_") else (np.sign(usual) * values).round(3)
    for name in calls.select_dtypes(bool):
        calls[name] = rng.random(n_calls) < 0.2
    extra_ms = is_ko * KO_EXTRA_MS_PER_DAY * (design.Age.to_numpy() - FIRST_AGE)
    calls["duration_ms"] = (calls.duration_ms + extra_ms[row]).round(1)
    start_s = rng.uniform(0, DURATION_S - 1, n_calls)
    calls["start_s"] = start_s[np.lexsort((start_s, row))].round(4)
    calls["end_s"] = (calls.start_s + calls.duration_ms / 1000).round(4)
    calls["file"], calls["shape"] = design.File.to_numpy()[row], rng.choice(SHAPES, n_calls)
    calls["call_id"] = [f"c{file:012x}-{number}" for number, file in enumerate(row)]
    calls["burst_id"] = [f"b{file:012x}-{number // 5}" for number, file in enumerate(row)]

    folder.mkdir(parents=True)
    write_csv(calls, folder / "calls.csv")
    files = pd.read_csv(STORED / "files.csv").query("status == 'ok'").iloc[np.zeros(len(design), int)]
    files.assign(file=design.File.to_numpy(), duration_s=DURATION_S, n_calls=counts).convert_dtypes().to_csv(
        folder / "files.csv", index=False
    )
    pd.read_csv(STORED / "bursts.csv").head(0).to_csv(folder / "bursts.csv", index=False)
    manifest = json.loads((STORED / "run.json").read_text())
    manifest["audio"] = {file: manifest["audio"]["a.wav"] | {"sha256": file} for file in design.File}
    manifest["table_sha256"] = {name: fingerprint(folder / name) for name in manifest["table_sha256"]}
    (folder / "run.json").write_text(json.dumps(manifest))
