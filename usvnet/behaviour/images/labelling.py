"""From the views of a recording to its events, and the files that let the user check them."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.figures import save_figure
from usvnet._util.progress import progress_bar
from usvnet.behaviour.images.blobs import BLOBS, measure_blobs
from usvnet.behaviour.images.contacts import ContactModel, hog_features, is_silhouette
from usvnet.behaviour.images.hierarchy import Hierarchy
from usvnet.behaviour.images.named_hierarchy import NamedHierarchy
from usvnet.behaviour.images.overlay import Sampler, overlay_film, overlay_sheet
from usvnet.behaviour.images.views import Frame, IsWanted, View, view_names
from usvnet.behaviour.keypoints.finder import KeypointFinder, in_input_pixels
from usvnet.behaviour.keypoints.layout import BODY_POINTS, KEYPOINTS
from usvnet.behaviour.outputs import Labelling
from usvnet.behaviour.roles import BEHAVIOURS, UNDETECTED
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks, ViewPoints
from usvnet.behaviour.tracking.identities import identify
from usvnet.behaviour.tracking.naming import Naming
from usvnet.behaviour.tracking.tables import track_tables, with_identity_confidence
from usvnet.cameras.model import CameraPair
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

MOST_VIEWS = 2
_CONTACTS_EVERY_S = 1
_LONG_UNPARTED_S, _SELDOM_APART = 2, 0.01
_MUCH_UNDETECTED = 0.2
_NEAREST_FRAMES = 0.75
_BATCH_FRAMES = 32


@dataclass(frozen=True)
class ViewOptions:
    """How masks or video are labelled.

    `calls` limits the work to their frames. `folder` takes the overlays and the contact images. Without
    a `finder`, the labels come from the outlines alone.
    """

    settings: ImageSettings
    folder: Path
    model: ContactModel | None
    calls: pd.DataFrame | None
    overlay_video: bool
    save_contacts: bool
    progress: bool
    cameras: CameraPair | None = None
    naming: Naming = field(default_factory=Naming)
    finder: KeypointFinder | None = None


class _Scan(NamedTuple):
    """A view's records of BLOBS, and those of KEYPOINTS for the same frames if they were sought."""

    blobs: NDArray
    points: NDArray


def _during(calls: pd.DataFrame | None, margin_s: float) -> IsWanted:
    if calls is None:
        return lambda _time_s: True
    calls = calls.sort_values("start_s")
    starts, ends = calls.start_s.to_numpy() - margin_s, np.maximum.accumulate(calls.end_s.to_numpy()) + margin_s

    def is_wanted(time_s: float) -> bool:
        begun = np.searchsorted(starts, time_s, side="right")
        return bool(begun and time_s <= ends[begun - 1])

    return is_wanted


def _vote(record: NDArray, frame: Frame, view: View, model: ContactModel, min_likelihood: float) -> None:
    _, grey, mask = frame
    if not model.silhouettes and is_silhouette(grey, mask):
        raise UsageError(
            f"{view.path}: holds plain masks, but the checkpoint learned from the animals' fur and features too. Give "
            "masked frames, or train it again with --silhouettes."
        )
    (winner,), (likelihood,) = model.classify(hog_features(grey, mask, model.silhouettes)[None])
    if likelihood >= min_likelihood:
        record["vote"] = winner


def _contact_saver(folder: Path, name: str, period_s: float) -> Callable[[Frame], None]:
    """Names end in the frame's number, by which training keeps neighbours in one fold."""
    folder.mkdir(exist_ok=True)
    saved_s = -np.inf

    def save(frame: Frame) -> None:
        nonlocal saved_s
        time_s, grey, mask = frame
        if time_s - saved_s >= _CONTACTS_EVERY_S:
            picture = Image.fromarray(np.where(mask, np.maximum(grey, 1), 0).astype(np.uint8))
            picture.save(folder / f"{name}-{max(0, round(time_s / period_s)):07}.png")
            saved_s = time_s

    return save


def _scan(views: Sequence[View], at: int, is_wanted: IsWanted, sampler: Sampler, job: ViewOptions) -> _Scan:
    view, name = views[at], f"{views[0].path.resolve().stem}-{'ab'[at]}"
    records, points, done_s, settings = bytearray(), bytearray(), job.settings.offset_s, job.settings
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(view.path.name, view.end_s - done_s, job.progress))
        film = None
        if job.overlay_video:
            film = stack.enter_context(overlay_film(job.folder / f"overlay-{at + 1}.mp4", view.period_s))
        save_contact = _contact_saver(job.folder / "contacts", name, view.period_s) if job.save_contacts else None

        def measured(time_s: float, grey: NDArray, mask: NDArray) -> Frame:
            record, kept = measure_blobs(mask, grey, settings.smallest_blob)
            record["time_s"], frame = time_s, (time_s, grey, kept)
            if record["count"] == 1 and job.model:
                _vote(record, frame, view, job.model, settings.min_likelihood)
            if record["count"] == 1 and save_contact:
                save_contact(frame)
            sampler.offer(frame)
            records.extend(record.tobytes())
            return frame

        frames = (measured(*frame) for frame in view.frames(is_wanted))
        while batch := list(islice(frames, _BATCH_FRAMES)):
            found = job.finder.find(batch) if job.finder else np.zeros(0, KEYPOINTS)
            points += found.tobytes()
            if film:
                for frame, record in zip_longest(batch, found):
                    film(frame, record)
            advance(batch[-1][0] - done_s)
            done_s = batch[-1][0]
        if not records:
            raise InputError(
                view.failures[0]
                if view.failures
                else f"{view.path}: ends at {view.end_s:.1f} s and holds no call. Check --fps and --offset-s."
            )
    return _Scan(np.frombuffer(records, BLOBS), np.frombuffer(points, KEYPOINTS))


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
    found = []
    for name, view, records in zip(view_names([view.path for view in views]), views, points, strict=True):
        own = in_input_pixels(records, view)
        found.append(ViewPoints(name, own["frame"], own["xy_px"], own["confidence"], own["shade"]))
    return identify(found, points[0]["time_s"], BODY_POINTS, job.naming, job.cameras)


def _in_order_of_names(records: NDArray, slots: NDArray) -> NDArray:
    named = records.copy()
    for name in ("xy_px", "confidence", "state", "shade"):
        named[name] = records[name][np.arange(len(slots))[:, None], slots]
    return named


def label_views(views: Sequence[View], job: ViewOptions) -> Labelling:
    period_s, samplers = views[0].period_s, [Sampler() for _ in views]
    is_wanted = _during(job.calls, 2 * max(view.period_s for view in views))
    scans = [_scan(views, at, is_wanted, sampler, job) for at, sampler in enumerate(samplers)]
    shared = list(zip(scans, _aligned(views, [scan.blobs for scan in scans]), strict=True))
    blobs, classes = [scan.blobs[rows] for scan, rows in shared], job.model.classes if job.model else []
    tracks, points = None, []
    if job.finder:
        points = [scan.points[rows] for scan, rows in shared]
        tracks = _identified(views, points, job)
        points = list(map(_in_order_of_names, points, tracks.slots))
        hierarchy: Hierarchy = NamedHierarchy(blobs, period_s, classes, job.settings, points, tracks)
    else:
        hierarchy = Hierarchy(blobs, period_s, classes, job.settings)
    events = hierarchy.in_windows() if job.calls is None else hierarchy.of_calls(job.calls)
    _warn_of_doubts(events, hierarchy, period_s)
    if job.calls is not None:
        log.info("Only the calls' frames are labelled. For call rates in `usvnet link`, label the whole recording.")
    for number, (view, sampler, own) in enumerate(zip_longest(views, samplers, points), 1):
        sheet = overlay_sheet(view.path.resolve().name, sampler, view.background, events, own)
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
