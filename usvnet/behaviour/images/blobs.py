"""All that is kept of a frame: its count of blobs, and a few numbers on the two largest."""

import numpy as np
from numpy.typing import NDArray

from usvnet.behaviour.blob_labels import numbered_blobs
from usvnet.behaviour.bouts import bouts_of, flags_of, sums_within
from usvnet.behaviour.vectors import length

NO_VOTE = -1
BLOBS = np.dtype(
    [
        ("time_s", "f8"),
        ("count", "i2"),
        ("area", "f4", 2),
        ("xy", "f4", (2, 2)),
        ("shade", "f4", 2),
        # The corners of the largest blob.
        ("box", "f4", (2, 2)),
        # The class that a contact model gives the frame.
        ("vote", "i2"),
    ]
)
_PER_BLOB = ("area", "xy", "shade")
_FEWEST_PIXELS = 16
_BOX_MARGIN_SIZES = 0.5
_ONE_ANIMAL_AREAS = 1.4
_BLIP_S = 0.1


def measure_blobs(mask: NDArray, grey: NDArray, smallest: float) -> tuple[NDArray, NDArray]:
    """A record of BLOBS, and the mask less the blobs of `smallest` times the largest one's area or under."""
    record, kept = np.zeros((), BLOBS), np.zeros_like(mask)
    labels, areas, boxes = numbered_blobs(mask)
    order = np.argsort(-areas, kind="stable")
    order = order[areas[order] > max(smallest * areas.max(initial=0), _FEWEST_PIXELS)]
    record["count"], record["vote"] = min(len(order), np.iinfo(np.int16).max), NO_VOTE
    for rank, blob in enumerate(order):
        rows, columns = box = boxes[blob]
        inside = labels[box] == blob + 1
        kept[box] |= inside
        if rank == 0:
            record["box"] = (columns.start, rows.start), (columns.stop, rows.stop)
        if rank < 2:
            y, x = np.nonzero(inside)
            record["area"][rank], record["shade"][rank] = areas[blob], grey[box][inside].mean()
            record["xy"][rank] = x.mean() + columns.start, y.mean() + rows.start
    return record, kept


def without_blips(view: NDArray, follows: NDArray, period_s: float) -> NDArray:
    """Where the count of blobs changes for a moment and changes back, the frame before stands in.

    A segmenter's one speck or empty frame would otherwise decide the label of a whole window.
    """
    starts = np.flatnonzero(np.diff(view["count"], prepend=-1))
    spells = np.column_stack([starts[1:-1], starts[2:]])
    first, after = spells.T
    is_blip = (
        ((after - first + 0.01) * period_s < _BLIP_S)
        & (view["count"][first - 1] == view["count"][after])
        & (sums_within(~follows, np.column_stack([first, after + 1])) == 0)
    )
    is_kept = ~flags_of(spells[is_blip], len(view))
    steady = view[np.maximum.accumulate(is_kept * np.arange(len(view)))]
    steady["time_s"] = view["time_s"]
    return steady


def in_steady_order(view: NDArray) -> NDArray:
    """Each of two blobs keeps its place in the record for as long as they stay apart."""
    view, xy = view.copy(), view["xy"]
    straight, crossed = length(xy[1:] - xy[:-1]).sum(axis=1), length(xy[1:] - xy[:-1, ::-1]).sum(axis=1)
    is_pair = view["count"] == 2
    exchanged = np.insert((crossed < straight) & is_pair[1:] & is_pair[:-1], 0, False)
    turned = np.logical_xor.accumulate(exchanged) & is_pair
    for name in _PER_BLOB:
        view[name][turned] = view[name][turned, ::-1]
    return view


def lone_animal(view: NDArray, follows: NDArray) -> NDArray:
    """The frames whose one blob is one animal: the other vanished from afar or comes back afar, and did not join it.

    `follows` marks the frames that come straight after the one before.
    """
    count, lone = view["count"], np.zeros(len(view), bool)
    if not (count == 2).any():
        return lone
    stretches = bouts_of(count == 1)
    first, last = stretches[:, 0], stretches[:, 1] - 1
    follows = np.append(follows, False)
    vanishes, joins = np.zeros((2, len(stretches)), bool)
    for inner, outer, adjacent in ((first, first - 1, follows[first]), (last, last + 1, follows[last + 1])):
        pair, box = view[np.clip(outer, 0, len(view) - 1)], view["box"][inner]
        margin = _BOX_MARGIN_SIZES * np.sqrt(pair["area"].mean(axis=1))[:, None, None]
        holds_both = ((pair["xy"] > box[:, :1] - margin) & (pair["xy"] < box[:, 1:] + margin)).all(axis=(1, 2))
        vanishes |= adjacent & (pair["count"] == 2) & ~holds_both
        joins |= adjacent & (pair["count"] == 2) & holds_both
    is_small = view["area"][:, 0] < _ONE_ANIMAL_AREAS * np.median(view["area"][count == 2].max(axis=1))
    return flags_of(stretches[vanishes & ~joins], len(view)) | (flags_of(stretches[vanishes], len(view)) & is_small)
