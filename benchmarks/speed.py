"""Throughput as a ratio to usvseg, and peak memory, of whole `usvnet detect` commands. Needs an idle Linux or macOS."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from peer import usvseg_seconds
from workloads import WORK, long_file, short_files

LONG_S, N_SHORT, SHORT_S, PEER_S = 1800, 2000, 3, 21
METHODS = ["net", "lmt", "usvseg"]


def _timed(*arguments: object, python: str = sys.executable) -> tuple[float, float]:
    start = time.perf_counter()
    command = [python, "-P", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def timed(*arguments: object) -> tuple[float, float]:
    """Seconds from start to exit of a usvnet command, and its peak resident megabytes."""
    return _timed("-m", "usvnet", *arguments)


def detect(audio: Path, method: str, device: str) -> tuple[float, float]:
    if method == "floor":
        return _timed(Path(__file__).with_name("floor.py"), audio)
    with TemporaryDirectory(dir=WORK) as out:
        if method not in METHODS:
            return _timed("-m", "usvnet", "detect", audio, "-o", out, "--device", device, python=method)
        return timed("detect", audio, "-o", out, "--method", method, "--device", device)


def report(name: str, audio: Path, duration_s: float, peer_audio: Path, options: argparse.Namespace) -> None:
    """One row for each method. They take turns with the peer, as a shared machine's speed drifts."""
    os.sync()
    runs: dict[str, list[tuple[float, ...]]] = {method: [] for method in ("floor", *options.methods)}
    for repeat in range(options.repeats if duration_s <= N_SHORT * SHORT_S else 1):
        peer = PEER_S / usvseg_seconds(peer_audio)
        for method, own in runs.items():
            if not repeat or method not in ("lmt", "usvseg"):
                seconds, megabytes = detect(audio, method, options.device)
                floor_s = seconds if method == "floor" else runs["floor"][-1][0]
                own.append((seconds, peer, duration_s / seconds / peer, seconds / floor_s, megabytes))
    for method, own in runs.items():
        medians = (statistics.median(column) for column in zip(*own, strict=True))
        row = "| {} | {} | {:.1f} | {:.2f} | {:.0f} | {:.1f} | {:.0f} |".format(name, method, *medians)
        print(row, *(f"{run[2]:.0f}" for run in own if len(own) > 1), flush=True)


def first_runs(audio: Path, device: str) -> tuple[float, float]:
    """Seconds of the first run with empty caches, as after installing, and of the second."""
    with TemporaryDirectory(dir=WORK) as caches, patch.dict(os.environ, NUMBA_CACHE_DIR=caches, XDG_CACHE_HOME=caches):
        return detect(audio, "net", device)[0], detect(audio, "net", device)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=METHODS, help="also: the Python of another usvnet release")
    parser.add_argument(
        "--audio", nargs="+", default=["dense", "sparse", "short"], help="also: longer (9 GB), more (30)"
    )
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=5, help="runs of net, whose median counts")
    options = parser.parse_args()
    workloads = {
        "dense": ("dense, 30 min", lambda: long_file(LONG_S), LONG_S),
        "sparse": ("sparse, 30 min", lambda: long_file(LONG_S, sparse=True), LONG_S),
        "short": (f"{N_SHORT:,} files of {SHORT_S} s", lambda: short_files(N_SHORT, SHORT_S), N_SHORT * SHORT_S),
        "longer": ("dense, 300 min", lambda: long_file(10 * LONG_S), 10 * LONG_S),
        "more": (f"{10 * N_SHORT:,} files", lambda: short_files(10 * N_SHORT, SHORT_S), 10 * N_SHORT * SHORT_S),
    }
    print(f"usvnet --help: {statistics.median(timed('--help')[0] for _ in range(5)):.2f} s")
    for method in options.methods:
        # The first run after installing compiles the kernels.
        detect(short_files(7, SHORT_S), method, options.device)
        detect(long_file(PEER_S), method, options.device)
    for seconds in (5, PEER_S):
        pairs = [first_runs(long_file(seconds), options.device) for _ in range(options.repeats)]
        first_s, second_s = map(statistics.median, zip(*pairs, strict=True))
        print(f"A file of {seconds} s: {first_s:.1f} s, then {second_s:.1f} s ({first_s / second_s:.1f} times)")
    print("| Audio | Method | Seconds | usvseg, times real time | Times usvseg | Times the floor's time | Peak MB |")
    for kind in options.audio:
        name, audio, duration_s = workloads[kind]
        report(name, audio(), duration_s, long_file(PEER_S, sparse=kind == "sparse"), options)


if __name__ == "__main__":
    main()
