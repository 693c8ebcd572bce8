"""From what was measured in each recording to a verdict, and to what the user is told.

A planted call is loud at 30 dB over the noise, or at the level of the recording's median call if that is more. It is
lost if it is missed, or has an edge over 40 ms off. A real call is clear at 18 dB over the noise, if it is no part of a
knock, a squeak or a machine. Calls are like a machine if they keep to the same pitches within 350 Hz, or lie on a line
that sounds half the time; a rat's 22 kHz calls are spared, as they may do both. An echo of 45 ms is a reverberation
time of about 0.2 s. Nothing is planted in a recording under 0.5 s, and one under 20 ms is not checked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from usvnet.self_check.acoustics import have_twins
from usvnet.self_check.comparison import MACHINE_LIKE, ONLY_OTHER, ONLY_RUN, OTHER_EDGES
from usvnet.self_check.recording import RecordingCheck

PASSED, DOUBTFUL, PARTLY_CHECKED = "passed", "doubtful", "partly checked"
NOT_CHECKED, NOT_SAMPLED, FAILED = "not checked", "not sampled", "failed"
VERDICTS = (DOUBTFUL, PASSED, PARTLY_CHECKED, NOT_CHECKED, NOT_SAMPLED, FAILED)

LOST, NEAR_LIMIT, ECHO, NARROW_BAND, UNREADABLE = "lost", "near_limit", "echo", "narrow_band", "unreadable"
_LEAST_MARGIN_DB, _FEWEST_LEVELS = 11, 3
_LONG_ECHO_MS, _FEWEST_ECHOES, _MOST_UNHEARD_SHARE = 45, 3, 0.2
_MACHINE_SHARE = 0.2


@dataclass(frozen=True)
class Trouble:
    """One kind.

    Attributes:
        reason: For one recording, filled in from its row.
        summary: For the run: what it means, and what to do.
        count, total: Columns. It is there if the first is at least `fewest`, and that `share` of the second.
    """

    reason: str
    summary: str
    count: str = ""
    total: str = ""
    fewest: int = 0
    share: float = 0


TROUBLES = {
    LOST: Trouble(
        "{n_lost:.0f} of {n_planted:.0f} loud planted calls were lost or cut wrongly.",
        "Even loud planted calls are lost, so counts are too low. Look for a machine or a band of noise at the calls' "
        "pitch, and check the preset and the threshold (for `lmt`, the gain).",
        *("n_lost", "n_planted", 3, 0.25),
    ),
    ONLY_OTHER: Trouble(
        "The run lacks {n_only_other:.0f} of {n_clear:.0f} loud, clear calls that the second method found.",
        "The run lacks loud, clear sounds that the second method takes for calls. If they are calls, counts are too "
        "low: lower the threshold, try another method, or train the detector on your own labels.",
        *("n_only_other", "n_clear", 4, 0.2),
    ),
    MACHINE_LIKE: Trouble(
        "{n_machine_like:.0f} of {n_calls:.0f} calls sound like a machine.",
        "Many calls keep to the very same pitch, or lie on a line that hardly pauses, as a beeper, a wheel or a "
        "loudspeaker would. If no animal made them, counts are too high: switch the source off, or reject them.",
        *("n_machine_like", "n_calls", 5, _MACHINE_SHARE),
    ),
    ONLY_RUN: Trouble(
        "{n_only_run:.0f} of {n_calls:.0f} calls are loud, yet the second method did not find them.",
        "The run holds loud sounds that the second method does not take for calls. If they are noise, counts are too "
        "high: raise the threshold, or reject them.",
        *("n_only_run", "n_calls", 5, 0.3),
    ),
    OTHER_EDGES: Trouble(
        "The two methods' edges lie over 40 ms apart in {n_other_edges:.0f} of {n_clear:.0f} loud, clear calls.",
        "The two methods disagree on where loud calls start and end. The run may join or split calls, which changes "
        "counts and durations.",
        *("n_other_edges", "n_clear", 5, 0.4),
    ),
    NEAR_LIMIT: Trouble(
        "Its median call, at {call_dbfs:.0f} dB full scale, is not far over the limit of {limit_dbfs:.0f}.",
        "Most calls are not far over the detection limit, so fainter ones are probably missed and durations are too "
        "short. Move the microphone closer, or find the source of the noise.",
    ),
    ECHO: Trouble(
        "Calls ring on for {echo_ms:.0f} ms.",
        "The echo is long. It lengthens loud calls and joins close ones. Line the chamber with foam, or move the "
        "microphone closer.",
    ),
    NARROW_BAND: Trouble(
        "It holds nothing above {highest_hz:,.0f} Hz.",
        "The recording stops short of pitches that these animals use, so higher calls are missed however loud they "
        "are. Record at 250 kHz or more.",
    ),
}


def measures_of(check: RecordingCheck) -> dict[str, Any]:
    """A recording's numbers in check.csv."""
    planted, comparison = check.planted, check.comparison
    row: dict[str, Any] = {"checked_s": check.checked_s, "noise_dbfs": check.noise_dbfs, "highest_hz": check.highest_hz}
    if planted:
        row |= {"limit_dbfs": planted.limit_dbfs, "recovered": np.mean(planted.is_recovered)}
        row |= {"n_planted": len(planted.is_recovered), "n_lost": planted.is_recovered.count(False)}
    if check.checked_s:
        row |= {"n_calls": comparison.n_calls, "n_clear": comparison.n_clear}
        row |= {f"n_{kind}": comparison.count(kind) for kind in (ONLY_OTHER, OTHER_EDGES, ONLY_RUN, MACHINE_LIKE)}
    if len(comparison.decays_ms) >= _FEWEST_ECHOES:
        row["echo_ms"] = np.median(comparison.decays_ms)
    return row


def count_shared_twins(checks: Mapping[str, RecordingCheck]) -> dict[str, int]:
    """Each recording's calls that have twins throughout the run. A triggered file may hold just one beep."""
    ranges_hz = [check.comparison.ranges_hz for check in checks.values()]
    is_twin = have_twins(np.array([row for own in ranges_hz for row in own]).reshape(-1, 2), _MACHINE_SHARE)
    parts = np.split(is_twin, np.cumsum([len(own) for own in ranges_hz]))
    return {file: int(part.sum()) for file, part in zip(checks, parts, strict=False)}


def _has(trouble: Trouble, table: pd.DataFrame) -> pd.Series:
    """Recordings that hold too few calls to tell are judged together, and more strictly."""
    count, total = table[trouble.count].fillna(0), table[trouble.total].fillna(0)
    is_high = (count > 0) & (count >= trouble.share * total)
    alone = is_high & (count >= trouble.fewest)
    together = any(
        counts.sum() >= max(2 * trouble.fewest, trouble.share * totals.sum())
        for counts, totals in ((count, total), (count[~alone], total[~alone]))
    )
    return alone | (is_high & together)


def find_troubles(table: pd.DataFrame, checks: Mapping[str, RecordingCheck]) -> pd.DataFrame:
    """For each row of a table that is indexed by file, which of TROUBLES it has."""
    found = {name: _has(trouble, table) for name, trouble in TROUBLES.items() if trouble.count}
    found[NEAR_LIMIT] = (table.call_dbfs - table.limit_dbfs < _LEAST_MARGIN_DB) & (table.n_calls >= _FEWEST_LEVELS)
    found[ECHO] = table.echo_ms >= _LONG_ECHO_MS
    unheard = pd.Series({file: check.unheard_share for file, check in checks.items()}, index=table.index, dtype=float)
    return pd.DataFrame(found | {NARROW_BAND: unheard > _MOST_UNHEARD_SHARE})


def verdict_on(check: RecordingCheck, row: Mapping[Any, Any], troubles: list[str]) -> tuple[str, str]:
    """The verdict, and its reason."""
    if troubles:
        return DOUBTFUL, " ".join(TROUBLES[name].reason.format_map(row) for name in troubles)
    if check.why_unplanted:
        return PARTLY_CHECKED if check.checked_s else NOT_CHECKED, check.why_unplanted
    return PASSED, ""
