"""The pages in Chromium. The `visit` fixture fails a test on any console error, or any request to elsewhere."""

import re
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

import usvnet

MARKUP = "<img src=x onerror=alert(1)>"


def place(page, module, plot, x, y):
    """Where on the page a plot of one of its modules draws these values."""
    script = f"""async ([x, y]) => {{
      const {{ {plot.split(".")[0]} }} = await import("/static/{module}");
      await new Promise(requestAnimationFrame);
      const box = {plot}.canvas.getBoundingClientRect();
      return [box.left + {plot}.x(x), box.top + {plot}.y(y)];
    }}"""
    return page.evaluate(script, [x, y])


def spot(page, time_s, khz=100):
    return place(page, "review.js", "plot", time_s, khz)


def drag(page, first, *others):
    page.mouse.move(*first)
    page.mouse.down()
    for point in others:
        page.mouse.move(*point)
    page.mouse.up()


def expect_saved(page, description):
    expect(page.locator("#toast")).to_contain_text(description)
    expect(page.locator("#saved")).not_to_have_text("Saving…")


def download(page, name):
    page.click("#downloads summary")
    with page.expect_download() as started:
        page.locator("#downloads button", has_text=name).click()
    return started.value.path()


def figure(page, name):
    return page.locator("#figures .card", has=page.get_by_text(name, exact=True)).locator("dd")


def test_upload_results_playback_and_download(visit, run, tmp_path):
    page = visit()
    page.check("[value=pup]")
    wav = {"name": f"{MARKUP} é.wav", "mimeType": "audio/wav", "buffer": (run.parent / "audio/a.wav").read_bytes()}
    page.set_input_files("#files", wav)
    for name, text in {"Length": "2.00 s", "Calls": "8", "Bursts": "1", "With jumps": "0%"}.items():
        expect(figure(page, name)).to_have_text(text)
    expect(page.locator("#file")).to_have_text(f"{MARKUP} é.wav (8 calls)")
    for canvas in ("original", "annotated"):
        expect(page.locator(f"#{canvas}")).to_have_attribute("aria-busy", "false")

    page.locator("#summary .play").click()
    cursor = """async () => {
      const { state } = await import("/static/state.js"), audio = document.querySelector("audio");
      while (audio.currentTime < 0.2) await new Promise(requestAnimationFrame);
      audio.pause();
      await new Promise((resolve) => setTimeout(() => requestAnimationFrame(resolve), 100));
      return [state.playhead_s, audio.currentTime, audio.duration];
    }"""
    cursor_s, played_s, length_s = page.evaluate(cursor)
    # It plays from just before the first call to the end.
    assert length_s == pytest.approx(20 * (2 - 0.09), abs=0.1)
    assert cursor_s == pytest.approx(2 - (length_s - played_s) / 20, abs=1e-3)
    page.keyboard.press("Space")
    expect(page.locator("#summary .play")).to_have_text("Play")

    zipfile.ZipFile(download(page, "Everything")).extractall(tmp_path / "elsewhere")
    unzipped = usvnet.open_run(tmp_path / "elsewhere" / "usvnet-run")
    assert unzipped.settings["preset"] == "pup" and unzipped.plot()
    page.get_by_role("button", name="mean_freq_hz", exact=True).click()
    column = page.locator("#table th").all_text_contents().index("mean_freq_hz") + 1
    expected = [f"{freq_hz:g}" for freq_hz in sorted(unzipped.calls.mean_freq_hz)]
    expect(page.locator(f"#table td:nth-child({column})")).to_have_text(expected)


def test_a_dropped_bad_file_and_a_refusal_are_explained(visit):
    page = visit()
    drop = """([name, size]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([new Uint8Array(size).fill(65)], name));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, [f"{MARKUP}.wav", 100])
    expect(page.locator("#uploads .error")).to_contain_text(f"{MARKUP}.wav: not a WAV or FLAC recording")
    expect(page.get_by_role("link", name="Open")).to_be_hidden()
    page.expected_errors.append("413")
    page.evaluate(drop, ["large.wav", 11_000_000])
    expect(page.locator("#refusal")).to_contain_text("the limit is 10 MB")


def test_edit_reload_and_export(visit, run):
    page = visit(run)
    expect(page.locator("#call-title")).to_have_text("Call 1 of 8")
    page.keyboard.type("ar")
    expect_saved(page, "Rejected the call at 0.3")
    page.keyboard.press("l")
    page.keyboard.type(f"{MARKUP}\n")
    expect_saved(page, "Labelled")
    end_s = float(page.input_value("#call-end"))
    drag(page, spot(page, end_s), spot(page, 0.625))
    expect_saved(page, "Moved")
    page.keyboard.press("n")
    drag(page, spot(page, 0.34, 45), spot(page, 0.4, 95))
    expect_saved(page, "Added")
    page.keyboard.press("s")
    page.mouse.click(*spot(page, 0.12))
    expect_saved(page, "Split")
    page.locator("#call-list .row").nth(5).click()
    page.keyboard.press("m")
    expect_saved(page, "Merged")
    page.keyboard.press("r")
    expect_saved(page, "Rejected")
    page.keyboard.press("Control+z")
    expect_saved(page, "Undone")
    listed = page.locator("#call-list .row").all_text_contents()

    page.reload()
    expect(page.locator("#call-list .row")).to_have_text(listed)
    expect(page.locator("#call-list")).to_contain_text(MARKUP)
    exported = pd.read_csv(download(page, re.compile("^Calls CSV")), keep_default_na=False).query("file == 'a.wav'")
    assert list(exported.review) == ["edited", "edited", "added", "edited", "edited", "", "", ""]
    assert list(exported.start_s) == pytest.approx([0.1, 0.12, 0.34, 0.6, 0.85, 1.35, 1.6, 1.85], abs=0.003)
    assert list(exported.end_s) == pytest.approx([0.12, 0.14, 0.4, 0.625, 1.14, 1.39, 1.64, 1.89], abs=0.003)
    assert exported.label.iloc[3] == MARKUP
    page.click("[data-tab=summary]")
    expect(figure(page, "Calls")).to_have_text("8")
    expect(figure(page, "Median duration")).to_have_text(f"{exported.duration_ms.median():.1f} ms")


def test_number_keys_keep_their_labels_over_an_undo_and_a_reload(visit, run):
    page = visit(run)
    expect(page.locator("#call-title")).to_have_text("Call 1 of 8")
    for number, label in enumerate(["zigzag", "buzz", "arch"], 1):
        page.keyboard.press("l")
        page.keyboard.type(f"{label}\n")
        expect(page.locator("#quick-labels button")).to_have_count(number)
    page.keyboard.press("z")
    expect_saved(page, "Undone")
    page.reload()
    expect(page.locator("#quick-labels button")).to_have_text(["1 zigzag", "2 buzz", "3 arch"])
    expect(page.locator("#call-title")).to_have_text("Call 1 of 8")
    page.keyboard.type("312")
    expect(page.locator("#call-list .row").nth(2)).to_contain_text("buzz")
    assert list(usvnet.open_run(run).calls.label[:4]) == ["arch", "zigzag", "buzz", ""]


def test_the_picture_puts_a_call_where_its_axes_say_and_stepping_crosses_recordings(visit, run):
    calls = usvnet.open_run(run).calls
    page = visit(run)
    expect(page.locator("#notices")).to_contain_text("1 of 3 recordings could not be analysed. empty.wav")
    bright = """async ([start_s, end_s]) => {
      const { plot } = await import("/static/review.js");
      const [left, width] = [Math.round(plot.x(start_s)), Math.round(plot.x(end_s) - plot.x(start_s))];
      const { data } = plot.context.getImageData(left, plot.top, width, plot.height);
      const lit = [...Array(data.length / 4).keys()].filter((at) => data[4 * at] > 240);
      const mean = (of) => lit.reduce((sum, at) => sum + of(at), 0) / lit.length + 0.5;
      const [x, y] = [mean((at) => at % width), mean((at) => Math.floor(at / width))];
      return [plot.xValue(left + x), plot.yValue(plot.top + y)];
    }"""
    expect(page.locator("#spectrogram")).to_have_attribute("aria-busy", "false")
    time_s, khz = page.evaluate(bright, [0.25, 0.5])
    assert (time_s, khz) == (pytest.approx(0.37, abs=0.001), pytest.approx(calls.mean_freq_hz[1] / 1000, abs=0.3))

    page.keyboard.type("j" * 8)
    expect(page.locator("#call-title")).to_have_text("Call 1 of 4")
    page.select_option("#order", "run")
    doubtful = calls.sort_values("score", kind="stable")
    expect(page.locator("#call-list .row")).to_have_count(12)
    expect(page.locator("#call-list .row").first).to_have_class(re.compile("selected"))
    # Faster than the recordings load.
    page.keyboard.type("ra" * 5)
    expect(page.locator("#reviewed-count")).to_have_text("10 of 12 reviewed")
    assert set(calls.call_id) - set(usvnet.open_run(run).calls.call_id) == set(doubtful.call_id[:10:2])
    page.select_option("#file", label="empty.wav (failed)")
    expect(page.locator("#failure")).to_contain_text("the file is empty")
    page.click("[data-tab=map]")
    expect(page.get_by_role("button", name="Make the map")).to_be_visible()


def test_hover_lasso_name_and_reject_on_the_map(visit, mapped_run):
    page = visit(mapped_run)
    expect(page.locator("#call-title")).to_be_visible()
    page.click("[data-tab=map]")
    expect(page.locator("#map-count")).to_have_text("12 calls on the map.")

    def at(x, y):
        return place(page, "map.js", "scatter.plot", x, y)

    page.mouse.move(*at(1, 0.6))
    expect(page.locator("#preview")).to_contain_text("day 2/b.wav at 0.")
    expect(page.locator("#preview canvas")).to_have_attribute("aria-busy", "false")
    drag(page, at(-0.02, 1), at(0.3, 1), at(0.3, 1.7), at(-0.02, 1.7))
    expect(page.locator("#group-title")).to_have_text("3 calls selected")
    page.fill("#group-name", "trill")
    page.keyboard.press("Enter")
    expect(page.locator("#legend button")).to_have_text(["trill3", "No label9"])
    page.select_option("#colour-by", "type")
    expect(page.locator("#legend button")).to_have_text(["trill3", "No type9"])
    page.select_option("#colour-by", "cluster")
    page.locator("#legend button", has_text="Cluster 1").click()
    page.click("#reject-group")
    expect(page.locator("#map-count")).to_have_text("8 calls on the map.")
    expect(page.locator("#notices")).to_contain_text("are outdated")
    assert list(usvnet.open_run(mapped_run).calls.label) == [""] * 4 + ["trill"] * 3 + [""]


def test_the_summary_shows_the_check(visit, run):
    usvnet.check(run, sample=1)
    page = visit(run)
    page.get_by_role("button", name="Summary").click()
    page.get_by_text("Passed: no trouble was found").click()
    expect(page.locator("#check-findings")).to_contain_text("a.wav: passed. Its detection limit is")
    page.locator("#check-picture").scroll_into_view_if_needed()
    page.wait_for_function("() => document.getElementById('check-picture').naturalWidth > 0")


def test_types_are_learned_reviewed_and_follow_a_dragged_band(visit, sweeps_run):
    page = visit(sweeps_run)
    expect(page.locator("#call-title")).to_have_text("Call 1 of 13")
    for number, label in enumerate([MARKUP, "fall"], 1):
        page.keyboard.press("l")
        page.keyboard.type(f"{label}\n")
        expect(page.locator("#quick-labels button")).to_have_count(number)
        page.keyboard.press("j")
    page.keyboard.type("12p")
    expect(page.locator("#traits")).to_contain_text(re.compile(re.escape(MARKUP) + r" \(\d+%"))
    page.click("[data-tab=types]")
    expect(page.locator("#type-title")).to_have_text(MARKUP)
    page.keyboard.press("]")
    expect(page.locator("#type-title")).to_have_text("fall")
    page.keyboard.type("a1")
    expect(page.locator(".tile .verdict").nth(1)).to_have_text(f"✓ {MARKUP}")
    page.locator(".tile").nth(2).hover()
    page.locator(".tile [data-act=reject]").nth(2).click()
    expect(page.locator(".tile .verdict").nth(2)).to_have_text("rejected")
    assert usvnet.open_run(sweeps_run).calls.label.value_counts().to_dict() == {"": 6, MARKUP: 3, "fall": 3}
    page.keyboard.type("zzz")
    expect(page.locator(".tile.labelled:visible")).to_have_count(2)

    page.click("[data-scheme=vocalmat]")
    page.click(".type-row[title=step_up]")
    expect(page.locator("#page-range")).to_have_text(re.compile("1.1 of 1"))
    page.keyboard.press("Enter")
    expect(page.locator("#call-title")).to_have_text("Call 13 of 13")
    drag(page, spot(page, 2.525, 90), spot(page, 2.525, 70))
    expect(page.locator("#traits")).to_contain_text(re.compile(r"60\.\d to 6[01]\.\d kHz.*Typeflat \("))
    page.keyboard.press("z")
    expect(page.locator("#traits")).to_contain_text("step_up (")


def test_a_tab_that_is_clicked_before_the_scripts_arrive_opens(visit, run):
    page, held = visit(run), []
    expect(page.locator("#review")).to_be_visible()
    page.route("**/static/run.js", lambda route: held.append(route))
    with page.expect_request("**/static/run.js"):
        page.reload(wait_until="commit")
    page.click("[data-tab=summary]")
    held[0].continue_()
    expect(page.locator("#summary")).to_be_visible()
