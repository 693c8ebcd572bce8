import shutil
from base64 import b64decode
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import usvnet
from usvnet.api.run import store_of
from usvnet.audio import open_recording
from usvnet.reporting.distributions import silences_ms
from usvnet.reporting.quality import steady_tones
from usvnet.reporting.step_summaries import of_clusters
from usvnet.reporting.wording import fixed, percent
from usvnet.store import steps

from commands import usvnet_command
from reviews import new_review
from signals import call_free, call_train, hiss, save, seconds

ODD_NAME = "<b>é & $1$ {{x}}.wav"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self._texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self._texts.append(data)

    def all(self, wanted):
        return [attributes for tag, attributes in self.tags if tag == wanted]


@pytest.fixture(scope="module")
def detected_lab(tmp_path_factory):
    lab = tmp_path_factory.mktemp("lab")
    samples = call_train(3)[0]
    clipped = samples.copy()
    clipped[:50] = 1
    save(lab / "audio" / ODD_NAME, samples + 0.004 * np.sin(2 * np.pi * 41_000 * seconds(3)))
    save(lab / "audio" / "clipped.wav", clipped)
    (lab / "audio" / "broken.wav").touch()
    usvnet.detect(lab / "audio", lab / "run", threshold=0.7, measure={"burst_gap_ms": 600})
    return lab


@pytest.fixture
def run(detected_lab, tmp_path):
    """Two recordings of 3 s with 12 sweeps of 40 ms each, and one that failed."""
    return usvnet.open_run(shutil.copytree(detected_lab / "run", tmp_path / "run"))


def test_the_report_holds_the_runs_numbers_troubles_and_settings(run):
    review = new_review(run)
    review.reject(review.calls().call_id[:3])
    review.relabel(review.calls().call_id[:1], "<i>mine</i>")
    result = usvnet_command("report", run.path)
    assert result.status == 0
    page = Page(run.path / "report.html")
    for words in (
        "21 calls 6.0 s in 2 recordings 210.0 calls per recorded minute 2 bursts",
        "1 of 3 recordings failed",
        "the file is empty",
        "broken.wav failed",
        "Clipping in 50 of 750,000 samples",
        "a steady line at 41 kHz",
        f"switch it off. {ODD_NAME}",
        "<i>mine</i> 1 5%",
        "3 rejected",
        "Upward (21 calls)",
        "threshold of 0.7.",
        "less than 600 ms apart",
    ):
        assert words in page.text
    assert "Simulated" not in page.text
    assert not page.all("i") and not page.all("script")
    links = [value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert str(run.path.parent) not in page.text


def test_an_examples_contour_lies_on_its_spectrograms_ridge(run):
    page = Page(run.report())
    image, contour = page.all("image")[0], next(path for path in page.all("path") if "contour" in path["class"])
    pixels = np.asarray(Image.open(BytesIO(b64decode(image["href"].split(",")[1]))).convert("L"), float)
    places = np.array([dot.removesuffix("h0").split() for dot in contour["d"].split("M")[1:]], float)
    x, y = (places * len(pixels) / float(image["height"])).astype(int).T
    assert len(x) > 30
    assert np.median(np.abs(pixels[:, x].argmax(axis=0) - y)) <= 2


def test_later_steps_are_shown_with_their_methods_until_a_correction_outdates_them(run):
    usvnet.cluster([run], method="arbur", counts="1,1,1,1,1", progress=False)
    events = pd.DataFrame({"file": "clipped.wav", "event": ["<i>sniff</i>"], "start_s": 0, "end_s": 1})
    usvnet.link(run, events, shuffles=50, correction="holm", figures=False)
    page = Page(run.report())
    for words in ("24 calls were clustered by ARBUR's", "<i>sniff</i> 1.0 s 4 4.00", "50 circular", "Holm's"):
        assert words in page.text
    assert "Cluster Group Calls" in page.text and "left out 1 recording (no event names it)" in page.text
    assert any(image["alt"].startswith("A map of the calls") for image in page.all("img"))
    assert "outdated" not in page.text.lower()
    new_review(run).reject(run.calls.call_id[:1])
    (run.path / "overlap.csv").unlink()
    text = Page(run.report()).text
    assert "results of cluster are outdated" in text and "results of link are missing or damaged" in text


def test_the_methods_claim_no_clustering_of_too_few_calls(run):
    settings = usvnet.cluster([run], progress=False).settings
    account = of_clusters(store_of(run), settings)
    assert (account.methods, account.tables) == ("24 calls were too few to cluster.", [])
    many = of_clusters(store_of(run), settings | {"n_calls": 500}).methods
    assert f"no cluster in UMAP of learned embeddings (encoder {settings['encoder_id'][:12]}), followed by HDB" in many


def test_halves_are_rounded_up_as_on_screen():
    assert [percent(1 / 8), percent(29 / 200), fixed(39.25), fixed(-1234.25)] == ["13%", "15%", "39.3", "-1,234.3"]


def test_locations_and_callers_are_shown(tmp_path):
    samples = call_train(0.7)[0]
    # A call from the centre reaches all four microphones at once.
    audio = save(tmp_path / "a.wav", np.column_stack([samples + hiss(0.7, seed) for seed in range(1, 5)]))
    array, noses = tmp_path / "array.yaml", tmp_path / "noses.csv"
    array.write_text("microphones_m: [[0, -0.2, 0.5], [-0.2, 0, 0.5], [0, 0.2, 0.5], [0.2, 0, 0.5]]")
    rows = (f"{tenth / 10},{name},{x_m},0,0.03\n" for tenth in range(7) for name, x_m in (("<i>A", 0), ("B", 0.2)))
    noses.write_text("time_s,animal,x_m,y_m,z_m\n" + "".join(rows))
    text = Page(usvnet.locate(audio, tmp_path / "run", array=array, noses=noses).report()).text
    for words in ("Of 2 calls, 2 have a position", "<i>A nearest 2", "with 4 microphones", "Where the calls came"):
        assert words in text
    assert "about 0 of those callers are wrong" in text
    assert str(tmp_path) not in text


def test_the_figures_of_a_step_cannot_swell_the_report(run):
    content = BytesIO()
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (700, 700, 3), np.uint8)).save(content, "PNG")
    with steps.writing_step(store_of(run), "link", {}, {}) as folder:
        for number in range(20):
            (folder / f"{number}.png").write_bytes(content.getvalue())
    assert run.report().stat().st_size < 5e6
    assert "more figures of the run's link folder" in Page(run.path / "report.html").text


def test_a_run_whose_audio_is_gone_shows_contours(tmp_path):
    audio = save(tmp_path / "simulated_a.wav", call_train(2)[0])
    usvnet.detect(audio, tmp_path / "run")
    audio.unlink()
    result = usvnet_command("report", tmp_path / "run", "-o", tmp_path / "sent.html")
    assert (result.status, "--audio" in result.err) == (0, True)
    page = Page(tmp_path / "sent.html")
    assert not page.all("image")
    assert any(path["class"] == "contour" and path["d"] for path in page.all("path") if "class" in path)
    assert "in 0 of 1 recording; 1 had no audio" in page.text
    assert "Simulated data, not real animals" in page.text


@pytest.mark.parametrize(("method", "words"), [("lmt", "in adult mode"), ("usvseg", "standard deviations")])
def test_a_run_without_calls_has_a_report(tmp_path, method, words):
    run = usvnet.detect(save(tmp_path / "a.wav", hiss(1, level=1e-4)), tmp_path / "run", method=method)
    text = Page(run.report()).text
    assert "holds no calls" in text and words in text


def test_an_import_of_one_mark_with_nothing_in_it_has_a_report(tmp_path):
    (tmp_path / "a.csv").write_text("0.2,0.25\n")
    run = usvnet.import_calls(tmp_path / "a.csv", save(tmp_path / "a.wav", hiss(1)), tmp_path / "run")
    text = Page(run.report()).text
    assert "No contour could be traced in 1 call" in text and "were imported" in text
    assert "nan" not in text.split()


def test_failures_are_not_reported_as_silence_and_no_other_file_is_replaced(tmp_path):
    (tmp_path / "a.wav").touch()
    run = usvnet.detect(tmp_path / "a.wav", tmp_path / "run")
    assert run.report() == run.report(run.path)
    text = Page(run.report()).text
    assert "No recording could be analysed" in text and "0 calls" not in text
    (tmp_path / "mine.html").write_text("mine")
    for name in ("mine.html", "run/calls.csv"):
        assert usvnet_command("report", run.path, "-o", tmp_path / name).status == 2
    assert (tmp_path / "mine.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("kind", "expected_hz"),
    [("power supply", [31_250, 62_500, 93_750]), ("pink", []), ("fan", []), ("keys", []), ("blinking sensor", [])],
)
def test_only_steady_tones_are_called_so(tmp_path, kind, expected_hz):
    recording = open_recording(save(tmp_path / "a.wav", call_free(kind, 2) + call_train(2, period_s=0.06)[0]))
    np.testing.assert_allclose(steady_tones(recording, None), expected_hz, atol=250)


def test_a_line_that_the_detector_named_is_not_named_again(tmp_path):
    time = seconds(2)
    rough = (1 + 0.8 * np.sin(2 * np.pi * 9 * time)) * np.sin(2 * np.pi * 41_000 * time)
    path = save(tmp_path / "a.wav", hiss(2) + 0.03 * rough + 0.002 * np.sin(2 * np.pi * 95_000 * time))
    np.testing.assert_allclose(steady_tones(open_recording(path), None), [41_000, 95_000], atol=250)
    text = Page(usvnet.detect(path, tmp_path / "run").report()).text
    assert "line at 41 kHz" in text and "41.0 kHz" not in text
    assert ("line at 95 kHz" in text) != ("95.0 kHz" in text)


def test_silences_span_neither_recordings_nor_a_longer_call():
    calls = pd.DataFrame({"file": list("aaab"), "start_s": [0, 0.1, 1.5, 9], "end_s": [1, 0.2, 1.6, 9.1]})
    assert list(silences_ms(calls)) == [500]
