"""Checking a run: choosing the recordings and their excerpts, and adding the results to it."""

import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.figures import save_figure
from usvnet._util.progress import progress_bar
from usvnet._util.spans import Spans
from usvnet.audio.quality import clipped_fraction_in
from usvnet.detectors.devices import one_thread_per_operation
from usvnet.errors import InputError
from usvnet.pipeline.jobs import Job
from usvnet.pipeline.threads import default_jobs, failure
from usvnet.pipeline.update import Options
from usvnet.self_check import verdicts
from usvnet.self_check.comparison import DoubtfulCall
from usvnet.self_check.drawing import draw_check
from usvnet.self_check.excerpts import TracedCall, choose_excerpts
from usvnet.self_check.methods import CheckMethods
from usvnet.self_check.planting import N_PLANTED
from usvnet.self_check.recording import CheckPlan, RecordingCheck, check_recording
from usvnet.self_check.results import DOUBTFUL_CALLS, PICTURE, STEP
from usvnet.self_check.reuse import check_key, keep_checks, kept_checks
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.identity import ANALYSIS_VERSION, comparable_version
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

# Checking a longer recording costs about as much as detecting it did, or less.
_SHORT_S = 60
_DECIMALS = {
    "limit_dbfs": 1,
    "recovered": 3,
    "noise_dbfs": 1,
    "call_dbfs": 1,
    "echo_ms": 0,
    "clipped_fraction": 8,
    "highest_hz": 0,
    "checked_s": 3,
}
_COUNTS = ["channel", "n_planted", "n_lost", "n_calls", "n_only_run", "n_machine_like"]
_COUNTS += ["n_clear", "n_only_other", "n_other_edges"]
_COLUMNS = list(dict.fromkeys(["limit_dbfs", "recovered", "verdict", "reason", "troubles", *_DECIMALS, *_COUNTS]))


def sampled_files(analysed: pd.DataFrame, sample: int) -> list[str]:
    """Every long recording, and short ones spread evenly over the run's list, and so over its folders."""
    short = analysed.file[analysed.duration_s < _SHORT_S].to_numpy()
    chosen = short[np.linspace(0, len(short) - 1, min(len(short), sample)).round().astype(int)]
    return analysed.file[(analysed.duration_s >= _SHORT_S) | analysed.file.isin(chosen)].tolist()


def _plans(run: RunStore, files: list[str], channel: int | None) -> dict[str, CheckPlan]:
    durations_s, rows_of = run.files.set_index("file").duration_s, run.calls.groupby("file").indices
    usual_channel = channel or int(run.calls.channel.mode().get(0, 1))
    chosen = {}
    for file in files:
        calls = run.calls.iloc[rows_of.get(file, [])]
        spans_s = choose_excerpts(float(durations_s[file]), calls.start_s.to_numpy())
        is_inside = Spans.union(*np.transpose(spans_s)).touches(calls.start_s.to_numpy(), calls.end_s.to_numpy())
        chosen[file] = spans_s, calls, calls[is_inside]
    points = run.points(layout.CONTOURS, [call_id for *_, inside in chosen.values() for call_id in inside.call_id])
    points_of, time_s, freq_hz = (
        points.groupby("call_id").indices,
        points.time_s.to_numpy(float),
        points.freq_hz.to_numpy(float),
    )

    def traces(calls: pd.DataFrame) -> list[TracedCall]:
        rows = [points_of.get(call_id, []) for call_id in calls.call_id]
        return list(
            map(
                TracedCall,
                calls.start_s,
                calls.end_s,
                (time_s[own] for own in rows),
                (freq_hz[own] for own in rows),
                calls.call_id,
            )
        )

    plans, n_channels = {}, run.files.set_index("file").channels
    for file, (spans_s, calls, inside) in chosen.items():
        # The microphone that heard the most, since one that is unplugged would seem the quietest of all.
        own = int(calls.channel.mode().get(0, min(usual_channel, n_channels[file])))
        level_dbfs = calls.peak_power_db[calls.channel == own].dropna().quantile()
        is_own = inside.channel == own
        plans[file] = CheckPlan(spans_s, own, traces(inside[is_own]), traces(inside[~is_own]), level_dbfs)
    return plans


def _check_all(
    run: RunStore, plans: Mapping[str, CheckPlan], methods: CheckMethods, options: Options
) -> tuple[dict[str, RecordingCheck], dict[str, str]]:
    """The checks, and why the other recordings could not be read."""
    kept = kept_checks(run)

    def check(file: str) -> RecordingCheck | str:
        try:
            recording = run.recording(file)
            return kept.get(check_key(run, file, plans[file])) or check_recording(recording, plans[file], methods)
        except Exception as error:
            return failure(Job(file, Path(file)), error).error or ""

    results, pool = {}, ThreadPoolExecutor(options.jobs or default_jobs())
    with one_thread_per_operation(), progress_bar("Checking", len(plans), options.progress) as advance:
        try:
            for file, result in zip(plans, pool.map(check, plans), strict=True):
                results[file] = result
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
    errors = {file: result for file, result in results.items() if isinstance(result, str)}
    return {file: result for file, result in results.items() if not isinstance(result, str)}, errors


def _table(
    files: pd.DataFrame, plans: Mapping[str, CheckPlan], checks: Mapping[str, RecordingCheck], errors: Mapping[str, str]
) -> pd.DataFrame:
    rows = {
        file: verdicts.measures_of(check) | {"channel": plans[file].channel, "call_dbfs": plans[file].typical_dbfs}
        for file, check in checks.items()
    }
    table = pd.DataFrame([rows.get(file, {}) for file in files.index], files.index, [*_DECIMALS, *_COUNTS], float)
    table["clipped_fraction"] = files.warnings[files.status == "ok"].map(clipped_fraction_in).astype(float)
    table["n_machine_like"] = table.n_machine_like.clip(
        lower=pd.Series(verdicts.count_shared_twins(checks), table.index, float).fillna(0)
    )
    troubles, judged = verdicts.find_troubles(table, checks), []
    for file, status, error in zip(files.index, files.status, files.error, strict=True):
        if file in checks:
            own = [str(name) for name in troubles.columns[troubles.loc[file]]]
            judged.append((*verdicts.verdict_on(checks[file], table.loc[file].to_dict(), own), " ".join(own)))
        elif file in errors:
            judged.append((verdicts.NOT_CHECKED, errors[file], verdicts.UNREADABLE))
        else:
            judged.append((verdicts.NOT_SAMPLED, "", "") if status == "ok" else (verdicts.FAILED, error, ""))
    table[["verdict", "reason", "troubles"]] = pd.DataFrame(judged, table.index)
    return table.round(_DECIMALS).astype(dict.fromkeys(_COUNTS, "Int64"))[_COLUMNS].reset_index()


def _doubtful_calls(checks: Mapping[str, RecordingCheck]) -> pd.DataFrame:
    rows = [{"file": file} | asdict(call) for file, check in checks.items() for call in check.comparison.doubtful]
    table = pd.DataFrame(rows, columns=["file", *(field.name for field in fields(DoubtfulCall))])
    return table.round({"start_s": 4, "end_s": 4, "freq_hz": 0, "level_db": 1}).sort_values(["file", "start_s"])


def check_run(run: RunStore, sample: int, checkpoint: Path | None, options: Options) -> pd.DataFrame:
    """Write check.csv and the folder `check`, and return the table."""
    analysed = run.files[run.files.status == "ok"]
    if analysed.empty:
        raise InputError(f"{run.path}: every recording failed, so there is nothing to check. See its files.csv.")
    methods = CheckMethods.of(run, checkpoint, options.device)
    if methods.own and comparable_version(run.manifest) != ANALYSIS_VERSION:
        log.warning(f"{run.path}: was detected by another release. The planted calls test this one; detect again.")
    plans = _plans(run, sampled_files(analysed, sample), methods.channel)
    checks, errors = _check_all(run, plans, methods, options)
    if not checks:
        file, error = next(iter(errors.items()))
        raise InputError(f"No recording could be read, so nothing was written. {file}: {error}")
    table, doubtful = _table(run.files.set_index("file"), plans, checks, errors), _doubtful_calls(checks)
    figure = draw_check(table, doubtful, run.calls, run.recording)
    settings = {"sample": sample, "second_method": methods.second_name, "n_planted": N_PLANTED}
    with steps.writing_step(run, STEP, {steps.CHECK: table}, settings, uses=[layout.MANIFEST]) as folder:
        doubtful.to_csv(folder / DOUBTFUL_CALLS, index=False)
        keep_checks({check_key(run, file, plans[file]): check for file, check in checks.items()}, folder)
        save_figure(figure, folder / PICTURE)
    return table
