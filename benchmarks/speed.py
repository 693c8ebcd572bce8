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


def detect(audio: Path, method: str, device: str, repeats: int) -> tuple[float, float]:
    results = []
    for _ in range(repeats):
        with TemporaryDirectory(dir=WORK) as out:
            results.append(timed("detect", audio, "-o", out, "--method", method, "--device", device))
    return statistics.median(seconds for seconds, _ in results), max(megabytes for _, megabytes in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["net", "lmt"])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--repeats", type=int, default=3, help="runs of the 30-minute file, whose median counts")
    parser.add_argument("--tenfold", action="store_true", help="also ten times the audio: 40 GB of disk")
    options = parser.parse_args()

    tile_s = len(real_tile()) / RATE_HZ
    workloads = [("one file of 30 min", long_file(LONG_S), LONG_S)]
    workloads += [(f"{N_SHORT:,} files of {SHORT_S} s", short_files(N_SHORT, SHORT_S), N_SHORT * SHORT_S)]
    if options.tenfold:
        workloads += [("one file of 300 min", long_file(10 * LONG_S), 10 * LONG_S)]
        workloads += [
            (f"{10 * N_SHORT:,} files of {SHORT_S} s", short_files(10 * N_SHORT, SHORT_S), 10 * N_SHORT * SHORT_S)
        ]
    os.sync()

    peer = tile_s / statistics.median(usvseg_seconds(long_file(tile_s)) for _ in range(options.repeats))
    print(f"usvseg: {peer:.2f} times real time")
    print(f"usvnet --help: {statistics.median(timed('--help')[0] for _ in range(5)):.2f} s")
    print("| Method | Audio | Seconds | Times real time | Times usvseg | Peak MB |\n|---|---|---|---|---|---|")
    for method in options.methods:
        # The first run after installing compiles the kernels.
        detect(long_file(tile_s), method, options.device, 1)
        for name, audio, duration_s in workloads:
            seconds, megabytes = detect(audio, method, options.device, options.repeats if duration_s == LONG_S else 1)
            speed = duration_s / seconds
            print(
                f"| {method} | {name} | {seconds:.1f} | {speed:.0f} | {speed / peer:.0f} | {megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
