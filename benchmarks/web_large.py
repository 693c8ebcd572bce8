"""Every route of the app on a project of 2,000 recordings and 500,000 calls. `web.py --large` runs this.

Beside the time waited stands the server's CPU time, which other work on the machine does not change.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import psutil

from usvnet.web.app import create_app

from large_run import large_run
from workloads import WORK

N_RECORDINGS, REPEATS = 2000, 3
FILE = {"file": "wt/usv-0500.wav"}
CHANNEL = FILE | {"channel": 1}
PAGES = ("settings", "recordings", "steps", "results")


class Timer:
    """Asks a server, prints a row for each kind of request, and notes which routes it has asked."""

    def __init__(self, client: httpx.Client, server: psutil.Process) -> None:
        self.client, self.server, self.asked = client, server, set[tuple[str, str]]()
        self.run = self.project = self.id = ""

    def cpu_s(self) -> float:
        return sum(self.server.cpu_times()[:2])

    def __call__(self, name: str, method: str, path: str, repeats: int = REPEATS, **options: Any) -> httpx.Response:
        waited_ms, cpu_ms = [], []
        for _ in range(repeats):
            start, cpu_s = time.perf_counter(), self.cpu_s()
            answer = self.client.request(method, path, **options)
            waited_ms.append(1000 * (time.perf_counter() - start))
            cpu_ms.append(1000 * (self.cpu_s() - cpu_s))
            assert not answer.is_error, (name, answer.text)
        self.asked.add((method, path))
        later = (f"{median(times[1:]):.0f}" if repeats > 1 else "" for times in (waited_ms, cpu_ms))
        print(f"| {name} | {waited_ms[0]:.0f} | {cpu_ms[0]:.0f} | {' | '.join(later)} |", flush=True)
        return answer

    def correct(self, name: str, **correction: Any) -> dict[str, Any]:
        revision = self.client.get(self.run).json()["revision"]
        asked = {"correction": correction, "revision": revision, "shown_file": FILE["file"]}
        return dict(self(name, "POST", f"{self.run}/corrections", 1, json=asked).json())

    def wait_until_idle(self) -> float:
        """A server loads the detector, and reads ahead in a run, unasked. Gives the CPU time that this took."""
        first_s, last_s = self.cpu_s(), -1.0
        while self.cpu_s() - last_s > 0.05:
            last_s = self.cpu_s()
            time.sleep(2)
        return last_s - first_s

    def memory(self) -> str:
        sizes = [process.memory_info().rss / 1e9 for process in (self.server, *self.server.children(recursive=True))]
        return f"{sizes[0]:.2f} GB in the server, {sum(sizes[1:]):.2f} GB in its other processes"

    def routes_not_asked(self) -> Iterator[str]:
        for route, methods in create_app(None, None, None, None, None).openapi()["paths"].items():
            pattern = re.sub(r"\{.*?\}", "[^/]+", route)
            for method in map(str.upper, methods):
                if not any(method == own and re.fullmatch(pattern, path) for own, path in self.asked):
                    yield f"{method} {route}"


@contextmanager
def serving_projects(folder: Path) -> Iterator[Timer]:
    command = [sys.executable, "-P", "-m", "usvnet", "serve", "--port", "0"]
    command += ["--root", str(folder), "--projects", str(folder / "projects")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(line for line in server.stdout if "?token=" in line).split()[-1]
            with httpx.Client(base_url=url.partition("?")[0], timeout=3600, trust_env=False) as client:
                client.get(url)
                timer = Timer(client, psutil.Process(server.pid))
                timer.wait_until_idle()
                yield timer
        finally:
            server.terminate()


def open_project(timer: Timer, run: Path) -> None:
    timer.id = timer("Making a project of the run", "POST", "/api/opened-projects", 1, json={"path": str(run)}).json()[
        "id"
    ]
    timer.run, timer.project = f"/api/runs/{timer.id}", f"/api/projects/{timer.id}"
    timer("Opening the run", "GET", f"/runs/{timer.id}", 1)
    timer("The first page of its recordings, while it reads ahead", "GET", timer.run, 1)
    print(f"Reading ahead: {timer.wait_until_idle():.1f} s of CPU")


def time_reading(timer: Timer) -> None:
    run = timer.run
    timer("The run's recordings", "GET", run)
    timer("Its notices", "GET", f"{run}/notices")
    timer("How it was typed", "GET", f"{run}/types")
    ids = timer("A recording's calls", "GET", f"{run}/calls", params=FILE).json()["calls"]["call_id"]
    timer("Its scale", "GET", f"{run}/spectrogram", params=CHANNEL)
    timer("A tile", "GET", f"{run}/tile", params=CHANNEL | {"level": 3, "index": 5})
    timer("A sound", "GET", f"{run}/sound", params=CHANNEL | {"start_s": 1, "end_s": 2, "slowdown": 20})
    timer("Outlines of 50 of its calls", "POST", f"{run}/outlines", json={"ids": ids[:50]})
    page = {"sort": "duration_ms", "descending": True, "offset": 0, "limit": 100}
    timer("A page of its traits", "GET", f"{run}/traits", params=FILE | page)
    timer("Its check", "GET", f"{run}/check", params=FILE)
    timer("The check's picture", "GET", f"{run}/check/picture")
    timer("The 2,000 least certain calls", "GET", f"{run}/doubtful")
    counts = timer("The counts of the types", "GET", f"{run}/types/counts").json()["counts"]
    page = {"type": max(zip(counts["n_calls"], counts["type"], strict=True))[1], "offset": 24, "limit": 24}
    ids = timer("A page of the commonest type", "GET", f"{run}/types/calls", params=page).json()["calls"]["call_id"]
    timer("Outlines of those 24 calls, from all over the run", "POST", f"{run}/outlines", json={"ids": ids})
    timer("Preparing to predict", "POST", f"{run}/types/prepare", 1)
    timer("The map", "GET", f"{run}/map")
    timer("The map, packed as the page asks for it", "GET", f"{run}/map", params={"packed": True})


def time_corrections(timer: Timer) -> None:
    run = timer.run
    everything = timer.client.get(f"{run}/map").json()["calls"]["call_id"]
    own = timer.client.get(f"{run}/calls", params=FILE).json()["calls"]["call_id"]
    timer.correct("Rejecting a call", action="reject", ids=own[:1])
    timer.correct("Labelling 100 calls of 100 recordings", action="relabel", ids=everything[::5000][:100], label="a")
    timer.correct("Accepting 50,000 calls", action="accept", ids=everything[5::10][:50_000])
    timer.correct("Undoing that", action="undo")
    for rule in ({"duration_under_ms": 15}, {"duration_over_ms": 1}):
        n_calls = timer("The preview of a rule", "POST", f"{run}/rule", json=rule).json()["n_rejected"]
        timer.correct(f"Rejecting {n_calls:,} calls by that rule", action="reject_by_rule", **rule)
        timer.correct("Undoing that", action="undo")
    timer.correct("Rejecting by the first rule again", action="reject_by_rule", duration_under_ms=15)
    timer.correct("Accepting a call after that", action="accept", ids=own[1:2])
    timer("The recordings after that", "GET", run)
    timer("The notices after that", "GET", f"{run}/notices")
    timer("The counts of the types after that", "GET", f"{run}/types/counts")


def time_editing(timer: Timer) -> None:
    calls = timer.client.get(f"{timer.run}/calls", params=FILE).json()["calls"]
    rows = [row for row, review in enumerate(calls["review"]) if not review]
    for name, row in zip(("Moving an edge, which loads the tracer", "Moving another"), rows, strict=False):
        timer.correct(
            name,
            action="move",
            id=calls["call_id"][row],
            start_s=calls["start_s"][row],
            end_s=calls["end_s"][row] - 0.002,
        )
    wait_for_types(timer, "Typing those two calls")


def wait_for_types(timer: Timer, name: str) -> None:
    """Meanwhile, a page keeps asking for a recording's calls."""
    start, waited_ms, most_gb, cpu_s = time.perf_counter(), [], 0.0, {}
    before_s = {child.pid: sum(child.cpu_times()[:2]) for child in timer.server.children()}
    while (status := timer.client.get(f"{timer.run}/types").json())["is_working"]:
        waited_ms.append(1000 * timer.client.get(f"{timer.run}/calls", params=FILE).elapsed.total_seconds())
        for child in timer.server.children():
            most_gb = max(most_gb, child.memory_info().rss / 1e9)
            cpu_s[child.pid] = sum(child.cpu_times()[:2]) - before_s.get(child.pid, 0)
        time.sleep(3)
    assert not status["problem"], status["problem"]
    print(
        f"{name}: {time.perf_counter() - start:.0f} s, {sum(cpu_s.values()):.0f} s of CPU and {most_gb:.1f} GB in its "
        f"own process. A page meanwhile: median {median(waited_ms):.0f} ms, longest {max(waited_ms):.0f} ms.",
        flush=True,
    )


def time_learning(timer: Timer) -> None:
    calls = timer.client.get(f"{timer.run}/calls", params=FILE).json()["calls"]
    by_length = [id for _, id in sorted(zip(calls["duration_ms"], calls["call_id"], strict=True))]
    for label, ids in (("brief", by_length[100:150]), ("long", by_length[-50:])):
        timer.correct(f"Labelling 50 calls {label}", action="relabel", ids=ids, label=label)
    for name in ("Predicting from the labels, the first time", "Predicting again"):
        timer("Asking for a prediction", "POST", f"{timer.run}/types", 1, json={})
        wait_for_types(timer, name)


def time_downloads(timer: Timer) -> None:
    for format in ("calls", "parquet"):
        timer(f"Downloading {format}", "GET", f"{timer.run}/download", 1, params={"format": format})


def time_sheet(timer: Timer) -> None:
    sheet = f"{timer.run}/sheet"
    timer("The contact sheet's choices", "GET", f"{sheet}/choices")
    for sort in ("time", "score", "shuffled"):
        calls = timer(f"A page of it, order {sort}", "POST", sheet, json={"order": {"sort": sort}}).json()["calls"]
    timer("A page of one type", "POST", sheet, json={"filters": {"type": "up_fm"}})
    names = ("file", "channel", "start_s")
    pieces = [dict(zip(names, own, strict=True)) for own in zip(*map(calls.get, names), strict=True)]
    view = {"span_s": 0.1, "low_hz": 30_000, "high_hz": 110_000}
    timer("Its 40 pictures", "POST", f"{sheet}/pictures", json=view | {"pieces": pieces})
    timer("Their outlines", "POST", f"{timer.run}/outlines", json={"ids": calls["call_id"]})
    timer("The same calls again", "POST", f"{sheet}/again", json={"filters": {}, "ids": calls["call_id"]})
    timer("The calls around a limit", "POST", f"{sheet}/limit", json={"keyword": "score_under", "limit": 0.95})
    timer("A recording's timeline", "GET", f"{timer.run}/timeline", params=FILE)
    timer("Whether the review is blind", "GET", f"{timer.run}/blind")
    for is_blind in (True, False):
        timer(f"Setting that to {is_blind}", "POST", f"{timer.run}/blind", 1, json={"is_blind": is_blind})


def time_project(timer: Timer) -> None:
    api, pages = timer.project, f"/projects/{timer.id}"
    for path in ("/", "/drop", "/projects", pages, *(f"{pages}/{name}" for name in PAGES), f"/runs/{timer.id}"):
        timer(f"The page {path.replace(timer.id, 'ID')}", "GET", path)
    for path in ("/api/projects", "/api/uploads", f"{api}/jobs", f"{api}/steps"):
        timer(f"The list {path.replace(timer.id, 'ID')}", "GET", path)
    audio = timer("The project's audio", "GET", f"{api}/audio").json()
    timer("A folder of 1,000 recordings", "GET", "/api/folders", params={"path": f"{audio['folder']}/wt"})
    timer("Choosing the audio's folder", "POST", f"{api}/audio", json={"path": audio["folder"]})
    timer("Renaming the project", "POST", f"{api}/name", json={"name": "Large"})
    timer("What detection would do", "POST", f"{api}/detection/plan", json={"settings": {}})
    for path in ("trial", "trial/next", "trial/picture", "trial/sound"):
        timer(f"Trying 3 s: {path}", "POST", f"{api}/{path}", json=FILE | {"start_s": 0, "seconds": 3, "settings": {}})

    version = timer("The table of recordings", "GET", f"{api}/recording-table").json()["groups"]["version"]
    rows = [[name, f"mouse {number // 10}", name[:2]] for number, name in enumerate(audio["names"])]
    timer("Matching 2,000 pasted rows", "POST", f"{api}/groups/matches", json={"rows": rows})
    for name, edit in {
        "Pasting them": {"action": "replace", "headings": ["File", "Mouse", "Genotype"], "rows": rows, "column": 0},
        "Typing a cell": {"action": "fill", "cells": [[0, rows[0][0], "Mouse", "mouse 1"]]},
        "Undoing that": {"action": "undo"},
    }.items():
        version = timer(name, "POST", f"{api}/groups", 1, json=edit | {"version": version}).json()["version"]
    timer("The table of recordings, with groups", "GET", f"{api}/recording-table")
    timer("The groups as a workbook", "GET", f"{api}/groups.xlsx")
    timer("A step's command", "POST", f"{api}/steps/classify/command", json={"values": {}})
    timer("A step's table", "GET", f"{api}/steps/classify/file", params={"file": "classify/usage.csv"})
    timer("Choosing what to compare", "POST", f"{api}/results/choices", json={"compare": ["Genotype"], "check": False})
    timer("The form of the results", "GET", f"{api}/results")
    timer("What the study would do", "GET", f"{api}/results/preview")


def time_study(timer: Timer) -> None:
    """After `time_project`, which enters the groups."""
    results, start = f"{timer.project}/results", time.perf_counter()
    timer("Starting the study", "POST", results, 1)
    while (job := timer.client.get(f"{timer.project}/jobs").json()[-1])["state"] in ("waiting", "running"):
        time.sleep(3)
    assert job["state"] == "done", job
    print(f"The study: {time.perf_counter() - start:.0f} s")
    timer("Whether its results are outdated", "GET", results)
    timer("Its report", "GET", f"{results}/report")
    timer("One of its files", "GET", f"{results}/file", params={"name": "tests.csv"})
    timer("Downloading its figures", "GET", f"{results}/zip", 1, params={"only_figures": True})


PARTS = {
    "reading": time_reading,
    "sheet": time_sheet,
    "project": time_project,
    "study": time_study,
    "corrections": time_corrections,
    "editing": time_editing,
    "downloads": time_downloads,
    "learning": time_learning,
}


def main(parts: list[str]) -> None:
    folder = (WORK / "large").resolve()
    original, run = large_run(folder, N_RECORDINGS), folder / "reviewed"
    for old in (run, folder / "projects"):
        shutil.rmtree(old, ignore_errors=True)
    # Links will do, since a run's files are only ever replaced.
    shutil.copytree(original, run, copy_function=os.link, ignore=shutil.ignore_patterns(".lock"))
    print("| Request | First: waited (ms) | CPU (ms) | Later: waited (ms) | CPU (ms) |")
    with serving_projects(folder) as timer:
        open_project(timer, run)
        print(f"Memory: {timer.memory()}")
        for part in parts:
            PARTS[part](timer)
            print(f"Memory: {timer.memory()}")
        print("Not timed:", ", ".join(timer.routes_not_asked()))
    if "corrections" in parts:
        with serving_projects(folder) as again:
            again("Opening the run after a restart, once the server is idle", "GET", f"/runs/{timer.id}", 1)
