"""From an empty app to a downloaded comparison of groups, with the real `usvnet serve` in Chromium."""

import os
import time
import zipfile

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

import usvnet

from commands import start_usvnet, table_bytes, usvnet_command
from signals import call_train, hiss, mixed, save, sweep

MARKUP = "<img src=x onerror=alert(1)>"
STUDY_TABLES = ("calls.csv", "recordings.csv", "animals.csv", "tests.csv")


class App:
    """The server as a user starts it, and one tab of the browser."""

    def __init__(self, browser, home):
        self.home, self.errors = home, []
        self.context = browser.new_context(viewport={"width": 1366, "height": 768})
        self.context.set_default_timeout(120_000)
        self.context.on("weberror", lambda error: self.errors.append(str(error.error)))
        self.start()

    def start(self):
        environment = os.environ | {"USVNET_TOKEN": "", "TMPDIR": str(self.home.parent)}
        flags = ["--port", 0, "--root", self.home, "--projects", self.home / "projects"]
        self.server = start_usvnet("serve", *flags, env=environment)
        self.server.stdout.readline()
        self.page = self.context.new_page()
        self.page.goto(self.server.stdout.readline().split()[-1])

    def kill(self):
        """Only the server is killed. Its job must end by itself."""
        children = psutil.Process(self.server.pid).children(recursive=True)
        self.server.kill()
        self.server.communicate()
        self.page.close()
        while any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children):
            time.sleep(0.01)
        return children

    def reopen(self, name, tab):
        self.start()
        self.page.get_by_role("link", name=name, exact=True).click()
        self.go_to(tab)

    def go_to(self, tab):
        self.page.locator("#project-bar nav a", has_text=tab).click()


def drop(page, *paths):
    """As the desktop does it: a script cannot make a drop of folders."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(path) for path in paths], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 600, "y": 400, "data": data})


@pytest.fixture
def app(browser, tmp_path):
    (tmp_path / "home").mkdir()
    started = App(browser, tmp_path / "home")
    yield started
    started.context.close()
    started.server.terminate()
    started.server.communicate()
    assert started.errors == []


def record_experiment(folder):
    """Twelve animals in each of two folders, under the same names. Those in `ko` call about half as often."""
    n_calls = {}
    for group, period_s in (("wt", 0.2), ("ko", 0.4)):
        for number in range(1, 13):
            samples, starts = call_train(2.5, seed=len(n_calls), period_s=period_s * (0.85 + number / 40))
            save(folder / (name := f"{group}/usv-{number:03}.wav"), samples)
            n_calls[name] = len(starts)
    return n_calls


def test_an_experiment_survives_two_kills_and_gives_the_tables_of_the_command_line(app, tmp_path):
    audio, project = app.home / "Shank3", app.home / "projects" / "Males"
    planted = record_experiment(audio)

    # All by keyboard, as far as the batch.
    page = app.page
    expect(page.locator("#name")).to_be_focused()
    page.keyboard.type("Males\n")
    expect(page.locator("#found")).to_have_text("None yet.")
    page.press("#choose-folder", "Enter")
    expect(page.get_by_role("button", name="projects")).to_be_focused()
    page.keyboard.type("s\n")
    expect(page.get_by_role("button", name="ko")).to_be_focused()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#found")).to_have_text("24 recordings in 2 folders: ko, wt")
    expect(page.locator("#count")).to_have_text(f"{planted['ko/usv-001.wav']} calls in these 2.5 s")
    page.press("#check", "Space")
    expect(page.locator("#commands")).not_to_contain_text("usvnet check")
    page.press("#start", "Enter")

    while len(list(project.glob("run/resume/*/[!.]*.arrow"))) < 2:
        time.sleep(0.002)
    assert app.kill() and not (project / "run" / "run.json").exists()
    app.reopen("Males", "Detect")
    expect(app.page.locator("#job-title")).to_have_text("Finding calls: done")
    expect(app.page.locator("#outcome")).to_contain_text(f"{sum(planted.values())} call(s) in 24 recording(s)")
    app.page.click("#job-history")
    expect(app.page.locator("#history")).to_contain_text("already done")
    app.page.keyboard.press("Escape")

    app.go_to("Review")
    expect(app.page.locator("#call-title")).to_contain_text("Call 1 of")
    app.page.keyboard.type("arr")
    expect(app.page.locator("#call-title")).to_contain_text("Call 4 of")
    expect(app.page.locator("#saved")).to_have_text("Saved")
    app.kill()
    app.reopen("Males", "Recordings")

    page = app.page
    expect(page.get_by_role("link", name="wt/usv-001.wav")).to_be_visible()
    page.click("#from-names")
    page.keyboard.type("Genotype\n")
    expect(page.locator("#saved")).to_have_text("Groups saved")
    page.click("#to-results")
    page.uncheck("[name=check]")
    expect(page.locator("#plan .command")).to_contain_text("--no-check")
    page.click("#run")
    expect(page.locator("#state")).to_have_text("These results are up to date.")
    page.click("#downloads summary")
    with page.expect_download() as started:
        page.get_by_role("button", name="Everything").click()
    zipfile.ZipFile(started.value.path()).extractall(tmp_path / "downloaded")
    (downloaded,) = (tmp_path / "downloaded").iterdir()

    planted["ko/usv-001.wav"] -= 2
    recordings = pd.read_csv(downloaded / "recordings.csv")
    assert dict(zip(recordings.iloc[:, 0], recordings.n_calls, strict=True)) == planted
    tests = pd.read_csv(downloaded / "tests.csv")
    assert tests[(tests.measure == "calls_per_min") & (tests.term == "Genotype")].p_corrected.iloc[0] < 0.001

    # The same by command, never interrupted.
    run, sheet = tmp_path / "run", tmp_path / "sheet.csv"
    assert usvnet_command("detect", audio, "-o", run).status == 0
    assert table_bytes(run) == table_bytes(project / "run")
    review = usvnet.open_run(run).review()
    first, *next_two = review.calls("ko/usv-001.wav").call_id[:3]
    review.accept([first])
    review.reject(next_two)
    pd.DataFrame({"File": sorted(planted), "Genotype": [name[:2] for name in sorted(planted)]}).to_csv(
        sheet, index=False
    )
    assert usvnet_command("study", sheet, "--run", run, "--no-check", "-o", tmp_path / "study").status == 0
    for name in STUDY_TABLES:
        assert (downloaded / name).read_bytes() == (tmp_path / "study" / name).read_bytes(), name


def test_dropped_folders_become_a_project_whose_threshold_is_tried(visit, workspace, tmp_path):
    loud, faint = sweep(60_000, 70_000, 0.04), sweep(60_000, 62_000, 0.008, amplitude=0.0016)
    for group in ("wt", "ko"):
        save(tmp_path / group / f"{MARKUP}.wav", mixed(hiss(1), (0.2, loud), (0.6, faint)))
    (tmp_path / "wt" / "video.mp4").write_bytes(b"film")
    page = visit(path="/projects")
    drop(page, tmp_path / "wt", tmp_path / "ko")
    expect(page.locator("#found")).to_have_text("2 recordings in 2 folders: ko, wt")
    expect(page.locator("#source-note")).to_contain_text("1 file(s) that are not recordings")

    expect(page.locator("#count")).to_have_text("2 calls in these 1 s")
    page.press("#threshold", "End")
    # At once, with no wait for the server.
    assert page.locator("#count").text_content() == "1 call in these 1 s"
    expect(page.locator("#commands")).to_contain_text("--threshold 0.95")
    page.reload()
    expect(page.locator("#threshold-value")).to_have_text("0.95")
    expect(page.locator("#count")).to_have_text("1 call in these 1 s")
    expect(page.locator("#weaker-key")).to_have_text("1 under the threshold")

    page.click(".brand")
    page.get_by_role("button", name="Rename").click()
    page.get_by_label("New name").fill(MARKUP)
    page.keyboard.press("Enter")
    page.get_by_role("button", name=f"Delete {MARKUP}").click()
    expect(page.locator(".question")).to_contain_text("the recordings that were copied into it")
    page.keyboard.press("Enter")
    expect(page.locator(".question")).to_have_count(0)
    assert [len(project.recordings()) for project in workspace.projects()] == [2]
