"""A run of 50,000 calls: the time of each correction, and the size of its report. Needs 10 GB of disk.

Accepting or rejecting takes under 50 ms, and an edit that is measured again 100 to 200 ms. If all the calls lie in one
recording, they take 200 and 400 ms. The first edit also loads the network.
"""

import argparse
import shutil
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import usvnet

from workloads import WORK, long_file, short_files

CALLS_PER_S, SHORT_S, REPEATS = 5, 3, 7


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_corrections(review: usvnet.Review) -> None:
    """Each action together with the redrawing of its recording, as the app does it."""
    calls = review.calls()
    pairs = (
        calls[(calls.file == calls.file.shift(-1)) & (calls.duration_ms > 10)].iloc[::2].sample(frac=1, random_state=0)
    )
    next_id = dict(zip(calls.call_id, calls.call_id.shift(-1), strict=True))
    actions = {
        "move": lambda call: review.move(call.call_id, call.start_s + 0.002, call.end_s),
        "accept": lambda call: review.accept([call.call_id]),
        "reject": lambda call: review.reject([call.call_id]),
        "split": lambda call: review.split(call.call_id, call.start_s + 0.005),
        "merge": lambda call: review.merge([call.call_id, next_id[call.call_id]]),
        "add": lambda call: review.add(call.file, call.end_s - 0.005, call.end_s + 0.01),
        "undo": lambda _call: review.undo(),
    }
    fresh_calls = pairs.itertuples()
    for name, act in actions.items():
        times = []
        for _, call in zip(range(REPEATS), fresh_calls, strict=False):
            start = time.perf_counter()
            act(call)
            review.contours(review.calls(call.file).call_id[:50])
            times.append(time.perf_counter() - start)
        print(f"  {name}: {1000 * statistics.median(times):.0f} ms")
    print(f"  accept every call: {seconds(lambda: review.accept(review.calls().call_id)):.2f} s")


def measure(folder: Path) -> None:
    run = usvnet.open_run(folder)
    print(f"{len(run.calls):,} calls in {len(run.files):,} recording(s)")
    time_corrections(run.review())
    print(f"  open the corrected calls: {seconds(lambda: usvnet.open_run(folder).calls):.2f} s")
    print(f"  report: {seconds(run.report):.1f} s, {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=50_000, help="about this many; 300 or more")
    duration_s = parser.parse_args().calls // CALLS_PER_S
    for audio in (short_files(duration_s // SHORT_S, SHORT_S), long_file(duration_s)):
        detected = usvnet.detect(audio, WORK / f"run-{audio.stem}", overwrite=True).path
        with TemporaryDirectory(dir=WORK) as scratch:
            measure(shutil.copytree(detected, Path(scratch) / "run", ignore=shutil.ignore_patterns("resume")))


if __name__ == "__main__":
    main()
