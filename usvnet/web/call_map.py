"""The map of a run's calls."""

import json
from typing import Any

import numpy as np

import usvnet
from usvnet.web.tables import columns_json

_CALL_COLUMNS = ["call_id", "file", "channel", "start_s", "end_s", "shape", "label", "review", "type", "cluster"]


def map_json(run: usvnet.Run, review: usvnet.Review, status: dict[str, Any]) -> bytes:
    """`status`, and the map if there is one. Calls are where it put them, but as they are now, less the rejected."""
    if (step := run.step("cluster")) is None:
        return json.dumps(status).encode()
    calls = review.calls(columns=[*_CALL_COLUMNS, "map_x", "map_y", "cluster_name", "cluster_group"])
    # A cluster that nobody has named goes by its group in ARBUR's method.
    names = calls.cluster_name.where(calls.cluster_name != "", calls.cluster_group)
    placed = calls[_CALL_COLUMNS].assign(x=calls.map_x, y=calls.map_y, name=names)
    placed = placed[np.isfinite(calls.map_x) & np.isfinite(calls.map_y)]
    description = status | {
        "n_unplaced": len(calls) - len(placed),
        "axes": step.settings.get("map_axes", ["x", "y"]),
        "verdict": step.settings.get("verdict", ""),
        "is_outdated": step.outdated is not None,
        "version": step.version,
    }
    return b'{"calls":%b,%b' % (columns_json(placed), json.dumps(description).encode().removeprefix(b"{"))
