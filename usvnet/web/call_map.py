"""The map of a run's calls."""

import json
from typing import Any

import numpy as np
import pandas as pd

import usvnet
from usvnet.web.tables import as_columns, columns_json

_CALL_COLUMNS = ["call_id", "file", "channel", "start_s", "end_s", "shape", "label", "review", "type", "cluster"]
_PACKED_NUMBERS = {"x": "float32", "y": "float32", "start_s": "float64", "end_s": "float64"}
# A browser reads an array in place only from a multiple of its items' size.
_ALIGNMENT = 8


def _described_map(step: usvnet.Step, review: usvnet.Review) -> tuple[dict[str, Any], pd.DataFrame]:
    """Calls are where the map put them, but as they are now, less the rejected."""
    calls = review.calls(columns=[*_CALL_COLUMNS, "map_x", "map_y", "cluster_name", "cluster_group"])
    # A cluster that nobody has named goes by its group in ARBUR's method.
    names = calls.cluster_name.where(calls.cluster_name != "", calls.cluster_group)
    placed = calls[_CALL_COLUMNS].assign(x=calls.map_x, y=calls.map_y, name=names)
    placed = placed[np.isfinite(calls.map_x) & np.isfinite(calls.map_y)]
    description = {
        "n_unplaced": len(calls) - len(placed),
        "axes": step.settings.get("map_axes", ["x", "y"]),
        "verdict": step.settings.get("verdict", ""),
        "is_outdated": step.outdated is not None,
        "version": step.version,
    }
    return description, placed


def map_json(run: usvnet.Run, review: usvnet.Review, status: dict[str, Any]) -> bytes:
    """`status`, and the map if there is one."""
    if (step := run.step("cluster")) is None:
        return json.dumps(status).encode()
    description, placed = _described_map(step, review)
    return b'{"calls":%b,%b' % (columns_json(placed), json.dumps(status | description).encode().removeprefix(b"{"))


def packed_map(step: usvnet.Step, review: usvnet.Review, status: dict[str, Any]) -> bytes:
    """As `map_json`, in a form that a page reads many times more quickly.

    One line of JSON gives each column's type and offset in the bytes that follow. A column of a few `values` is stored
    as their numbers. Last come the ids, as JSON.
    """
    description, placed = _described_map(step, review)
    columns: dict[str, dict[str, Any]] = {}
    parts: list[bytes] = []
    for name in placed.columns.drop("call_id"):
        columns[name] = {"offset": sum(map(len, parts))}
        if name in _PACKED_NUMBERS:
            array = placed[name].to_numpy(_PACKED_NUMBERS[name])
        else:
            numbers, values = pd.factorize(placed[name], use_na_sentinel=False)
            array = numbers.astype("uint8" if len(values) <= 256 else "uint32")
            columns[name] |= as_columns(pd.DataFrame({"values": values}))
        columns[name]["type"] = array.dtype.name
        parts += [array.tobytes(), bytes(-array.nbytes % _ALIGNMENT)]
    columns["call_id"] = {"offset": sum(map(len, parts)), "type": "json"}
    head = json.dumps(status | description | {"n_calls": len(placed), "columns": columns}).encode()
    return b"".join([head, b" " * (-(len(head) + 1) % _ALIGNMENT), b"\n", *parts, columns_json(placed[["call_id"]])])
