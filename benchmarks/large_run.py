"""A large run, made cheaply: one real recording's results, repeated under many names that link to its audio."""

import argparse
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import soundfile
from pyarrow import compute, csv, parquet

import usvnet
from usvnet.api.run import store_of
from usvnet.audio import fingerprint
from usvnet.repertoire.call_types.step import write_types
from usvnet.repertoire.embedding import EMBEDDINGS
from usvnet.store.folder import BURSTS, CALLS, CONTOURS, FILES, MANIFEST, MASKS, write_json
from usvnet.store.steps import CHECK, CLUSTERS, read_step_table, step_record, writing_step
from usvnet.store.tables import POINTS_PER_ROW_GROUP

from workloads import RATE_HZ, WORK, real_tile

# This much of the real recordings holds just over 250 calls.
_RECORDING_S = 51
# As many calls as `detect` writes at once.
_RECORDINGS_PER_WRITE = 8
_N_CLUSTERS = 12


def _seed_run(folder: Path) -> usvnet.Run:
    folder.mkdir(parents=True)
    soundfile.write(folder / "real.wav", np.resize(real_tile(), _RECORDING_S * RATE_HZ), RATE_HZ)
    run = usvnet.detect(folder / "real.wav", folder / "run", progress=False)
    run.embeddings(progress=False)
    usvnet.classify(run, gallery=False, progress=False)
    usvnet.check(run, progress=False)
    return run


def _copy(table: pa.Table, number: int, file: str) -> pa.Table:
    for place, name in enumerate(table.column_names):
        if name == "file":
            table = table.set_column(place, name, pa.repeat(file, len(table)))
        elif name in ("call_id", "burst_id"):
            table = table.set_column(place, name, compute.binary_replace_slice(table[name], 1, 7, f"{number:06x}"))
    return table


def _repeat_tables(seed: Path, run: Path, files: list[str]) -> None:
    for name in (FILES, CALLS, BURSTS):
        table = csv.read_csv(seed / name)
        csv.write_csv(pa.concat_tables(_copy(table, *numbered) for numbered in enumerate(files)), run / name)
    for name in (CONTOURS, MASKS, EMBEDDINGS):
        table, numbered = parquet.read_table(seed / name), list(enumerate(files))
        with parquet.ParquetWriter(run / name, table.schema, use_dictionary=["call_id"]) as writer:
            for first in range(0, len(files), _RECORDINGS_PER_WRITE):
                copies = (_copy(table, *one) for one in numbered[first : first + _RECORDINGS_PER_WRITE])
                writer.write_table(pa.concat_tables(copies), POINTS_PER_ROW_GROUP)


def _repeat_steps(seed: usvnet.Run, run: usvnet.Run) -> None:
    """The seed's types and check; and a map of random blobs."""
    own, store, n_copies, rng = store_of(seed), store_of(run), len(run.files), np.random.default_rng(0)
    types = (np.tile(seed.types[name].to_numpy(), n_copies) for name in ("type", "probability"))
    write_types(store, *types, step_record(own, "classify")["settings"], gallery=False)
    checked = pd.concat([read_step_table(own, CHECK)] * n_copies, ignore_index=True).assign(file=run.files.file)
    with writing_step(store, "check", {CHECK: checked}, step_record(own, "check")["settings"]) as folder:
        shutil.copytree(own.folder / "check", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("step.json"))
    cluster = rng.integers(_N_CLUSTERS, size=len(run.calls))
    x, y = (rng.uniform(0, 20, (2, _N_CLUSTERS))[:, cluster] + rng.standard_normal((2, len(cluster)))).round(4)
    places = pd.DataFrame({"call_id": run.calls.call_id, "cluster": cluster, "name": "", "x": x, "y": y})
    with writing_step(store, "cluster", {CLUSTERS: places}, {}):
        pass


def large_run(folder: Path, n_recordings: int) -> Path:
    """`folder`/run, made unless it is there. Its recordings are hard links in `folder`/audio, in two groups."""
    run = folder / "run"
    if (run / CLUSTERS).exists():
        return run
    for name in ("seed", "audio", "run"):
        shutil.rmtree(folder / name, ignore_errors=True)
    seed, half = _seed_run(folder / "seed"), (n_recordings + 1) // 2
    files = [f"{('ko', 'wt')[number // half]}/usv-{number % half + 1:04}.wav" for number in range(n_recordings)]
    run.mkdir()
    _repeat_tables(seed.path, run, files)
    manifest = dict(store_of(seed).manifest)
    source, manifest["audio"] = manifest["audio"]["real.wav"], {}
    for file in files:
        (path := folder.absolute() / "audio" / file).parent.mkdir(parents=True, exist_ok=True)
        os.link(source["path"], path)
        manifest["audio"][file] = source | {"path": str(path), "relative_path": f"../audio/{file}"}
    manifest["table_sha256"] = {name: fingerprint(run / name) for name in manifest["table_sha256"]}
    write_json(manifest, run / MANIFEST)
    _repeat_steps(seed, usvnet.open_run(run))
    return run


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=WORK / "large")
    parser.add_argument("--recordings", type=int, default=2000)
    arguments = parser.parse_args()
    print(large_run(arguments.folder, arguments.recordings))
