"""The results of `usvnet check`, for the Summary tab."""

from typing import Any

import pandas as pd

import usvnet
from usvnet.web.step_notices import step_version

_MOST_TIMES = 12


def describe_check(run: usvnet.Run, file: str) -> dict[str, Any] | None:
    """The run's verdict and one recording's. None if the run has not been checked."""
    if (check := run.check_result) is None:
        return None
    table, calls, recording = check.recordings, check.doubtful_calls, None
    for row in table[table.file == file].to_dict("records"):
        times_s = calls.start_s[calls.file == file].tolist()
        recording = {name: row[name] for name in ("file", "verdict", "reason")} | {
            "limit_dbfs": None if pd.isna(row["limit_dbfs"]) else row["limit_dbfs"],
            "doubtful_s": times_s[:_MOST_TIMES],
            "n_doubtful": len(times_s),
        }
    words = {name: getattr(check, name) for name in ("headline", "findings", "is_doubtful", "outdated", "caption")}
    return words | {"recording": recording, "version": step_version(run, "check")}
