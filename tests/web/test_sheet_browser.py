"""The contact sheet, blind mode and the timeline in Chromium."""

import json
import re
import shlex
from urllib.parse import unquote_plus, urlencode

import pandas as pd
import pytest
from playwright.sync_api import expect

import usvnet
from usvnet.api.run import store_of
from usvnet.store.steps import CLUSTERS, LOCATIONS, writing_step

from signals import call_train, save

MARKUP = "<img src=x onerror=alert(1)>"
TELLING = re.compile("knockout|wildtype|shank|littermate|broken", re.IGNORECASE)


def expect_saved(page, description):
    expect(page.locator("#toast")).to_contain_text(description)
    expect(page.locator("#saved")).not_to_have_text("Saving…")


def expect_page(page, text):
    expect(page.locator("#sheet-range")).to_have_text(re.compile(f"^{text}$"))
    expect(page.locator("#thumbs[aria-busy=true], #thumbs .thumb:visible [aria-busy=true]")).to_have_count(0)


def reviews(run):
    return "".join(state[:1] or "." for state in usvnet.open_run(run).review().calls(rejected=True).review)


def test_a_link_opens_some_calls_which_are_selected_judged_heard_and_opened(visit, run):
    recordings = json.dumps([{"file": "a.wav", "start_s": 0.3, "end_s": None}, {"file": "day 2/b.wav"}])
    page = visit(
        run, "/runs/main#" + urlencode({"tab": "calls", "title": MARKUP, "recordings": recordings, "sort": "time"})
    )
    expect_page(page, "1.11 of 11")
    expect(page.locator("#sheet-title")).to_have_text(MARKUP)
    thumbs = page.locator("#thumbs .thumb")
    thumbs.nth(1).click()
    thumbs.nth(3).click(modifiers=["Shift"])
    thumbs.nth(2).click(modifiers=["Control"])
    thumbs.nth(10).click(modifiers=["Control"])
    page.keyboard.press("r")
    expect_saved(page, "Rejected 3 calls")
    assert reviews(run) == "..r.r......r"
    page.keyboard.press("z")
    expect_saved(page, "Undone")
    assert reviews(run) == "." * 12

    thumbs.nth(0).drag_to(thumbs.nth(9))
    page.keyboard.press("l")
    page.keyboard.type(f"{MARKUP}\n")
    expect_saved(page, "Labelled 4 calls")
    expect(page.locator("#thumbs .name", has_text=MARKUP)).to_have_count(4)
    for key in ("ArrowUp", "Shift+ArrowRight", "Control+ArrowRight", "Control+ArrowRight", "x", "r", "Shift+Enter"):
        page.keyboard.press(key)
    expect_saved(page, "Accepted 8 calls")
    assert reviews(run) == ".aarraraaaaa"

    thumbs.nth(7).click()
    with page.expect_response(re.compile("/sound.*b.wav")) as sound:
        page.keyboard.press("Space")
    assert sound.value.ok
    page.keyboard.press("Enter")
    expect(page.locator("#review #call-title")).to_have_text("Call 1 of 4")
    expect(page.locator("#review")).to_be_visible()
    page.keyboard.type("s\n")
    expect_saved(page, "Split a call at 0.12")
    # The view is 0.8 s wide, so each of these steps is 20 ms, from the middle of the first half at 0.11 s.
    for key in ("n", *["Shift+ArrowRight"] * 4, "Enter", "Shift+ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect_saved(page, "Added a call at 0.19")
    expect(page.locator("#traits")).to_contain_text("20.0 ms")
    page.fill("#call-high", "80")
    page.keyboard.press("Enter")
    expect_saved(page, "from 20.0 to 80.0 kHz")
    page.go_back()
    expect_page(page, "1.10 of 10")
    page.select_option("[name=review]", "rejected")
    expect_page(page, "1.3 of 3")
    expect(page).to_have_url(re.compile("review=rejected"))
    page.reload()
    expect_page(page, "1.3 of 3")


def test_a_limit_is_previewed_applied_undone_and_repeated_by_its_command(visit, workspace, sweeps_run):
    calls = usvnet.open_run(sweeps_run).calls
    high = calls.mean_freq_hz > 67_400
    project = workspace.create("Sweeps", opened_run=sweeps_run, audio=sweeps_run.parent)
    page = visit(path=f"/runs/{project.id}#tab=calls&limit=freq_over")
    expect(page.locator("#limit-apply")).to_be_enabled()
    page.fill("#limit-value", "67.4")
    page.keyboard.press("Enter")
    expect(page.locator("#limit-counts")).to_contain_text(f"{high.sum()} of 13 calls")
    expect(page.locator("#limit-going .thumb")).to_have_count(int(high.sum()))
    command = page.locator("#limit-command code").inner_text()
    assert 0 < high.sum() < 8 and reviews(sweeps_run) == "." * 13
    page.click("#limit-apply")
    expect_page(page, f"1.{(~high).sum()} of {(~high).sum()}")
    rejected = reviews(sweeps_run)
    assert rejected == "".join(".r"[flag] for flag in high)
    page.keyboard.press("z")
    expect_page(page, "1.13 of 13")
    assert reviews(sweeps_run) == "." * 13
    # The page notices the job by itself.
    workspace.jobs.start(project, "reject", "Reject", [shlex.split(command)[1:]])
    expect(page.locator("#thumbs .thumb.rejected")).to_have_count(int(high.sum()))
    assert reviews(sweeps_run) == rejected


@pytest.fixture
def telling_project(workspace, tmp_path):
    """Every name gives a group away. One recording failed, one is gone, and each later step has run."""
    audio, run = tmp_path / "knockout study", tmp_path / "shank-run"
    for seed, name in enumerate(["knockout/shank 1.wav", "wildtype/littermate.wav", "wildtype/shank 1.wav"]):
        save(audio / name, call_train(0.8, seed=seed)[0])
    (audio / "knockout" / "broken.wav").touch()
    opened = usvnet.detect(audio, run, progress=False)
    calls = opened.calls
    places = pd.DataFrame({"call_id": calls.call_id, "cluster": 1, "name": "", "x": calls.index, "y": calls.start_s})
    callers = pd.DataFrame({"call_id": calls.call_id, "caller": "shank male"})
    for step, tables in {"cluster": {CLUSTERS: places}, "locate": {LOCATIONS: callers}}.items():
        with writing_step(store_of(opened), step, tables, {}):
            pass
    events = {"event": "follow", "start_s": 0, "end_s": 0.3, "actor": "shank male", "partner": "littermate"}
    usvnet.link(run, pd.DataFrame({"file": calls.file.unique()} | events), shuffles=10, figures=False, progress=False)
    usvnet.check(run, sample=1, progress=False)
    (audio / "wildtype" / "littermate.wav").unlink()
    return workspace.create("Shank3 knockout", opened_run=run, audio=audio), calls.call_id


def test_blind_mode_gives_nothing_away_on_any_tab(visit, telling_project):
    project, call_ids = telling_project
    page = visit(path=f"/runs/{project.id}#tab=review&file=knockout/shank+1.wav")
    page.expected_errors += ["409", "400"]

    def leaks():
        # The project's own id is in its address, but says nothing of any one recording.
        shown = (page.content() + unquote_plus(page.evaluate("location.href"))).replace(project.id, "")
        return TELLING.findall(shown) + [call_id for call_id in call_ids if call_id[1:12] in shown]

    expect(page.locator("#traits")).to_contain_text("Callershank maleRoleactorBehaviourfollow")
    assert leaks()
    page.click("#blind")
    page.get_by_role("button", name="Hide the names").click()
    expect(page.locator("#file option")).to_have_text([re.compile(r"^Recording \d+ \(")] * 4)
    listed = page.locator("#file option").all_text_contents()
    assert listed == sorted(listed)
    for tab, ready in {"review": "#traits", "summary": "#check-findings li"}.items():
        page.click(f"[data-tab={tab}]")
        for text in listed:
            page.select_option("#file", label=text)
            expect(page).to_have_url(re.compile(text.split(" (")[0].replace(" ", r"\+")))
            expect(page.locator("#failure" if "failed" in text else ready).first).to_be_attached()
            page.wait_for_function("() => !document.querySelector('main:not([hidden]) [aria-busy=true]')")
            assert not leaks(), (tab, text)
    for tab, ready in {"types": ".tile", "map": "#legend button", "calls": ".thumb"}.items():
        page.click(f"[data-tab={tab}]")
        expect(page.locator(f"#{tab} {ready}").first).to_be_visible()
        if tab == "map":
            page.select_option("#colour-by", "file")
    page.keyboard.type("rz")
    expect_saved(page, "Undone")
    page.click("#choose-recordings")
    page.fill("#chooser-search", "knockout")
    expect(page.locator("#chooser-count")).to_have_text("0 found.")
    page.fill("#chooser-search", "recording")
    page.keyboard.press("Enter")
    page.click("#chooser-done")
    expect(page).to_have_url(re.compile("recordings="))
    page.click("[data-command=limit]")
    page.fill("#limit-value", "1")
    expect(page.locator("#limit-details")).to_contain_text("loses most")
    assert not leaks()
    page.keyboard.press("Escape")

    page.get_by_role("link", name="Recordings").click()
    expect(page.get_by_text("This would show the names")).to_be_visible()
    page.keyboard.press("Enter")
    page.goto(
        page.url.split("#")[0] + "#" + urlencode({"tab": "calls", "recordings": '[{"file": "knockout/shank 1.wav"}]'})
    )
    expect(page.locator("#toast")).to_contain_text("was not followed")
    expect_page(page, f"1.{len(call_ids)} of {len(call_ids)}")
    page.reload()
    expect(page.locator("#file option")).to_have_text(listed)
    assert not leaks()
    page.click("#blind")
    page.get_by_role("button", name="Show the names").click()
    expect(page.locator("#file")).to_contain_text("knockout/shank 1.wav")
