"""From the views of a recording to its events, and the files that let the user check them."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.figures import save_figure
from usvnet._util.progress import progress_bar
from usvnet.behaviour.images.blobs import BLOBS, measure_blobs
from usvnet.behaviour.images.contacts import ContactModel, hog_features, is_silhouette
from usvnet.behaviour.images.hierarchy import EVENTS, UNDETECTED, Hierarchy
from usvnet.behaviour.images.overlay import Sampler, overlay_film, overlay_sheet
from usvnet.behaviour.images.views import Frame, IsWanted, View
from usvnet.behaviour.outputs import Labelling
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.naming import Naming
from usvnet.cameras.model import CameraPair
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

MOST_VIEWS = 2
_CONTACTS_EVERY_S = 1
_LONG_UNPARTED_S, _SELDOM_APART = 2, 0.01
_MUCH_UNDETECTED = 0.2
_NEAREST_FRAMES = 0.75


@dataclass(frozen=True)
class ViewOptions:
    """How masks or video are labelled.

    `calls` limits the work to their frames. `folder` takes the overlays and the contact images.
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


def _scan(views: Sequence[View], at: int, is_wanted: IsWanted, sampler: Sampler, job: ViewOptions) -> NDArray:
    view, name = views[at], f"{views[0].path.resolve().stem}-{'ab'[at]}"
    records, done_s, settings = bytearray(), job.settings.offset_s, job.settings
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(view.path.name, view.end_s - done_s, job.progress))
        viewers: list[Callable[[Frame], None]] = [sampler.offer]
        if job.overlay_video:
            viewers.append(stack.enter_context(overlay_film(job.folder / f"overlay-{at + 1}.mp4", view.period_s)))
        save_contact = _contact_saver(job.folder / "contacts", name, view.period_s) if job.save_contacts else None
        for time_s, grey, mask in view.frames(is_wanted):
            record, kept = measure_blobs(mask, grey, settings.smallest_blob)
            record["time_s"], frame = time_s, (time_s, grey, kept)
            if record["count"] == 1 and job.model:
                _vote(record, frame, view, job.model, settings.min_likelihood)
            if record["count"] == 1 and save_contact:
                save_contact(frame)
            for viewer in viewers:
                viewer(frame)
            records += record.tobytes()
            advance(time_s - done_s)
            done_s = time_s
        if not records:
            raise InputError(
                view.failures[0]
                if view.failures
                else f"{view.path}: ends at {view.end_s:.1f} s and holds no call. Check --fps and --offset-s."
            )
    return np.frombuffer(records, BLOBS)


def _aligned(views: Sequence[View], scans: list[NDArray]) -> list[NDArray]:
    """The first view's frames that every other view has too, each with that view's nearest frame."""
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
    return [scan[rows[shared]] for scan, rows in zip(scans, nearest, strict=True)]


def _warn_of_doubts(events: pd.DataFrame, hierarchy: Hierarchy, period_s: float) -> None:
    durations = events.end_s - events.start_s
    if (share := durations[events.event == UNDETECTED].sum() / durations.sum()) > _MUCH_UNDETECTED:
        log.warning(f"{share:.0%} of the labelled time is undetected. Check the outlines in overlay-1.png.")
    elif hierarchy.apart.mean() < _SELDOM_APART and len(hierarchy.apart) * period_s > _LONG_UNPARTED_S:
        log.warning(
            "The two animals are hardly ever apart. If overlay-1.png outlines only one, the labels mean nothing: for "
            "video, give a picture of the empty arena with --background, or a lower `contrast` in a --config file."
        )


def label_views(views: Sequence[View], job: ViewOptions) -> Labelling:
    period_s, samplers = views[0].period_s, [Sampler() for _ in views]
    is_wanted = _during(job.calls, 2 * max(view.period_s for view in views))
    scans = [_scan(views, at, is_wanted, sampler, job) for at, sampler in enumerate(samplers)]
    classes = job.model.classes if job.model else []
    hierarchy = Hierarchy(_aligned(views, scans), period_s, classes, job.settings)
    events = hierarchy.in_windows() if job.calls is None else hierarchy.of_calls(job.calls)
    _warn_of_doubts(events, hierarchy, period_s)
    if job.calls is not None:
        log.info("Only the calls' frames are labelled. For call rates in `usvnet link`, label the whole recording.")
    for number, (view, sampler) in enumerate(zip(views, samplers, strict=True), 1):
        sheet = overlay_sheet(view.path.resolve().name, sampler, view.background, events)
        save_figure(sheet, job.folder / f"overlay-{number}", (".png",))
    return Labelling(
        events,
        order=[*EVENTS[:-1], *classes, UNDETECTED],
        span_s=(job.settings.offset_s, min(view.end_s for view in views)),
        found={"frames_per_s": [1 / view.period_s for view in views]},
        failures=[failure for view in views for failure in view.failures],
    )
