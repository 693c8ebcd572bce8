"""Calls that a recorder cut in two when it began a new file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Indices
from usvnet._util.ragged import Ragged
from usvnet.detections import CONTOUR_COLUMNS, Detections
from usvnet.measure.settings import MeasureSettings
from usvnet.measure.traits import measure_calls
from usvnet.store.recording_results import rounded

# No detector places an edge nearer to the end of a file than half its window.
AT_EDGE_S = 0.003


def cut_calls(
    start_s: Doubles, end_s: Doubles, freqs_hz: tuple[Doubles, Doubles], cuts_s: Sequence[float], gap_s: float
) -> list[Indices]:
    """The parts of each call that lies across a cut. They are as close as sounds that a detector would have joined.

    Args:
        start_s: Of the calls of all files, on one clock and in order.
        end_s: Likewise.
        freqs_hz: Where each call's contour starts and ends. If two animals call across a cut, these tell them apart.
        cuts_s: Where one file ends and the next begins.
        gap_s: The longest silence within a call.
    """
    gap_s, parts_ending_with, chains = max(gap_s, 2 * AT_EDGE_S), dict[int, list[int]](), []
    middle_s, latest_end_s = (start_s + end_s) / 2, np.maximum.accumulate(end_s)
    for cut_s in cuts_s:
        near = range(latest_end_s.searchsorted(cut_s - gap_s), start_s.searchsorted(cut_s + gap_s, side="right"))
        before = [call for call in near if middle_s[call] < cut_s and end_s[call] >= cut_s - gap_s]
        after = [call for call in near if middle_s[call] >= cut_s]
        pairs = [(one, other) for one in before for other in after if start_s[other] - end_s[one] <= gap_s + 1e-9]
        taken: set[int] = set()
        for one, other in sorted(
            pairs, key=lambda pair: np.nan_to_num(abs(freqs_hz[1][pair[0]] - freqs_hz[0][pair[1]]))
        ):
            if taken.isdisjoint((one, other)):
                taken |= {one, other}
                if one not in parts_ending_with:
                    chains.append([one])
                parts_ending_with[other] = parts_ending_with.pop(one, chains[-1])
                parts_ending_with[other].append(other)
    return [np.array(chain) for chain in chains]


def joined_traits(
    parts: pd.DataFrame, shifts_s: Doubles, contours: pd.DataFrame, settings: MeasureSettings
) -> dict[str, object]:
    """The traits of one call, measured on the contours of all its `parts`, whose times `shifts_s` put on one clock."""
    points = contours.assign(
        time_s=contours.time_s + contours.call_id.map(dict(zip(parts.call_id, shifts_s, strict=True)))
    )
    points = points.sort_values("time_s")
    edges = {"start_s": (parts.start_s + shifts_s).to_numpy()[:1], "end_s": (parts.end_s + shifts_s).to_numpy()[-1:]}
    contour = Ragged(np.array([0, len(points)]), {name: points[name].to_numpy(float) for name in CONTOUR_COLUMNS})
    step_s = float(np.median(np.diff(contour["time_s"]))) if len(points) > 1 else Detections.none().frame_step_s
    traits = measure_calls(Detections(edges, contour, Ragged(np.zeros(2, np.int64), {}), step_s), settings)
    traits["is_harsh"] |= parts.is_harsh.any()
    values = {
        name: rounded(name, column)[0].as_py() for name, column in (traits | {"end_s": edges["end_s"].round(7)}).items()
    }
    return {name: np.nan if value is None else value for name, value in values.items()}
