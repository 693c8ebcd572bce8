"""Throughput as a ratio to usvseg, and peak memory, of whole `usvnet detect` commands. Needs an idle Linux or macOS."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from peer import usvseg_seconds
from workloads import RATE_HZ, WORK, long_file, real_tile, short_files

LONG_S, N_SHORT, SHORT_S = 1800, 2000, 3


def timed(*arguments: object) -> tuple[float, float]:
    """Seconds from start to exit, and peak resident megabytes."""
    start = time.perf_counter()
    command = [sys.executable, "-P", "-m", "usvnet", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def detect(audio: Path, method: str, device: str) -> tuple[float, float]:
    with TemporaryDirectory(dir=WORK) as out:
        return timed("detect", audio, "-o", out, "--method", method, "--device", device)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["net", "lmt", "usvseg"])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=3, help="runs of the 30-minute file, whose median counts")
    parser.add_argument("--longer", action="store_true", help="also a file ten times as long: 9 GB of disk")
    parser.add_argument("--more", nargs="+", default=[], metavar="METHOD", help="also ten times the files: 30 GB")
    options = parser.parse_args()
    tile_s = len(real_tile()) / RATE_HZ
    tile = long_file(tile_s)

    def report(method: str, name: str, audio: Path, duration_s: float, repeats: int = 1) -> None:
        os.sync()
        runs = []
        for _ in range(repeats):
            # The peer runs next to every run, as a shared machine's speed drifts.
            peer = tile_s / usvseg_seconds(tile)
            seconds, megabytes = detect(audio, method, options.device)
            runs.append((seconds, duration_s / seconds, peer, duration_s / seconds / peer, megabytes))
        medians = (statistics.median(column) for column in zip(*runs, strict=True))
        row = "| {} | {} | {:.1f} | {:.0f} | {:.2f} | {:.0f} | {:.0f} |".format(method, name, *medians)
        print(row, *(f"{run[3]:.0f}" for run in runs if repeats > 1), flush=True)

    print(f"usvnet --help: {statistics.median(timed('--help')[0] for _ in range(5)):.2f} s")
    print("| Method | Audio | Seconds | Times real time | usvseg, times real time | Times usvseg | Peak MB |")
    for method in options.methods:
        # The first run after installing compiles the kernels.
        detect(tile, method, options.device)
        report(method, "one file of 30 min", long_file(LONG_S), LONG_S, options.repeats)
        report(method, f"{N_SHORT:,} files of {SHORT_S} s", short_files(N_SHORT, SHORT_S), N_SHORT * SHORT_S)
        if options.longer:
            report(method, "one file of 300 min", long_file(10 * LONG_S), 10 * LONG_S)
    for method in options.more:
        count = 10 * N_SHORT
        report(method, f"{count:,} files of {SHORT_S} s", short_files(count, SHORT_S), count * SHORT_S)


if __name__ == "__main__":
    main()
