"""One open run, shared by every tab that shows it."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import usvnet
from usvnet._util.files import file_stamp
from usvnet.web.map_maker import MapMaker
from usvnet.web.spectrogram import Scanner, Spectrogram
from usvnet.web.type_worker import TypeWorker

# Each may hold an overview, of 14 MB for an hour of audio.
_MOST_SPECTROGRAMS = 32
_MOST_CALLS_READ_WHEN_ASKED = 50_000


class Session:
    """A run that is open in the app, with its review and its spectrograms."""

    def __init__(self, path: Path, audio: Path | None = None, **labels: Sequence[str]) -> None:
        """`labels` are the `noise_labels` and `call_labels` of `Run.review`."""
        self.path = path
        self._opened = usvnet.open_run(path, audio=audio)
        self.review = self._opened.review(**labels)
        self.correcting = threading.Lock()
        self.map_maker = MapMaker(path, audio)
        self.type_worker = TypeWorker(self._opened, self.review, audio)
        self.scanner = Scanner()
        self._recordings: dict[str, tuple[usvnet.Audio, object]] = {}
        self._spectrograms = lru_cache(_MOST_SPECTROGRAMS)(Spectrogram)
        self._opening = threading.RLock()
        if self.review.files().n_calls.sum() > _MOST_CALLS_READ_WHEN_ASKED:
            threading.Thread(target=self._read_ahead, daemon=True).start()

    def _read_ahead(self) -> None:
        """What is slow only the first time. A fault is told to the page that meets it."""
        with suppress(usvnet.UsvnetError):
            self.review.contours([])
            self.review.masks([])
            self.review.select(ranges={"start_s": (None, 0)}, sort=["type", "cluster"], seed=0)

    @property
    def run(self) -> usvnet.Run:
        """With the corrections so far, and whatever a command has written since the last request."""
        return self._opened.reopened()

    def recording(self, file: str) -> usvnet.Audio:
        """Only a name in the run's own list leads to a file."""
        run = self.run
        with self._opening:
            # Opening audio that has been copied reads all of it, to check that it is the same.
            audio, stamps = self._recordings.get(file, (None, None))
            if audio is None or stamps != (run.version, file_stamp(audio.path)):
                audio = run.audio(file)
                self._recordings[file] = audio, (run.version, file_stamp(audio.path))
            return audio

    def spectrogram(self, file: str, channel: int) -> Spectrogram:
        with self._opening:
            return self._spectrograms(self.recording(file), channel)

    def close(self) -> None:
        self.scanner.stop()
        self.map_maker.stop()
        self.type_worker.stop()
