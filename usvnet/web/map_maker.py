"""Making the map of a run's calls."""

import subprocess
import sys
import threading
from pathlib import Path

import usvnet

_STEP = "cluster"


class MapMaker:
    """`usvnet cluster`, in a process of its own: it can be stopped, and it leaves the pages responsive."""

    def __init__(self, path: Path, audio: Path | None) -> None:
        self._folder, self._audio = str(path.absolute()), audio
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()
        self.problem = ""

    @property
    def is_working(self) -> bool:
        return self._process is not None

    def start(self, run: usvnet.Run) -> None:
        """Clusters that exist are kept: they may be named, or shared with other runs."""
        step = run.step(_STEP)
        command = [sys.executable, "-P", "-m", "usvnet", _STEP, self._folder]
        command += ["--repertoire", self._folder] if step and step.settings.get("n_clusters") else []
        command += ["--audio", str(self._audio.absolute())] if self._audio else []
        with self._lock:
            if self._process is None:
                self.problem = ""
                self._process = subprocess.Popen(
                    command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, errors="replace"
                )
                threading.Thread(target=self._wait, args=(self._process,), daemon=True).start()

    def _wait(self, process: "subprocess.Popen[str]") -> None:
        lines = process.communicate()[1].strip().splitlines()
        if process.returncode:
            cause = lines[-1].removeprefix("Error: ") if lines else "It was stopped, perhaps for lack of memory."
            self.problem = f"The map could not be made. {cause}"
        self._process = None

    def stop(self) -> None:
        if process := self._process:
            process.terminate()
