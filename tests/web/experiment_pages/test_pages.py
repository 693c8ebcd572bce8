"""The Recordings and Results pages in Chromium, by keyboard."""

import csv
import json
import shutil
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect
from project_tabs import BROKEN, N_CALLS, NAMES

import usvnet
from usvnet.web.projects.job import Job

from commands import usvnet_command


def paste(page, text):
    script = """(text) => {
      const clipboardData = new DataTransfer();
      clipboardData.setData("text/plain", text);
      document.activeElement.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }"""
    page.evaluate(script, text)


def saved(page, project, heading):
    """A column of the project's sheet, once no dialog or edit is under way."""
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#saved")).to_have_text("Groups saved")
    with project.groups_path.open(encoding="utf-8-sig", newline="") as file:
        return [row[heading] for row in csv.DictReader(file)]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_groups_are_taken_from_folders_typed_filled_and_pasted(visit, experiment):
    page = visit(path=f"/projects/{experiment.id}/recordings")
    expect(page.get_by_role("row").filter(has_text=BROKEN)).to_contain_text("failed")
    page.locator("#from-names").press("Enter")
    page.keyboard.type("Genotype\n")
    assert saved(page, experiment, "Genotype") == ["ko"] * 3 + ["wt"] * 4

    page.locator("#add-column").press("Enter")
    page.keyboard.type("Note\n")
    assert saved(page, experiment, "Note") == [""] * 7
    page.keyboard.type("007\n<b>\n=1+1\n")
    press(page, "ArrowUp", "Control+d")
    assert saved(page, experiment, "Note") == ["007", "<b>", *["=1+1"] * 5]
    expect(page.get_by_role("gridcell", name="<b>")).to_be_visible()
    press(page, "Control+z")
    assert saved(page, experiment, "Note") == ["007", "<b>", "=1+1", "", "", "", ""]

    # The wild types alone, with the most calls first. The failed one comes last in either order.
    page.locator("#search").fill("wt/")
    for _ in range(2):
        page.get_by_role("columnheader", name="Calls").click()
    press(page, "End", "ArrowLeft", "ArrowDown")
    paste(page, "seven\r\nsix\r\n")
    expect(page.locator("dialog[open]")).to_contain_text("sorted or filtered")
    press(page, "Enter")
    assert saved(page, experiment, "Note") == ["007", "<b>", "=1+1", "", "six", "seven", ""]

    paste(page, 'Sex\tFile\tnote\nF\twt\\usv-001\t"a\nb"\nM\tko/usv-001.wav\t1-2\nM\tusv-002.wav\tx\n')
    expect(page.locator("dialog[open]")).to_contain_text("has the name in 1 row: usv-002.wav")
    press(page, "Enter")
    assert saved(page, experiment, "Sex") == ["M", "", "", "F", "", "", ""]
    assert saved(page, experiment, "Note") == ["1-2", "<b>", "=1+1", "a b", "six", "seven", ""]


def test_pages_follow_a_detection_that_is_under_way(visit, workspace, experiment):
    project = workspace.create("Early", audio=experiment.audio)
    page = visit(path=f"/projects/{project.id}/results")
    expect(page.locator("#go-detect")).to_be_visible()
    job = Job("1", "detect", "Finding calls", [["detect"], ["check"]], state="running")
    page.route("**/api/**/jobs", lambda route: route.fulfill(json=[job.describe()]))
    page.reload()
    expect(page.locator("#no-groups-why")).to_contain_text("The calls are being found")
    expect(page.locator("#go-detect")).to_be_hidden()

    page.click("#go-groups")
    expect(page.locator("#totals")).to_contain_text("7 not analysed yet")
    shutil.copytree(experiment.run_folder, project.run_folder)
    job.n_finished = 1
    expect(page.locator("#totals")).to_contain_text(f"{sum(N_CALLS)} calls")


def test_a_refusal_brings_the_control_that_it_names_into_view(visit, tab, experiment):
    tab.with_genotypes().fill("Genotype", {NAMES[3]: "wt"})
    page = visit(path=f"/projects/{experiment.id}/results")
    expect(page.locator("#refusal")).to_contain_text("“Like spellings”")
    expect(page.get_by_label("Like spellings")).to_be_in_viewport()


def test_a_dot_leads_to_its_calls_and_a_correction_outdates_the_report(visit, tab, experiment):
    tab.with_genotypes().post("/results/choices", primary=["calls_per_min"])
    tab.fill("Animal", {name: f"<b>{number}" for number, name in enumerate([*NAMES, BROKEN])})
    flags = [
        "--animal=Animal",
        "--litter=none",
        "--cage=none",
        "--compare=Genotype",
        "--column=file=File",
        "--no-check",
    ]
    paths = [experiment.groups_path, "--run", experiment.run_folder, "-o", experiment.study_folder]
    usvnet_command("study", *paths, *flags, "--primary=calls_per_min", "--column=events=none")
    page = visit(path=f"/projects/{experiment.id}/results")
    expect(page.locator("#state")).to_have_text("These results are up to date.")

    # The dots move until all that lies above them has arrived.
    expect(page.locator("#plan")).to_have_attribute("aria-busy", "false")
    page.locator("#report img").evaluate_all("(pictures) => Promise.all(pictures.map((picture) => picture.decode()))")
    page.locator(".dot").first.focus()
    press(page, "ArrowRight", "ArrowUp")
    expect(page.locator("#dot-label")).to_contain_text("<b>1\nGenotype KO\nCall rate: 180 calls/min")
    dot = page.locator(".dot").first.bounding_box()
    press(page, "ArrowLeft")
    page.mouse.click(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
    page.wait_for_url("**/runs/**")
    (recording,) = json.loads(parse_qs(urlsplit(page.url).fragment)["recordings"][0])
    assert recording["file"] == NAMES[1]

    run = usvnet.open_run(experiment.run_folder)
    run.review().reject(run.calls.call_id[:1])
    page.goto(page.url.split("/runs/")[0] + f"/projects/{experiment.id}/results")
    expect(page.locator("#state")).to_have_text("These results are outdated. Calls were corrected.")
    expect(page.locator("#run")).to_have_text("Update the results")
