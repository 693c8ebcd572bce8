"""Follow the tutorials on their simulated data, and redraw their pictures.

    python docs/pictures/tutorials.py FOLDER [TUTORIAL...]

FOLDER takes the work, about 400 MB, and a second run there resumes. The app's pictures need Chromium on the PATH.
"""

import io
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright
from scipy.signal import ShortTimeFFT

import usvnet
from usvnet._util.figures import COLOURS, new_figure

DOCS = Path(__file__).parents[1]
sys.path.insert(0, str(DOCS.parent / "tests"))

from commands import USVNET  # noqa: E402
from tutorial_steps import follow, misquoted, suggested_sentence_was_printed  # noqa: E402

_PAGE_MS, _JOB_MS = 60_000, 900_000
_CHROMIUM_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
_SHORTEN_PATHS = """folder => {
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) texts.currentNode.data = texts.currentNode.data.replaceAll(folder, "~");
}"""


def save(name: str, *sources: Path | io.BytesIO, width: int) -> None:
    """Several sources go side by side."""
    parts = [Image.open(source).convert("RGB") for source in sources]
    picture = Image.new("RGB", (sum(part.width for part in parts), max(part.height for part in parts)), "white")
    for index, part in enumerate(parts):
        picture.paste(part, (sum(earlier.width for earlier in parts[:index]), 0))
    picture.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    if name.endswith(".png"):
        picture = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    picture.save(DOCS / "images" / name, optimize=True, quality=72)


@contextmanager
def browser_page() -> Iterator[Page]:
    expect.set_options(timeout=_PAGE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_CHROMIUM_FLAGS)
        yield browser.new_page(viewport={"width": 1280, "height": 720})
        browser.close()


@contextmanager
def app(folder: Path, *arguments: str) -> Iterator[Page]:
    flags = ["--port", "0", "--root", str(folder), "--projects", str(folder / "usvnet-projects")]
    with subprocess.Popen(
        [*USVNET, "serve", *arguments, *flags], stdout=subprocess.PIPE, text=True, cwd=folder
    ) as server:
        try:
            address = next(found[0] for line in server.stdout if (found := re.search(r"http\S+token=\S+", line)))
            with browser_page() as page:
                page.goto(address)
                yield page
        finally:
            server.terminate()


def screenshot(page: Page, name: str, folder: Path, height: int = 720) -> None:
    page.wait_for_timeout(2500)
    page.evaluate(_SHORTEN_PATHS, str(folder))
    width = page.viewport_size["width"]
    save(name, io.BytesIO(page.screenshot(clip={"x": 0, "y": 0, "width": width, "height": height})), width=width)


def followed(page: str, folder: Path) -> str:
    printed = follow(page, folder)
    print(printed)
    assert not misquoted(page, printed), misquoted(page, printed)
    return printed


def _go_to(page: Page, step: str) -> None:
    page.get_by_role("navigation", name="Project").get_by_role("link", name=step).click()


def _find_pups_calls(page: Page, folder: Path) -> None:
    screenshot(page, "pups-start.png", folder, height=310)
    page.get_by_role("button", name="Simulated pups").click()
    expect(page.locator("#count")).to_contain_text(re.compile(r"\d+ calls"))
    screenshot(page, "pups-detect.jpg", folder)
    page.get_by_role("button", name="Find the calls in 60 recordings").click()
    expect(page.locator("#job-title")).to_contain_text("done", timeout=_JOB_MS)
    _go_to(page, "Recordings")
    expect(page.locator("#grid-body")).to_contain_text("L1-1")
    screenshot(page, "pups-recordings.png", folder, height=400)


def _review_and_compare_pups(page: Page, folder: Path) -> None:
    _go_to(page, "Review")
    expect(page.locator("#loading")).to_be_hidden()
    page.get_by_role("button", name="Contact sheet").click()
    expect(page.locator("#thumbs .thumb").first).to_be_visible()
    expect(page.locator("#thumbs[aria-busy=true], #thumbs .thumb:visible [aria-busy=true]")).to_have_count(0)
    screenshot(page, "pups-sheet.jpg", folder)
    page.keyboard.press("Shift+Enter")
    expect(page.locator("#sheet-progress")).not_to_have_js_property("value", 0)
    _go_to(page, "Results")
    for column in ("Genotype", "Age"):
        expect(page.locator("#compare").get_by_label(column)).to_be_checked()
    page.get_by_role("button", name="Run the comparison").click()
    expect(page.locator("#report")).to_contain_text("Call rate", timeout=_JOB_MS)
    print(findings := page.locator("#report .lead").inner_text())
    assert suggested_sentence_was_printed("tutorials/pups-browser.md", findings)
    (figure,) = folder.glob("usvnet-projects/*/study/figures/calls_per_min.png")
    save("pups-call-rate.png", figure, width=620)


def pups_browser(folder: Path) -> None:
    shutil.rmtree(folder / "usvnet-projects", ignore_errors=True)
    with app(folder) as page:
        _find_pups_calls(page, folder)
        _review_and_compare_pups(page, folder)


def pups_command(folder: Path) -> None:
    page, results = "tutorials/pups-command.md", folder / "pups/results"
    assert suggested_sentence_was_printed(page, followed(page, folder))
    save("pups-check.png", results / "run/check/levels.png", width=1000)
    save("pups-duration.png", results / "figures/duration_ms.png", width=620)
    with browser_page() as report:
        report.set_viewport_size({"width": 1000, "height": 720})
        report.goto((results / "report.html").as_uri())
        screenshot(report, "pups-report.png", folder, height=round(report.locator("#primary").bounding_box()["y"]))


def adult_mice(folder: Path) -> None:
    page = "tutorials/adult-mice.md"
    assert suggested_sentence_was_printed(page, followed(page, folder))
    save("mice-timeline.png", folder / "mice/pair1/link/timeline.png", width=900)
    save("mice-time-shift.png", folder / "mice/pair1/link/time_shift.png", width=900)
    save("mice-by-behaviour.png", folder / "mice/results/figures/by_behaviour.png", width=760)


def rats(folder: Path) -> None:
    page, figures = "tutorials/rats.md", folder / "rats/results/figures"
    assert suggested_sentence_was_printed(page, followed(page, folder))
    save("rats-spectrogram.jpg", folder / "rats/calls.png", width=1100)
    save("rats-two-kinds.png", figures / "rat_calls.png", width=620)
    save("rats-rates.png", figures / "calls_per_min_50khz.png", figures / "calls_per_min_22khz.png", width=780)


def _draw_edges(folder: Path) -> io.BytesIO:
    """Only usvnet's edges are measured. The other two sketch where DeepSqueak's lie."""
    calls = usvnet.open_run(folder / "new").calls
    call = calls[calls.duration_ms.between(40, 90) & ~calls.is_jump].nlargest(1, "peak_power_db").iloc[0]
    audio, margin_s = usvnet.open_audio(folder / "recordings" / call.file), 0.018
    samples = audio.read(call.start_s - margin_s, call.end_s + margin_s).ravel()
    transform = ShortTimeFFT.from_window("hann", audio.sample_rate_hz, 512, 448, mfft=2048)
    power_db = 10 * np.log10(transform.spectrogram(samples) + 1e-20)
    first_s, last_s, low_hz, high_hz = transform.extent(len(samples))
    figure = new_figure(6, 3.2)
    bars, picture = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    extent = 1000 * (first_s - margin_s), 1000 * (last_s - margin_s), low_hz / 1000, high_hz / 1000
    floor_db = np.median(power_db)
    picture.imshow(power_db, cmap="gray_r", origin="lower", aspect="auto", extent=extent, vmin=floor_db + 3)
    picture.set(xlabel="Time (ms)", ylabel="Frequency (kHz)", xlim=(-15, call.duration_ms + 15))
    picture.set(ylim=(call.min_freq_hz / 1000 - 12, call.max_freq_hz / 1000 + 12))
    spans = {"DeepSqueak's box (sketch)": (-4, 6), "usvnet": (0, 0), "DeepSqueak's contour (sketch)": (2, -4)}
    for row, (name, (before_ms, after_ms)) in enumerate(spans.items()):
        edges_ms = before_ms, call.duration_ms + after_ms
        bars.barh(-row, np.ptp(edges_ms), 0.85, before_ms, color=COLOURS[row])
        bars.text(call.duration_ms / 2, -row, name, color="white", ha="center", va="center")
        picture.vlines(edges_ms, 0, 150, color=COLOURS[row], linewidth=1)
    bars.set_axis_off()
    figure.savefig(drawn := io.BytesIO(), format="png")
    return drawn


def deepsqueak(folder: Path) -> None:
    shutil.rmtree(folder / "switching", ignore_errors=True)
    followed("tutorials/deepsqueak.md", folder)
    save("deepsqueak-imported.jpg", folder / "switching/old.png", width=1100)
    save("deepsqueak-edges.png", _draw_edges(folder / "switching"), width=760)


if __name__ == "__main__":
    tutorials = {draw.__name__: draw for draw in (pups_browser, pups_command, adult_mice, rats, deepsqueak)}
    work = Path(sys.argv[1]).resolve() / "usvnet-tutorials"
    work.mkdir(parents=True, exist_ok=True)
    for chosen in sys.argv[2:] or tutorials:
        tutorials[chosen](work)
