import os
import shutil
import threading
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
import uvicorn
from fastapi.testclient import TestClient

import usvnet
from usvnet.api.run import store_of
from usvnet.store.steps import CLUSTERS, writing_step
from usvnet.web.access import Access
from usvnet.web.app import create_app
from usvnet.web.projects.opening import keep_upload
from usvnet.web.projects.roots import Roots
from usvnet.web.projects.workspace import Workspace
from usvnet.web.server import listen
from usvnet.web.session import Session
from usvnet.web.uploads import Uploads

from signals import call_train, hiss, mixed, save, sweep

LOOPBACK = Access("127.0.0.1")
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def _analysed(tmp_path_factory):
    lab = tmp_path_factory.mktemp("lab")
    save(lab / "audio" / "a.wav", call_train(2, seed=0)[0])
    save(lab / "audio" / "day 2" / "b.wav", call_train(1, seed=1)[0])
    (lab / "audio" / "empty.wav").touch()
    usvnet.detect(lab / "audio", lab / "run", progress=False)
    shutil.move(lab, lab := lab.with_name(f"{lab.name}-moved"))
    return lab


@pytest.fixture
def run(_analysed, tmp_path):
    """a.wav has 8 calls of 40 ms, from 0.1 s on and 0.25 s apart; `day 2/b.wav` has 4; empty.wav failed."""
    return shutil.copytree(_analysed, tmp_path / "lab") / "run"


@pytest.fixture
def mapped_run(run):
    """Each recording's calls are a cluster: a.wav's on the left, and the others on the right."""
    opened = usvnet.open_run(run)
    cluster = (opened.calls.file != "a.wav").astype(int)
    places = pd.DataFrame(
        {"call_id": opened.calls.call_id, "cluster": cluster, "x": cluster, "y": opened.calls.start_s}
    )
    with writing_step(store_of(opened), "cluster", {CLUSTERS: places}, {}):
        pass
    return run


@pytest.fixture(scope="session")
def _analysed_sweeps(tmp_path_factory):
    lab = tmp_path_factory.mktemp("sweeps")
    sounds = []
    for number in range(12):
        band_hz = 55_000 + 700 * number, 70_000 + 700 * number
        sounds.append((0.1 + 0.2 * number, sweep(*band_hz[:: -1 if number % 2 else 1], 0.04)))
    sounds += [(2.5, sweep(60_000, 61_000, 0.04)), (2.54, sweep(86_000, 86_000, 0.01))]
    usvnet.detect(save(lab / "sweeps.wav", mixed(hiss(2.7), *sounds)), lab / "run", progress=False)
    shutil.move(lab, lab := lab.with_name(f"{lab.name}-moved"))
    return lab


@pytest.fixture
def sweeps_run(_analysed_sweeps, tmp_path):
    """Twelve sweeps that rise and fall in turn; and at 2.5 s a flat call at 60 kHz, ending in a fragment at 86 kHz."""
    return shutil.copytree(_analysed_sweeps, tmp_path / "sweeps") / "run"


@pytest.fixture
def clock():
    return SimpleNamespace(now=0)


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


@pytest.fixture
def workspace(tmp_path):
    """Its one root is the test's own folder."""
    return Workspace(tmp_path / "projects", Roots([tmp_path]))


@pytest.fixture
def project(workspace, run):
    """A project of `run`, whose recordings are read in place."""
    return workspace.create("Pups", opened_run=run, audio=run.parent / "audio")


@pytest.fixture
def make_app(scratch, clock, workspace):
    def make(run=None, access=LOOPBACK, audio=None, workspace=workspace):
        uploads = Uploads(scratch, 10, partial(keep_upload, workspace), clock=lambda: clock.now)
        return create_app(run and Session(run, audio), uploads, access, scratch, workspace)

    return make


@pytest.fixture
def connect(make_app):
    """Gives a client of a new app, with no socket in between."""
    clients = []

    def connected(*arguments, **options):
        clients.append(TestClient(make_app(*arguments, **options), base_url="http://127.0.0.1:8765").__enter__())
        return clients[-1]

    yield connected
    for client in clients:
        client.__exit__(None, None, None)


@pytest.fixture
def client(connect):
    """A client that has the token, and so may use projects."""
    connected = connect()
    connected.get("/", params={"token": LOOPBACK.secret})
    return connected


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import expect, sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need chromium on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, make_app):
    """Gives a page of a new server. Console errors, other than `page.expected_errors`, fail the test."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(60_000)
    errors, requests, expected = [], [], []
    context.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    context.on("weberror", lambda error: errors.append(str(error.error)))
    context.on("request", lambda request: requests.append(request.url.removeprefix("blob:")))
    listener = listen("127.0.0.1", 0, may_move=False)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    running = []

    def page_of(run=None, path=None):
        """With a `path`, the page has the token and shows that path."""
        server = uvicorn.Server(uvicorn.Config(make_app(run), log_config=None, ws="none"))
        running.append((server, threading.Thread(target=server.run, args=([listener],))))
        running[-1][1].start()
        page = context.new_page()
        page.expected_errors = expected
        if path:
            context.request.get(url, params={"token": LOOPBACK.secret})
        page.goto(url + (path or "").lstrip("/"))
        return page

    yield page_of
    context.close()
    for server, thread in running:
        server.should_exit = True
        thread.join()
    listener.close()
    assert [error for error in errors if not any(part in error for part in expected)] == []
    assert [request for request in requests if not request.startswith(url)] == []
