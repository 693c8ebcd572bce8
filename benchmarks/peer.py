"""PyPI's usvseg, in an environment of its own because it needs NumPy 1."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from workloads import WORK

_PACKAGES = ["numpy<2", "scipy<1.14", "opencv-python-headless<4.11", "soundfile", "tqdm", "pyyaml"]
_SCRIPT = """
import pathlib, sys, time, usvseg, yaml
params = yaml.safe_load((pathlib.Path(usvseg.__file__).parent / "usvseg_prm.yaml").read_text())
params.update(imageoutput=False, wavfileoutput=False)
start = time.perf_counter()
usvseg.proc_wavfile(params, sys.argv[1], "calls.csv", ".")
print(time.perf_counter() - start)
"""


def _python() -> Path:
    folder = WORK / "usvseg"
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *_PACKAGES], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-deps", "usvseg==1.0.2"], check=True)
        (folder / "ready").touch()
    return python.absolute()


def usvseg_seconds(audio: Path) -> float:
    """Its time with default parameters. Start-up is left out, as it would weigh more here than on a long file."""
    with TemporaryDirectory() as scratch:
        command = [_python(), "-c", _SCRIPT, audio.absolute()]
        return float(subprocess.run(command, cwd=scratch, capture_output=True, check=True).stdout.split()[-1])
