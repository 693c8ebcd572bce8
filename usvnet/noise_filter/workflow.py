"""`usvnet sort`: the table of verdicts, and the sorted copies."""

import filecmp
import logging
import shutil
from itertools import count
from pathlib import Path

import pandas as pd

from usvnet._util.files import atomic, refuse_file, write_failure
from usvnet.audio import Recording, find_recordings
from usvnet.errors import UsageError, WriteError
from usvnet.noise_filter import METHODS, NOISE, SORTED, USV
from usvnet.noise_filter.checkpoint import load_sorter
from usvnet.noise_filter.classifier import USV_PROBABILITY
from usvnet.noise_filter.forest import usv_probability
from usvnet.noise_filter.inspection import Inspector, inspect_all
from usvnet.pipeline.update import Options
from usvnet.store.replacing import replacing

log = logging.getLogger("usvnet")


def _originals(given: list[Path], out: Path) -> dict[str, Path]:
    """The recordings, less the copies that an earlier sorting put among them."""
    copies = [(out / label).resolve() for label in (USV, NOISE) if (out / SORTED).exists()]
    copies = [folder for folder in copies if not any(path.resolve().is_relative_to(folder) for path in given)]
    return {
        name: path
        for name, path in find_recordings(given).items()
        if not any(path.parent.resolve().is_relative_to(folder) for folder in copies)
    }


def _write_table(table: pd.DataFrame, path: Path) -> None:
    content = table.to_csv(index=False, lineterminator="\n").encode()
    kept = None
    with replacing(path.parent, last=path.name) as new:
        (new / path.name).write_bytes(content)
        # The old table may hold a user's own verdicts.
        if path.exists() and path.read_bytes() != content:
            kept = next(name for number in count(1) if not (name := path.with_stem(f"sorted-{number}")).exists())
            shutil.copyfile(path, new / kept.name)
    if kept:
        log.warning(f"The earlier {path} differs from the new one, and is now {kept.name}.")


def _copy(table: pd.DataFrame, recordings: dict[str, Path], out: Path) -> None:
    wanted: dict[Path, Path] = {}
    in_the_way = []
    for name, label in table.loc[table.label != "", ["file", "label"]].itertuples(index=False):
        target, other = out / label / name, out / (NOISE if label == USV else USV) / name
        # A copy in the other folder may have been moved there by a user who listened to it.
        if other.exists() or (target.exists() and not filecmp.cmp(recordings[name], target)):
            in_the_way.append(other if other.exists() else target)
        elif not target.exists():
            wanted[target] = recordings[name]
    needed, free = sum(path.stat().st_size for path in wanted.values()), shutil.disk_usage(out).free
    if needed > free:
        raise WriteError(
            f"{out}: the copies need {needed / 1e9:.1f} GB and {free / 1e9:.1f} GB are free, so none was made. "
            f"{SORTED} is written. Free some space, or copy to another disk."
        )
    for target, original in wanted.items():
        with atomic(target, flush=False) as temporary:
            shutil.copy2(original, temporary)
    if in_the_way:
        log.warning(
            f"{len(in_the_way):,} recording(s) were not copied, as a file of their name is in the other folder or has "
            f"other content, such as {in_the_way[0]}. Those files stay as they are."
        )


def sort_recordings(
    paths: list[Path],
    out: Path,
    copy: bool,
    method: str,
    checkpoint: Path | None,
    channel: int | None,
    time_expansion: float | None,
    options: Options,
) -> pd.DataFrame:
    if method not in METHODS:
        raise UsageError(f"There is no method {method!r} for sorting. Choose from {', '.join(METHODS)}.")
    refuse_file(out)
    recordings, sorter = _originals(paths, out), load_sorter(checkpoint)
    inspector = Inspector(sorter.detector, options.device, channel, time_expansion)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(out, error) from error

    def probability(recording: Recording) -> float:
        if method == "forest":
            return float(usv_probability(sorter.forest, inspector.seven_features(recording)[None])[0])
        return float(sorter.classifier.probability(inspector.candidates(recording)[None])[0])

    rows = []
    for seen in inspect_all(recordings, inspector, probability, options):
        rounded = float("nan") if seen.error else round(seen.values, 4)
        label = "" if seen.error else USV if rounded >= USV_PROBABILITY else NOISE
        rows.append((seen.file, label, rounded, seen.error, seen.warnings))
    table = pd.DataFrame(rows, columns=["file", "label", "probability", "error", "warnings"])
    _write_table(table, out / SORTED)
    if copy:
        _copy(table, recordings, out)
    return table
