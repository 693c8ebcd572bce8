"""One pass over each view's frames, of which only the blobs, the body points and a few pictures are kept."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.progress import progress_bar
from usvnet.behaviour.images.blobs import BLOBS, measure_blobs
from usvnet.behaviour.images.contacts import ContactModel, hog_features, is_silhouette
from usvnet.behaviour.images.overlay import Sampler, overlay_film
from usvnet.behaviour.keypoints.finder import KeypointFinder
from usvnet.behaviour.keypoints.layout import KEYPOINTS
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.naming import Naming
from usvnet.behaviour.views import Frame, IsWanted, View
from usvnet.cameras.model import CameraPair
from usvnet.detectors.devices import one_thread_per_operation
from usvnet.errors import InputError, UsageError

_CONTACTS_EVERY_S = 1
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


class Scan(NamedTuple):
    """A view's records of BLOBS, and those of KEYPOINTS for the same frames if they were sought."""

    blobs: NDArray
    points: NDArray
    sampler: Sampler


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


def _scan(views: Sequence[View], at: int, is_wanted: IsWanted, job: ViewOptions) -> Generator[float | Scan, None, None]:
    """Yields the time that it has reached after each batch of frames, and lastly the result."""
    view, name = views[at], f"{views[0].path.resolve().stem}-{'ab'[at]}"
    records, points, sampler, settings = bytearray(), bytearray(), Sampler(), job.settings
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
    with (
        overlay_film(job.folder / f"overlay-{at + 1}.mp4", view.period_s)
        if job.overlay_video
        else nullcontext() as film
    ):
        while batch := list(islice(frames, _BATCH_FRAMES)):
            found = job.finder.find(batch) if job.finder else np.zeros(0, KEYPOINTS)
            points += found.tobytes()
            if film:
                for frame, record in zip_longest(batch, found):
                    film(frame, record)
            yield float(batch[-1][0])
        if not records:
            raise InputError(
                view.failures[0]
                if view.failures
                else f"{view.path}: ends at {view.end_s:.1f} s and holds no call. Check --fps and --offset-s."
            )
    yield Scan(np.frombuffer(records, BLOBS), np.frombuffer(points, KEYPOINTS), sampler)


def scan_views(views: Sequence[View], job: ViewOptions) -> list[Scan]:
    """Each view has a thread, which is given one batch at a time so that an error or an interruption stops them all."""
    is_wanted = _during(job.calls, 2 * max(view.period_s for view in views))
    done_s, scans = [job.settings.offset_s] * len(views), {}
    with ExitStack() as stack:
        total_s = sum(view.end_s for view in views) - sum(done_s)
        advance = stack.enter_context(
            progress_bar(" and ".join(view.path.name for view in views), total_s, job.progress)
        )
        steps = [stack.enter_context(closing(_scan(views, at, is_wanted, job))) for at in range(len(views))]
        if len(views) > 1:
            stack.enter_context(one_thread_per_operation())
        pool = stack.enter_context(ThreadPoolExecutor(len(views)))
        running = {pool.submit(next, own): at for at, own in enumerate(steps)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                at, reached = running.pop(future), future.result()
                if isinstance(reached, Scan):
                    scans[at] = reached
                else:
                    running[pool.submit(next, steps[at])] = at
                    advance(reached - done_s[at])
                    done_s[at] = reached
    return [scans[at] for at in range(len(views))]
