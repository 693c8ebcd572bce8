"""A methods paragraph from a run's settings, for a colleague or a paper."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from usvnet._util.text import counted
from usvnet.reporting.wording import duration, khz, listed, short_digest
from usvnet.settings import LOWEST_SCREENED_THRESHOLD
from usvnet.store.applying import ACCEPTED, ADDED, EDITED, REJECTED
from usvnet.store.identity import UNSCREENED_VERSION
from usvnet.store.rejection_rule import RejectionRule
from usvnet.store.run_store import RunStore

StoredSettings = Mapping[str, Any]

_MOST_RATES_NAMED = 4
# Runs of earlier analysis versions had no survey of machines.
_FIRST_WITH_SURVEY = 3


def _limits(settings: StoredSettings) -> str:
    return (
        f"Sounds up to {settings['merge_gap_ms']:g} ms apart were joined, and calls of {settings['min_duration_ms']:g} "
        f"to {settings['max_duration_ms']:,g} ms between {khz(settings['min_freq_hz'])} and "
        f"{khz(settings['max_freq_hz'])} kHz were kept."
    )


def _weights(settings: StoredSettings, digest: str) -> str:
    origin = "custom weights" if settings["checkpoint"] else "the shipped weights, trained on simulated audio"
    return f"{origin}; SHA-256 {short_digest(digest)}"


def _net(settings: StoredSettings, digest: str) -> str:
    return (
        f"Calls were detected by a convolutional network ({_weights(settings, digest)}) on a spectrogram divided by "
        f"its noise floor (2 ms Hann window, 1 ms step), at a score threshold of {settings['threshold']:g}. "
        + _limits(settings)
    )


def _lmt(settings: StoredSettings, _digest: str) -> str:
    gain = f"a gain of {settings['gain_db']:g} dB" if settings["gain_db"] else "no gain"
    return (
        "Calls were detected at 300 kHz by a reimplementation of the LMT USV Toolbox's filters (de Chaumont et al. "
        f"2021) in {settings['mode']} mode, with {gain} and with steady tones "
        f"{'cancelled' if settings['cancel_tones'] else 'left in'}. Sounds up to {settings['merge_gap_ms']:g} ms apart "
        "were joined."
    )


def _usvseg(settings: StoredSettings, _digest: str) -> str:
    return (
        "Calls were detected by a reimplementation of USVSEG's multitaper method (Tachibana et al. 2020), at a "
        f"threshold of {settings['threshold']:g} standard deviations of the noise. {_limits(settings)}"
    )


def _imported(settings: StoredSettings, digest: str) -> str:
    return (
        "The starts and ends of calls were imported from annotation files and left unchanged. Their contours were "
        f"traced by a convolutional network ({_weights(settings, digest)})."
    )


_DETECTION: dict[str, Callable[[StoredSettings, str], str]] = {
    "net": _net,
    "lmt": _lmt,
    "usvseg": _usvseg,
    "import": _imported,
}


def _recordings(run: RunStore, analysed: pd.DataFrame) -> list[str]:
    settings, rates_hz = run.settings, sorted(set(analysed.sample_rate_hz))
    rates = f"{khz(rates_hz[0])} to {khz(rates_hz[-1])}"
    rates = listed(map(khz, rates_hz)) if len(rates_hz) <= _MOST_RATES_NAMED else rates
    sentences = [
        f"We analysed {counted(len(analysed), 'recording')} ({duration(analysed.duration_s.sum())}, sampled at {rates} "
        f"kHz) with usvnet {run.manifest['usvnet_version']} and its {settings['preset']} preset."
    ]
    if n_failed := int((run.files.status != "ok").sum()):
        sentences.append(f"We left out {counted(n_failed, 'further recording')} that could not be analysed.")
    if (settings["time_expansion"] or 1) > 1:
        sentences.append(f"Times and frequencies were corrected for a time expansion of {settings['time_expansion']}.")
    if settings["channel"]:
        sentences.append(f"Only channel {settings['channel']} was used.")
    elif (analysed.channels > 1).any():
        sentences.append("Each channel was searched alone, and a call heard on several was counted once.")
    return sentences


def _breaks_a_rule(run: RunStore, rules: Iterable[RejectionRule]) -> bool:
    """Whether it still has a call that one of these rules would reject."""
    if run.corrected:
        return any(len(run.corrected.missed_by(rule)) for rule in rules)
    return any(rule.is_broken_by(run.calls).any() for rule in rules)


def _rule_sentence(runs: Sequence[RunStore]) -> str | None:
    """Nobody looked at these calls, so they are told apart from the review."""
    corrected = [run.corrected for run in runs if run.corrected]
    if not (counts := sum((own.states.count_by_rule() for own in corrected), Counter())):
        return None
    n_calls = sum(len(run.corrected.states.rows if run.corrected else run.calls) for run in runs)
    reasons = "; ".join(f"{count:,} for {rule}" for rule, count in sorted(counts.items(), key=lambda own: str(own[0])))
    sentence = (
        f"In {'these runs' if len(runs) > 1 else 'the whole run'}, {counts.total():,} of {counted(n_calls, 'call')} "
        f"were rejected by rule, without inspection: {reasons}."
    )
    is_even = not any(_breaks_a_rule(run, counts) for run in runs)
    return sentence if is_even else f"{sentence} This was not done in every recording."


def _inspection_sentence(run: RunStore) -> str | None:
    if not (run.corrected and run.corrected.reviewed_files):
        return None
    states = run.corrected.states
    calls = states.table(states.rows[~states.is_rejected_by_rule(states.rows)], ["call_id", "review"])
    counts = calls.review.value_counts()
    done = {
        ACCEPTED: "accepted",
        REJECTED: "rejected",
        EDITED: "edited (moved, split or merged)",
        ADDED: "added",
        "": "unreviewed",
    }
    numbers = [f"{counts[review]:,} {words}" for review, words in done.items() if review in counts]
    shaped = [id for own in run.corrected.patches_of_file.values() for id, patch in own.items() if patch.get("shape")]
    n_shapes = int(calls.call_id[calls.review != REJECTED].isin(shaped).sum())
    shapes = f" The shape of {counted(n_shapes, 'call')} was set by hand." if n_shapes else ""
    return (
        f"Calls were reviewed in {counted(len(run.corrected.reviewed_files), 'recording')}. In the whole run, this "
        f"left {listed(numbers)}.{shapes}"
    )


def review_sentence(run: RunStore) -> str | None:
    return " ".join(filter(None, [_rule_sentence([run]), _inspection_sentence(run)])) or None


def _review(run: RunStore) -> list[str]:
    if (sentence := review_sentence(run)) is None:
        return ["The calls were not corrected in usvnet."]
    if not run.calls.review.isin([EDITED, ADDED]).any():
        return [sentence]
    where = "" if run.settings["method"] in ("net", "import") else " where the detector had found no call"
    return [sentence, f"Edited and added calls were measured anew, on contours that usvnet's network traced{where}."]


def _measures(settings: StoredSettings) -> str:
    cut_offs = settings["measure"]
    return (
        "Traits were measured on the contour of the fundamental, after the LMT USV Toolbox (de Chaumont et al. 2021). "
        "Shapes follow Miranda et al. (2015), "
        f"from the contour every {cut_offs['shape_step_ms']:g} ms with a least change of "
        f"{khz(cut_offs['shape_min_change_hz'])} kHz; a call under {cut_offs['shape_short_duration_ms']:g} ms was "
        f"short, and a discontinuity of {khz(cut_offs['shape_min_jump_hz'])} kHz or more a frequency jump. Calls less "
        f"than {cut_offs['burst_gap_ms']:,g} ms apart formed a burst."
    )


def _review_of_several(runs: Sequence[RunStore]) -> list[str]:
    n_reviewed = sum(len(run.corrected.reviewed_files) for run in runs if run.corrected)
    inspection = f"Calls were reviewed in {counted(n_reviewed, 'recording')}." if n_reviewed else None
    return list(filter(None, [_rule_sentence(runs), inspection])) or _review(runs[0])


def _was_screened(run: RunStore) -> bool:
    settings = run.settings
    if settings["method"] != "net" or run.manifest["analysis_version"] <= UNSCREENED_VERSION:
        return False
    return not (settings["exact"] or settings["checkpoint"]) and settings["threshold"] >= LOWEST_SCREENED_THRESHOLD


def methods_paragraph(run: RunStore, analysed: pd.DataFrame, together: Sequence[RunStore] = ()) -> str:
    """`together` are all the runs that `analysed` comes from, if `run` stands for several."""
    review = _review_of_several(together) if len(together) > 1 else _review(run)
    settings = run.settings
    detection = _DETECTION[settings["method"]](settings, run.manifest["checkpoint_sha256"])
    if settings["method"] == "net" and run.manifest["analysis_version"] >= _FIRST_WITH_SURVEY:
        detection += " Lines and pulses that persisted or repeated exactly were taken for machines and masked."
    if _was_screened(run):
        detection += " Stretches in which a smaller network expected no call were skipped."
    return " ".join([*_recordings(run, analysed), detection, *review, _measures(settings)])


def setting_rows(settings: StoredSettings, prefix: str = "") -> list[list[str]]:
    """Every setting by its dotted name. A file is named without the folders of the sender's computer."""
    rows = []
    for name, value in settings.items():
        if isinstance(value, Mapping):
            rows += setting_rows(value, f"{prefix}{name}.")
        elif isinstance(value, str) and (value.startswith("/") or PureWindowsPath(value).is_absolute()):
            rows.append([prefix + name, PureWindowsPath(value).name])
        else:
            rows.append([prefix + name, "not set" if value is None else str(value)])
    return rows
