"""The CPU time of the contact sheet's requests, on a run of 2,000 recordings and half a million calls."""

import argparse
import time
from pathlib import Path
from typing import Any

from fastapi.testclient import TestClient

from usvnet.web.access import Access
from usvnet.web.app import create_app
from usvnet.web.projects.roots import Roots
from usvnet.web.projects.workspace import Workspace
from usvnet.web.session import Session
from usvnet.web.uploads import Uploads

from large_run import large_run
from workloads import WORK

API = "/api/runs/main"


def main(run: Path) -> None:
    app = create_app(Session(run), Uploads(WORK, 1, print), Access("127.0.0.1"), WORK, Workspace(WORK, Roots()))
    client = TestClient(app, base_url="http://127.0.0.1")

    def timed(title: str, path: str, body: dict[str, Any] | None = None) -> Any:
        started = time.process_time()
        answer = client.request("GET" if body is None else "POST", API + path, json=body).raise_for_status()
        print(f"{title:52}{1000 * (time.process_time() - started):7.0f} ms", flush=True)
        return answer.json() if "json" in answer.headers["content-type"] else None

    def correct(title: str, **correction: Any) -> None:
        revision = client.get(API).json()["revision"]
        timed(title, "/corrections", {"correction": correction, "revision": revision, "shown_file": None})

    files = timed("Opening the run", "")["files"]["file"]
    timed("The filters' choices, the first time", "/sheet/choices")
    timed("The filters' choices", "/sheet/choices")
    page = timed("The first page", "/sheet", {})
    calls = page["calls"]
    pieces = [{name: calls[name][row] for name in ("file", "channel", "start_s")} for row in range(40)]
    timed("Its 40 pictures", "/sheet/pictures", {"pieces": pieces, "span_s": 0.1, "low_hz": 20e3, "high_hz": 125e3})
    correct("Rejecting them", action="reject", ids=calls["call_id"])
    timed("The next page", "/sheet", {"after": page["last"]})
    for sort in ("time", "duration_ms", "shuffled"):
        timed(f"Page 5,000 by {sort}", "/sheet", {"order": {"sort": sort}, "offset": 200_000})
    timed("One type in one cluster", "/sheet", {"filters": {"type": "up_fm", "cluster": 3}})
    windows = [{"file": file, "start_s": 10, "end_s": 20} for file in files[:12]]
    timed("Time windows of 12 recordings", "/sheet", {"filters": {"recordings": windows}})
    timed("A limit's histogram and nearest calls", "/sheet/limit", {"keyword": "score_under", "limit": 0.95})
    n_rejected = timed("Its counts", "/rule", {"score_under": 0.95})["n_rejected"]
    correct(f"Rejecting those {n_rejected:,} calls", action="reject_by_rule", score_under=0.95)
    timed("The next page after that", "/sheet", {})
    for _ in range(2):
        correct("Undo", action="undo")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path, help="From large_run.py. By default it is made.")
    main(parser.parse_args().run or large_run(WORK / "large", 2000))
