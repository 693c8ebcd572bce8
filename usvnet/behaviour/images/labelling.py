"""From the views of a recording to its events, and the files that let the user check them."""

import logging
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet._util.figures import save_figure
from usvnet.behaviour.images.hierarchy import Hierarchy
from usvnet.behaviour.images.named_hierarchy import NamedHierarchy
from usvnet.behaviour.images.overlay import overlay_sheet
from usvnet.behaviour.images.resuming import KeptScans
from usvnet.behaviour.images.scanning import ViewOptions, scan_views
from usvnet.behaviour.keypoints.finder import in_input_pixels
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.outputs import Labelling
from usvnet.behaviour.roles import BEHAVIOURS, PINNING, POUNCING, UNDETECTED
from usvnet.behaviour.tracking.identified import IdentifiedTracks, ViewPoints
from usvnet.behaviour.tracking.identities import identify
from usvnet.behaviour.tracking.tables import track_tables, with_identity_confidence
from usvnet.behaviour.views import View, view_names
from usvnet.errors import InputError

log = logging.getLogger("usvnet")

MOST_VIEWS = 2
_LONG_UNPARTED_S, _SELDOM_APART = 2, 0.01
_MUCH_UNDETECTED = 0.2
_NEAREST_FRAMES = 0.75


def _aligned(views: Sequence[View], scans: list[NDArray]) -> list[NDArray]:
    """Rows of each view's records: the first view's frames that every view has, and that view's nearest frames."""
    times, shared, nearest = scans[0]["time_s"], np.ones(len(scans[0]), bool), []
    for view, scan in zip(views, scans, strict=True):
        own = scan["time_s"]
        nearest.append(np.searchsorted((own[1:] + own[:-1]) / 2, times))
        shared &= np.abs(own[nearest[-1]] - times) < _NEAREST_FRAMES * view.period_s
    names = " and ".join(str(view.path) for view in views)
    if not shared.any():
        raise InputError(f"{names}: have no frame in common. Views must be filmed together, and numbered alike.")
    ends = [view.end_s for view in views]
    if not shared.all() or np.ptp(ends) > _NEAREST_FRAMES * max(view.period_s for view in views):
        log.warning(
            f"{names}: have {' and '.join(f'{len(scan):,}' for scan in scans)} frames, and end at "
            f"{' and '.join(f'{end_s:.2f}' for end_s in ends)} s. Only the {shared.sum():,} moments that all show are "
            "labelled. Check that they started together."
        )
    return [rows[shared] for rows in nearest]


def _warn_of_doubts(events: pd.DataFrame, hierarchy: Hierarchy, period_s: float) -> None:
    durations = events.end_s - events.start_s
    if (share := durations[events.event == UNDETECTED].sum() / durations.sum()) > _MUCH_UNDETECTED:
        log.warning(f"{share:.0%} of the labelled time is undetected. Check the outlines in overlay-1.png.")
    elif hierarchy.apart.mean() < _SELDOM_APART and len(hierarchy.apart) * period_s > _LONG_UNPARTED_S:
        log.warning(
            "The two animals are hardly ever apart. If overlay-1.png outlines only one, the labels mean nothing: for "
            "video, give a picture of the empty arena with --background, or a lower `contrast` in a --config file."
        )


def _identified(views: Sequence[View], points: list[NDArray], job: ViewOptions) -> IdentifiedTracks:
    """`points` are in the input's pixels."""
    found = []
    for name, own in zip(view_names([view.path for view in views]), points, strict=True):
        found.append(ViewPoints(name, own["frame"], own["xy_px"], own["confidence"], own["shade"]))
    return identify(found, points[0]["time_s"], BODY_POINTS, job.naming, job.cameras)


def _in_order_of_names(records: NDArray, slots: NDArray) -> NDArray:
    named = records.copy()
    for name in ("xy_px", "confidence", "state", "shade"):
        named[name] = records[name][np.arange(len(slots))[:, None], slots]
    return named


def label_views(views: Sequence[View], job: ViewOptions, kept: KeptScans | None = None) -> Labelling:
    period_s, earlier = views[0].period_s, kept.read(views) if kept else None
    if earlier:
        scans, input_points = earlier
    else:
        scans = scan_views(views, job)
        input_points = [in_input_pixels(scan.points, view) for scan, view in zip(scans, views, strict=True)]
    shared = list(zip(scans, _aligned(views, [scan.blobs for scan in scans]), strict=True))
    if kept and not earlier and not any(view.failures for view in views):
        kept.write(views, scans, input_points)
    blobs, classes = [scan.blobs[rows] for scan, rows in shared], job.model.classes if job.model else []
    tracks, points = None, []
    if job.finder:
        points = [scan.points[rows] for scan, rows in shared]
        tracks = _identified(views, [own[rows] for own, (_, rows) in zip(input_points, shared, strict=True)], job)
        points = list(map(_in_order_of_names, points, tracks.slots))
        hierarchy: Hierarchy = NamedHierarchy(blobs, period_s, classes, job.settings, points, tracks)
    else:
        hierarchy = Hierarchy(blobs, period_s, classes, job.settings)
    events = hierarchy.in_windows() if job.calls is None else hierarchy.of_calls(job.calls)
    _warn_of_doubts(events, hierarchy, period_s)
    if not job.model and events.event.isin([PINNING, POUNCING]).any():
        log.warning(
            "Pinning and pouncing are told by a network that was made for rats. Watch some of these bouts, above all "
            "in a view from above. For mice, add --outlines-only."
        )
    if job.calls is not None:
        log.info("Only the calls' frames are labelled. For call rates in `usvnet link`, label the whole recording.")
    for number, (view, scan, own) in enumerate(zip_longest(views, scans, points), 1):
        sheet = overlay_sheet(
            view.path.resolve().name, scan.sampler, view.background, events, own, tracks.animals if tracks else ()
        )
        save_figure(sheet, job.folder / f"overlay-{number}", (".png",))
    return Labelling(
        with_identity_confidence(events, tracks) if tracks else events,
        order=[*BEHAVIOURS[:-1], *classes, UNDETECTED],
        span_s=(job.settings.offset_s, min(view.end_s for view in views)),
        found={"frames_per_s": [1 / view.period_s for view in views]},
        tables=track_tables(tracks) if tracks else {},
        animals=tracks.animals if tracks else [],
        failures=[failure for view in views for failure in view.failures],
    )
