"""The CPU time that the app's types take, on copies of the real mouse calls that make up a run.

A run of over 10,000 calls is typed in another process, which `web.py --large learning` times. With 502,000
calls that process needs 2 GB. Seconds of CPU time for 1,000 calls, and for 502,000, with the embeddings stored:

    Predicting from 100 labels, the first time    2.4, 276
    Predicting again                              1.4, 12
    Typing an edited call                         0.2, 11 the first time

The first prediction from labels also reads every call's audio for its embedding, unless the map has done so, and the
first after installing compiles for about 15 s. Up to 10,000 calls, that work starts when the Types tab is opened or a
second label is given.
"""

import argparse
import shutil
import time
from collections.abc import Callable

import pandas as pd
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
N_LABELS = 100


def main(n_recordings: int) -> None:
    shutil.rmtree(folder := WORK / "web-types", ignore_errors=True)
    session = Session(large_run(folder, n_recordings))
    app = create_app(session, Uploads(WORK, 1, print), Access("127.0.0.1"), WORK, Workspace(WORK, Roots()))
    client, calls = TestClient(app, base_url="http://127.0.0.1"), session.review.calls()

    def report(name: str, action: Callable[[], object]) -> None:
        start = time.process_time()
        action()
        print(f"| {name} | {time.process_time() - start:.2f} |", flush=True)

    def finish() -> None:
        session.type_worker.wait(3600)
        assert not session.type_worker.problem, session.type_worker.problem

    def predict(scheme: str | None) -> None:
        client.post(f"{API}/types", json={"scheme": scheme}).raise_for_status()
        finish()

    def correct(**correction: object) -> None:
        asked = {"correction": correction, "revision": session.review.revision, "shown_file": calls.file[0]}
        client.post(f"{API}/corrections", json=asked).raise_for_status()

    def get(path: str) -> Callable[[], object]:
        return lambda: client.get(API + path).raise_for_status()

    print(f"{len(calls):,} calls\n| Request | CPU (s) |")
    labelled = calls.sample(min(N_LABELS, len(calls) // 2), random_state=0)
    for name, ids in labelled.groupby(pd.qcut(labelled.duration_ms, 4, list("abcd"))).call_id:
        correct(action="relabel", ids=list(ids), label=name)
    report(f"Predicting from {len(labelled)} labels, the first time", lambda: predict(None))
    report("Predicting again", lambda: predict(None))
    report("A standard scheme", lambda: predict("vocalmat"))
    report("Confirming a tile", lambda: correct(action="relabel", ids=[calls.call_id[0]], label="up_fm"))
    report("The next page of the gallery", get("/types/calls?type=up_fm&offset=24&limit=24"))
    report("The counts of the types", get("/types/counts"))
    finish()
    for call_id in calls.call_id[1:3]:
        report("A new band", lambda id=call_id: correct(action="set_band", id=id, low_freq_hz=5e4, high_freq_hz=7e4))
        report("Its new type", finish)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--recordings", type=int, choices=range(1, 40), default=4, metavar="N", help="of 251 calls each"
    )
    main(parser.parse_args().recordings)
