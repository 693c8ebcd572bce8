"""Scoring a run against label files."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.errors import InputError
from usvnet.formats.annotations import read_annotations
from usvnet.measure.scoring import score_calls, score_recordings
from usvnet.runs.labels import labels_for
from usvnet.runs.run import Run

log = logging.getLogger("usvnet")


def labelled_intervals(labels: Path, file: str, duration_s: float) -> NDArray[np.float64]:
    annotations = read_annotations(labels, duration_s=duration_s, audio_name=file)
    for warning in annotations.warnings:
        log.warning(warning)
    return annotations.calls[["start_s", "end_s"]].to_numpy()


def evaluate_run(run: Run, labels: Path, per_file: bool) -> pd.DataFrame:
    files = run.files.set_index("file")
    pairs = labels_for(labels, list(files.index))
    if failed := [file for file in pairs if files.status[file] != "ok"]:
        log.warning(f"{len(failed)} labelled recording(s) failed in this run and are not scored, such as {failed[0]}.")
    if len(failed) == len(pairs):
        raise InputError(f"{run.path}: every labelled recording failed, so there is nothing to score. See files.csv.")
    labelled = {
        file: labelled_intervals(path, file, files.duration_s[file])
        for file, path in pairs.items()
        if file not in failed
    }
    if run._corrected and run._corrected.patches_of_file.keys() & labelled.keys():
        log.warning("These scores are of the calls as corrected in the review, not of the detector alone.")
    intervals, rows = run.calls[["start_s", "end_s"]].to_numpy(), run.calls.groupby("file").indices
    found = {file: intervals[rows.get(file, [])] for file in labelled}
    return score_recordings(found, labelled) if per_file else score_calls(found, labelled)
