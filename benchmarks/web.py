"""How long a warm `usvnet serve` takes to answer, on one hour-long recording with over 50,000 calls.

Measured on 2 cores, with simulated audio at 250 kHz (median, longest; in ms):

    An upload of 10 s of real audio, until its calls are back    278, 305
    A tile at any zoom, on first opening the recording           12, 67
    Reading the rest of the recording for the widest view        4,600
    A tile at any zoom after that                                3, 22 (wide ones take three times as long from FLAC)
    All calls of the recording                                   256, 274
    Moving an edge                                               224, 1,558 (the first loads the network)
    Rejecting a call                                             115, 134
    A frame while zooming the spectrogram; the map (no GPU)      16, 35; 17, 29

With --large: every route, on 2,000 copies of a real recording with 502,000 calls. The server then needs about 1 GB, and
a whole page loads in Chromium in 0.3 to 2 s. Seconds until the server has answered, on 2 cores:

    Opening the run, once for each start of the app              5 (the latest project's opens in the background)
    A recording's calls, a tile, a sound; trying a setting       0.2 or less
    The table of recordings; an edit of the groups               0.2; 0.1
    A contact sheet, its 40 pictures, or a limit's histogram     0.15 or less
    A page of a type; the least certain calls; the map           0.3 to 0.5
    Rejecting a call, labelling 100, a rule's preview, an undo   0.2 or less
    Accepting 50,000 calls; rejecting 72,000 by a rule; all      0.5; 0.7; 1.3
    Moving an edge (CPU time)                                    0.5 (3 the first time)
    The comparison's plan; itself, unchecked; its report         0.4 (1.1 the first time); 28; 0.02
"""

import argparse
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import soundfile
from playwright.sync_api import sync_playwright

import usvnet
from usvnet.api.run import store_of
from usvnet.store.folder import CORRECTIONS, CORRECTIONS_NOTICE
from usvnet.store.steps import CLUSTERS, writing_step
from usvnet.web.spectrogram import TILE_COLUMNS, column_s

import web_large
from workloads import RATE_HZ, WORK, real_tile

CALL_S, PERIOD_S, CALLS_PER_PIECE = 0.03, 0.07, 100
UPLOAD_S = 10
REPEATS = 20
API = "/api/runs/main"
FILE = {"file": "dense.wav"}
CHANNEL = FILE | {"channel": 1}
# Milliseconds from one frame to the next while the wheel turns.
TURN_WHEEL = """async ([id, step]) => {
  const canvas = document.getElementById(id), times = [];
  for (let frame = 0; frame <= 120; frame++) {
    const turn = { clientX: 500, clientY: 400, deltaY: frame < 60 ? step : -step, cancelable: true };
    canvas.dispatchEvent(new WheelEvent("wheel", turn));
    await new Promise(requestAnimationFrame);
    times.push(performance.now());
  }
  return times.slice(1).map((time, frame) => time - times[frame]);
}"""


def dense_run(duration_s: float) -> Path:
    """Simulated sweeps, as no real hour holds this many calls; and a map of random blobs."""
    folder, rng = WORK / f"web-{duration_s:g}s", np.random.default_rng(0)
    if not (folder / "run" / CLUSTERS).exists():
        length = round(CALL_S * RATE_HZ)
        piece = 0.002 * rng.standard_normal((CALLS_PER_PIECE, round(PERIOD_S * RATE_HZ)))
        for period in piece:
            freq_hz = rng.uniform(50_000, 80_000) + np.linspace(0, rng.uniform(-10_000, 10_000), length)
            period[length // 2 :][:length] += (
                0.03 * np.hanning(length) ** 0.3 * np.sin(2 * np.pi * freq_hz.cumsum() / RATE_HZ)
            )
        folder.mkdir(parents=True, exist_ok=True)
        with soundfile.SoundFile(folder / FILE["file"], "w", RATE_HZ, 1, "PCM_16", format="RF64") as file:
            for start in range(0, total := round(duration_s * RATE_HZ), piece.size):
                file.write(piece.ravel()[: total - start])
        run = usvnet.detect(folder / FILE["file"], folder / "run")
        cluster = rng.integers(12, size=len(run.calls))
        x, y = rng.uniform(0, 20, (2, 12))[:, cluster] + rng.standard_normal((2, len(cluster)))
        places = pd.DataFrame({"call_id": run.calls.call_id, "cluster": cluster, "x": x, "y": y})
        with writing_step(store_of(run), "cluster", {CLUSTERS: places}, {}):
            pass
    for name in (CORRECTIONS, CORRECTIONS_NOTICE):
        (folder / "run" / name).unlink(missing_ok=True)
    return folder / "run"


@contextmanager
def serving(run: Path) -> Iterator[httpx.Client]:
    command = [sys.executable, "-P", "-m", "usvnet", "serve", str(run), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            hooks = {"response": [httpx.Response.raise_for_status]}
            url = server.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, timeout=600, event_hooks=hooks, trust_env=False) as client:
                yield client
        finally:
            server.terminate()


def milliseconds(action: Callable[..., object], /, *arguments: object, **options: object) -> float:
    start = time.perf_counter()
    action(*arguments, **options)
    return 1000 * (time.perf_counter() - start)


def report(name: str, times_ms: list[float]) -> None:
    print(f"| {name} | {len(times_ms)} | {np.median(times_ms):.0f} | {max(times_ms):.0f} |", flush=True)


def upload(client: httpx.Client, wav: bytes) -> None:
    """From the first byte sent until the calls have come back."""
    upload_id = client.post("/api/uploads", json={"files": [{"name": "real.wav", "size": len(wav)}]}).json()["id"]
    client.put(f"/api/uploads/{upload_id}/0", content=wav)
    while client.get("/api/uploads").json()[-1]["state"] != "done":
        time.sleep(0.05)
    assert client.get(f"/api/runs/{upload_id}/calls", params={"file": "real.wav"}).json()["calls"]["call_id"]
    client.delete(f"/api/uploads/{upload_id}")


def time_tiles(client: httpx.Client) -> None:
    scale, rng = client.get(f"{API}/spectrogram", params=CHANNEL).json(), np.random.default_rng(0)

    def tile(level: int, index: int) -> bool:
        answer = client.get(f"{API}/tile", params=CHANNEL | {"level": level, "index": index})
        return float(answer.headers["X-Done"]) == 1

    def sample(levels: range) -> list[float]:
        counts = {level: int(np.ceil(scale["duration_s"] / column_s(level) / TILE_COLUMNS)) for level in levels}
        chosen = [(level, rng.permutation(count)[:REPEATS]) for level, count in counts.items()]
        return [milliseconds(tile, level, int(index)) for level, indices in chosen for index in indices]

    def read_through() -> None:
        while not tile(scale["top_level"], 0):
            time.sleep(0.5)

    every_level = range(scale["top_level"] + 1)
    report("A tile, from close up to the whole recording, on first opening it", sample(every_level))
    report("Reading the rest of the recording for the widest view", [milliseconds(read_through)])
    report("A tile at any zoom after that", sample(every_level))


def time_corrections(client: httpx.Client) -> None:
    report("All calls of the recording", [milliseconds(client.get, f"{API}/calls", params=FILE) for _ in range(3)])
    calls, revision = client.get(f"{API}/calls", params=FILE).json()["calls"], client.get(API).json()["revision"]

    def correct(**correction: object) -> None:
        nonlocal revision
        asked = {"correction": correction, "revision": revision, "shown_file": FILE["file"]}
        revision = client.post(f"{API}/corrections", json=asked).json()["history"]["revision"]

    rows = pd.DataFrame(calls).sample(REPEATS, random_state=0)
    moves = [{"id": row.call_id, "start_s": row.start_s, "end_s": row.end_s - 0.002} for row in rows.itertuples()]
    report("Moving an edge", [milliseconds(correct, action="move", **move) for move in moves])
    report("Rejecting a call", [milliseconds(correct, action="reject", ids=[call_id]) for call_id in rows.call_id])


def time_frames(url: str, chromium: str) -> None:
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(url)
        page.wait_for_selector("#spectrogram[aria-busy=false]")
        report("A frame while zooming the spectrogram, with no GPU", page.evaluate(TURN_WHEEL, ["spectrogram", 50]))
        page.click("[data-tab=map]")
        page.wait_for_selector("#legend button")
        report("A frame while zooming the map, with no GPU", page.evaluate(TURN_WHEEL, ["scatter", -10]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration-s", type=float, default=3600, help="of the recording: 1.8 GB of disk an hour")
    parser.add_argument(
        "--large", nargs="*", choices=web_large.PARTS, metavar="PART", help="by default all of: %(choices)s"
    )
    arguments = parser.parse_args()
    if arguments.large is not None:
        web_large.main(arguments.large or list(web_large.PARTS))
        return
    run = dense_run(arguments.duration_s)
    wav = BytesIO()
    soundfile.write(wav, real_tile()[: UPLOAD_S * RATE_HZ], RATE_HZ, format="WAV")
    print(f"{len(usvnet.open_run(run).calls):,} calls\n| Request | Times | Median (ms) | Longest (ms) |")
    with serving(run) as client:
        upload(client, wav.getvalue())
        report(
            f"An upload of {UPLOAD_S} s of real audio", [milliseconds(upload, client, wav.getvalue()) for _ in range(5)]
        )
        time_tiles(client)
        time_corrections(client)
        if chromium := shutil.which("chromium"):
            time_frames(str(client.base_url), chromium)


if __name__ == "__main__":
    main()
