"""Time and peak memory of `usvnet link` on a simulated tracker database.

At full size it has two animals, 7.8 million frames and 500,000 events. It leaves out the analyses of nights, styles and
places, whose figures add about 8 s, and whose positions take 190 MB by calculation. `--mask-bytes` imitates the masks
that a real database holds for each detection.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from speed import timed

from usvnet.events.tracker import reading

from workloads import WORK

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from linking import write_tracked_experiment

FULL_HOURS, FULL_EVENTS, FULL_CALLS = 72, 500_000, 50_000


def speed(hours: float, mask_bytes: int) -> None:
    folder, share = WORK / f"link-{hours:g}h-{mask_bytes}", hours / FULL_HOURS
    run, database = folder / "run", folder / "tracker.sqlite"
    if not database.exists():
        # In a process of its own, as a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as builder:
            sizes = hours, int(FULL_EVENTS * share), int(FULL_CALLS * share)
            builder.submit(write_tracked_experiment, folder, *sizes, detection_data="x" * mask_bytes).result()
    with reading(database) as tables:
        counts = [
            tables.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in ("FRAME", "DETECTION", "EVENT")
        ]
    seconds, megabytes = timed("link", run, "--events", database)
    n_calls, n_wavs = (len(pd.read_csv(run / "link" / name)) for name in ("call_times.csv", "recordings.csv"))
    print("{:,} frames, {:,} detections, {:,} events".format(*counts), f"({database.stat().st_size / 1e9:.1f} GB)")
    print(f"{n_calls:,} calls in {n_wavs:,} wavs: {seconds:.0f} s, {megabytes:,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=FULL_HOURS, help="events and calls are scaled with it")
    parser.add_argument("--mask-bytes", type=int, default=0, help="the size of each detection's mask")
    options = parser.parse_args()
    speed(options.hours, options.mask_bytes)


if __name__ == "__main__":
    main()
