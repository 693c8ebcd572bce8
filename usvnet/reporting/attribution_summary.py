"""The report's section on `usvnet attribute`."""

from collections.abc import Mapping
from typing import Any

from usvnet._util.text import counted
from usvnet.reporting.step_summaries import ColumnFormats, StepSummary, page_tables
from usvnet.store import steps
from usvnet.store.run_store import RunStore

ATTRIBUTION_CAPTIONS = {"callers": "The caller on the camera views, for the surest call of each behaviour."}


def of_attributions(run: RunStore, settings: Mapping[str, Any]) -> StepSummary:
    calls = steps.read_step_table(run, steps.ATTRIBUTIONS)
    n_unsure = int((calls.caller != calls.likely_caller).sum())
    findings = [
        f"Of {counted(len(calls), 'call')}, {(calls.caller != '').sum():,} have a caller, and "
        f"{(calls.role != '').sum():,} a role. The video began {settings['video_start_s']:g} s into the audio."
    ]
    if n_unsure:
        findings.append(f"For {counted(n_unsure, 'call')}, it is unsure which animal the caller's track belongs to.")
    rows = calls.groupby(["behaviour", "role_name", "caller"]).size().reset_index(name="n")
    columns: ColumnFormats = {
        "behaviour": ("Behaviour", str),
        "role_name": ("The caller's role", str),
        "caller": ("Caller", lambda caller: caller or "(none)"),
        "n": ("Calls", "{:,}".format),
    }
    return StepSummary(findings, page_tables(rows, columns, "A role can be known where the caller's name is not.", 3))
