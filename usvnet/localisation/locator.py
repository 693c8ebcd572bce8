"""Locating every call of a run, on this machine's threads."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from usvnet._util.ragged import Ragged
from usvnet.audio import Recording
from usvnet.cameras.model import Points
from usvnet.detectors.devices import one_thread_per_operation, using
from usvnet.errors import InputError
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.assignment import AssignmentSettings, Location, assign
from usvnet.localisation.channels import check_channel_count, is_silent, working_microphones
from usvnet.localisation.masking import MARGIN_S, Sound
from usvnet.localisation.noses import NoseTracks
from usvnet.localisation.response import pair_responses
from usvnet.localisation.search import Plane, Steering
from usvnet.store.run_store import RunStore

NO_CONTOUR, SILENT_CHANNEL, UNFIT_RECORDING = "no contour", "silent channel", "recording not usable"
# More of a long call adds time but little precision, and its animal may walk on.
_LONGEST_USED_S = 1
_N_PROBES = 9


@dataclass(frozen=True)
class RecordingStatus:
    """What became of one recording. One that has an `error` has no positions."""

    microphones: tuple[int, ...] = ()
    error: str = ""
    warning: str = ""


def _cells_by_call(run: RunStore) -> Ragged:
    """The masks, and the contours too, which are all that some calls have."""
    masks, contours, ids = run.masks, run.contours, pd.Index(run.calls.call_id)
    owners = np.concatenate([ids.get_indexer(table.call_id) for table in (masks, contours)])
    cells = np.vstack([masks[["time_s", "low_freq_hz", "high_freq_hz"]], contours[["time_s", "freq_hz", "freq_hz"]]])
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
    return Ragged.from_owners(owners[order], len(ids), {"cells": cells[order].astype(float)})


class Locator:
    """Locates a run's calls, which it knows by their row in `run.calls`.

    `noses` holds each recording's tracks, if any are given.
    """

    def __init__(
        self,
        run: RunStore,
        array: MicrophoneArray,
        noses: Mapping[str, NoseTracks] | None,
        settings: AssignmentSettings,
        device: torch.device,
    ) -> None:
        self.run, self.array, self.settings, self._noses, self._device = run, array, settings, noses, device
        self.outcomes: dict[str, RecordingStatus] = {}
        self._files, self._start_s = run.calls.file.to_numpy(), run.calls.start_s.to_numpy(float)
        self._end_s = np.minimum(run.calls.end_s.to_numpy(float), self._start_s + _LONGEST_USED_S)
        self._cells = _cells_by_call(run)
        self._recordings: dict[str, Recording] = {}
        self._steering_of = cache(lambda microphones: Steering(array.with_only(microphones), device))

    def noses_m(self, call: int) -> dict[str, Points] | None:
        if self._noses is None:
            return None
        start_s, end_s = (edge[call] - self.settings.nose_offset_s for edge in (self._start_s, self._end_s))
        tracks = self._noses.get(self._files[call], {})
        return {animal: track.during(start_s, end_s, self.settings.max_nose_age_s) for animal, track in tracks.items()}

    def name_confidence(self, call: int, animal: str) -> float:
        """That the track of this name is still that animal's during a call; NaN if the noses do not say."""
        track = (self._noses or {}).get(self._files[call], {}).get(animal)
        span_s = (edge[call] - self.settings.nose_offset_s for edge in (self._start_s, self._end_s))
        return track.name_confidence(*span_s) if track else np.nan

    def _sound(self, call: int) -> Sound | None:
        recording, start_s, end_s = self._recordings[self._files[call]], self._start_s[call], self._end_s[call]
        cells = self._cells["cells"][slice(*self._cells.offsets[call : call + 2])]
        cells = cells[(cells[:, 0] <= end_s) & np.isfinite(cells).all(axis=1)]
        if not len(cells):
            return None
        rate_hz, margin_s = recording.sample_rate_hz, MARGIN_S + 2 * self.array.longest_delay_s
        first = round((start_s - margin_s) * rate_hz)
        samples, first_s = recording.read(first, round((end_s + margin_s) * rate_hz)), first / rate_hz
        return Sound(samples, rate_hz, start_s - first_s, end_s - first_s, cells - [first_s, 0, 0])

    def _examine(self, file: str, calls: NDArray[np.int64]) -> RecordingStatus:
        try:
            recording = self._recordings[file] = self.run.recording(file)
            check_channel_count(recording.channels, self.array)
            loudest = calls[np.argsort(-self.run.calls.peak_power_db.to_numpy(float)[calls], kind="stable")]
            probes = [sound for call in loudest[:_N_PROBES] if (sound := self._sound(call))]
            if not probes:
                return RecordingStatus()
            microphones, warning = working_microphones(probes, self.array)
        except InputError as error:
            return RecordingStatus(error=str(error).removeprefix(f"{file}: "))
        return RecordingStatus(microphones, warning=warning)

    def _planes(self, call: int) -> Callable[[float], Plane] | str:
        """A call's likelihood at any height, or the reason why it has none."""
        outcome = self.outcomes[self._files[call]]
        if outcome.error:
            return UNFIT_RECORDING
        if not outcome.microphones or not (sound := self._sound(call)):
            return NO_CONTOUR
        sound = replace(sound, samples=sound.samples[list(outcome.microphones)])
        if is_silent(sound).any():
            return SILENT_CHANNEL
        steering = self._steering_of(outcome.microphones)
        return partial(Plane, steering, pair_responses(sound, steering.array.longest_delay_s, self._device))

    def _locate(self, call: int, advance: Callable[[float], None]) -> Location:
        planes = self._planes(call)
        advance(1)
        if isinstance(planes, str):
            return Location(None, reason=planes)
        array, noses_m = self._steering_of(self.outcomes[self._files[call]].microphones).array, self.noses_m(call)
        with using(self._device):
            return assign(planes, noses_m, array, self.settings)

    def locate(self, threads: int, advance: Callable[[float], None]) -> list[Location]:
        """One location per call. Also fills `outcomes`, for every recording that was analysed."""
        calls_of, nothing = self.run.calls.groupby("file").indices, np.zeros(0, np.int64)
        located: dict[int, Future[Location]] = {}
        with one_thread_per_operation():
            pool = ThreadPoolExecutor(threads)
            try:
                for file in self.run.files.file[self.run.files.status == "ok"]:
                    calls = calls_of.get(file, nothing)
                    self.outcomes[file] = self._examine(file, calls)
                    located |= {call: pool.submit(self._locate, call, advance) for call in calls}
                return [located[call].result() for call in range(len(self._files))]
            finally:
                pool.shutdown(cancel_futures=True)

    def response_map(self, call: int, height_m: float) -> tuple[Points, Points]:
        """The grid, and on it the likelihood over its peak, of a call that has been located."""
        planes = self._planes(call)
        assert not isinstance(planes, str)
        with using(self._device):
            plane = planes(height_m)
            return plane.grid_m.cpu().numpy(), plane.likelihood.cpu().numpy()
