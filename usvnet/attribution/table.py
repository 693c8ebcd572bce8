"""attributions.csv: what `cluster`, `locate` and `link` know of each call, side by side."""

import pandas as pd

from usvnet.behaviour.roles import ROLE_NAMES
from usvnet.errors import InputError
from usvnet.linking.roles import ACTOR, PARTNER
from usvnet.store import steps
from usvnet.store.joined import joined_calls
from usvnet.store.run_store import RunStore

NOT_FILMED = "not filmed"
_OF_LOCATIONS = [
    "reason",
    "likely_caller",
    "identity_confidence",
    "caller_probability",
    "x_m",
    "y_m",
    "z_m",
    "expected_error_m",
]
_NAME_OF_ROLE = {
    (behaviour, role): name
    for behaviour, names in ROLE_NAMES.items()
    for role, name in zip((ACTOR, PARTNER), names, strict=True)
}


def _refuse(problem: str) -> None:
    raise InputError(problem)


def attribution_table(run: RunStore, video_start_s: float) -> pd.DataFrame:
    """`video_start_s` is when in the audio the video began."""
    calls = joined_calls(run, _refuse).set_index("call_id")
    if "role" not in calls:
        calls["role"] = ""
    clusters, locations = (
        steps.read_step_table(run, name).set_index("call_id") for name in (steps.CLUSTERS, steps.LOCATIONS)
    )
    if "likely_caller" not in locations:
        locations["likely_caller"] = locations.caller
    table = calls[["file", "start_s", "end_s"]].assign(
        video_s=(calls.start_s - video_start_s).round(3),
        cluster=calls.cluster,
        cluster_group=clusters.get("group"),
        behaviour=calls.behaviour,
        caller=calls.caller,
        role=calls.role,
        role_name=[_NAME_OF_ROLE.get(pair, "") for pair in zip(calls.behaviour, calls.role, strict=True)],
    )
    table = table.join(locations.reindex(columns=_OF_LOCATIONS))
    table["reason"] = table.reason.mask(table.behaviour.isna() & (table.caller == ""), NOT_FILMED)
    return table.reset_index()
