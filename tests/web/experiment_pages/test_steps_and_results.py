"""The forms of the later steps, and the study that the Results page runs."""

import io
import shlex
import zipfile
from unittest.mock import patch

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from project_tabs import BROKEN, N_CALLS, NAMES, ProjectTab

import usvnet
from usvnet.api.run import store_of
from usvnet.repertoire.settings import cluster_settings
from usvnet.store.steps import writing_step
from usvnet.web.experiment.report_page import report_fragment
from usvnet.web.projects.workspace import Workspace

from commands import usvnet_command
from studies.sheets import without_figures

EVENTS = "event,start_s,end_s\nfollow,0,0.5\n"


def reject_first_call(project):
    run = usvnet.open_run(project.run_folder)
    run.review().reject(run.calls.call_id[:1])


def outdated(tab):
    return tab.get("/results")["results"]["outdated"]


def test_the_tables_equal_those_of_the_command_that_is_shown_and_of_a_users_own_sheet(
    tab, experiment, commands_run, tmp_path
):
    reject_first_call(experiment)
    tab.with_genotypes().fill("--help", dict(zip([*NAMES, BROKEN], "1231234", strict=True)))
    tab.post("/results/choices", litter="--help", reference={"Genotype": "KO"})
    (shown,) = tab.get("/results/preview")["commands"]
    tab.post("/results")
    assert [["usvnet", *command] for command in commands_run] == [shlex.split(shown)]
    rows = [f"{name};{name[:2].upper()};{litter}" for name, litter in zip([*NAMES, BROKEN], "1231234", strict=True)]
    (sheet := tmp_path / "mine.csv").write_text("\n".join(["File;Genotype;--help", *rows]))
    without_figures(sheet, tmp_path / "own", run=experiment.run_folder, litter="--help", reference={"Genotype": "KO"})
    archive = zipfile.ZipFile(io.BytesIO(tab.client.get(f"{tab.url}/results/zip").content))
    for name in ("calls.csv", "recordings.csv", "animals.csv", "tests.csv", "time_bins.csv"):
        downloaded = tab.client.get(f"{tab.url}/results/file", params={"name": name}).content
        assert downloaded == archive.read(f"Mice results/{name}") == (tmp_path / "own" / name).read_bytes()
    assert pd.read_csv(tmp_path / "own" / "recordings.csv").n_calls.dropna().tolist() == [1, *N_CALLS[1:]]
    assert archive.read("Mice results/command.txt").decode().strip() == shown
    assert sum("/calls/raven/" in name for name in archive.namelist()) == len(NAMES)
    assert tab.client.get(f"{tab.url}/results/file", params={"name": "../project.json"}).status_code == 404


def test_outdated_results_say_so_after_a_restart_and_one_request_repeats_the_steps_too(
    tab, experiment, commands_run, make_app, workspace, tmp_path
):
    (tmp_path / "events.csv").write_text(f"file,event,start_s,end_s\n{NAMES[0]},follow,0,0.5\n")
    tab.post("/steps/link", values={"events": str(tmp_path / "events.csv"), "offset-s": "-0.05", "only": "follow"})
    tab.post("/steps/sequences", values={})
    first = usvnet.open_run(experiment.run_folder).step("link").settings
    tab.with_genotypes().post("/results")
    assert outdated(tab) == []
    tab.post("/results/choices", to_s=0.9)
    tab.fill("Genotype", {NAMES[0]: "WT"})
    reject_first_call(experiment)
    app = make_app(workspace=Workspace(workspace.folder, workspace.roots))
    with TestClient(app, base_url=tab.client.base_url, cookies=tab.client.cookies) as restarted:
        reasons = outdated(ProjectTab(restarted, experiment))
    assert reasons == ["Calls were corrected.", "The groups were changed.", "The choices were changed."]
    assert tab.get("/steps")["steps"]["link"]["is_outdated"]
    names = zipfile.ZipFile(io.BytesIO(tab.client.get(f"{tab.url}/results/zip").content)).namelist()
    assert "Mice results/THESE RESULTS ARE OUTDATED.txt" in names
    tab.post("/results")
    assert [command[0] for command in commands_run] == ["link", "sequences", "study"] * 2
    assert outdated(tab) == []
    link = usvnet.open_run(experiment.run_folder).step("link")
    assert link.outdated is None
    assert link.settings == first | {"n_calls": first["n_calls"] - 1}


@pytest.mark.parametrize(
    "keywords",
    [
        {"k": 3, "seed": 2},
        {},
        {"method": "arbur", "counts": "1,2,3,4,5"},
        {"method": "arbur", "counts": "progressive", "inner_share": 0.9},
    ],
)
def test_outdated_clusters_are_made_again_as_they_were(tab, experiment, commands_run, keywords):
    made = cluster_settings(**keywords)
    with writing_step(store_of(experiment.run_folder), "cluster", {}, made.model_dump() | {"is_applied": False}):
        pass
    with patch("usvnet.repertoire.workflow.make_repertoire", side_effect=usvnet.InputError("seen")) as making:
        tab.post("/steps/cluster/again")
    assert making.call_args.args[1] == made


def test_refusals_name_recordings_and_controls_in_place_of_lines_and_flags(tab):
    tab.with_genotypes().fill("Genotype", {NAMES[3]: "wt"})
    problem = tab.get("/results/preview")["problem"]
    assert problem.startswith("Genotype has 'wt' (1 row) and 'WT'")
    assert "set “Like spellings” to “same”" in problem
    assert tab.post("/results", 400) == problem
    tab.fill("Genotype", {NAMES[3]: ""})
    assert f"Genotype is missing in the row of {NAMES[3]}." in " ".join(tab.get("/results/preview")["warnings"])


def test_a_column_that_is_added_later_is_still_guessed(tab):
    tab.with_genotypes().post("/results/choices", compare=["Genotype"])
    tab.fill("Litter", dict(zip(NAMES, "ABCABC", strict=True)))
    assert "--litter=Litter" in tab.get("/results/preview")["commands"][0]


def test_choices_that_the_groups_no_longer_allow_give_way_with_a_warning(tab):
    tab.with_genotypes().fill("Dam", dict(zip(NAMES, "ABCABC", strict=True)))
    tab.post("/results/choices", litter="Dam", reference={"Genotype": "KO"})
    tab.edit("delete_column", heading="Dam")
    tab.fill("Genotype", dict.fromkeys(NAMES[:3], "Mutant"))
    preview = tab.get("/results/preview")
    assert "The column 'Dam', which you had chosen, is no longer in the groups." in preview["warnings"]
    assert "--litter=none" in preview["commands"][0]
    assert "--reference" not in preview["commands"][0]


def test_an_import_leaves_a_corrected_run_alone(tab, experiment, commands_run, client, workspace, tmp_path):
    reject_first_call(experiment)
    before = {path: path.read_bytes() for path in experiment.run_folder.glob("*.*")}
    (labels := tmp_path / "marks.csv").write_text(f"file,start,end\n{NAMES[3]},0.1,0.14\n")
    shown = tab.with_genotypes().post("/steps/import/command", values={"annotations": str(labels)})["command"]
    other = workspace.get(tab.post("/steps/import", values={"annotations": str(labels)})["project_id"])
    assert [["usvnet", *command] for command in commands_run] == [shlex.split(shown)]
    assert usvnet.open_run(other.run_folder).calls[["file", "start_s"]].values.tolist() == [[NAMES[3], 0.1]]
    assert ProjectTab(client, other).column("Genotype") == tab.column("Genotype")
    assert "replaces the 1 call that you imported" in ProjectTab(client, other).post("/detection", 409, settings={})
    assert {path: path.read_bytes() for path in experiment.run_folder.glob("*.*")} == before


def test_the_counts_of_types_are_outdated_by_a_rejection(tab, experiment, commands_run):
    tab.post("/steps/classify", values={})
    assert not tab.get("/steps")["steps"]["classify"]["is_outdated"]
    reject_first_call(experiment)
    assert tab.get("/steps")["steps"]["classify"]["is_outdated"]
    tab.post("/steps/classify/again")
    assert not tab.get("/steps")["steps"]["classify"]["is_outdated"]


def test_events_go_to_the_recordings_that_they_are_named_after(tab, tmp_path):
    for name in ("wt/usv-001_events.csv", "ko/usv-001.csv", "ko/usv-002/events.csv", "usv-003.csv"):
        (tmp_path / "scored" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "scored" / name).write_text(EVENTS)
    assert tab.with_genotypes().post("/study-events", paths=[str(tmp_path / "scored")])["n_filled"] == 3
    tab.groups = tab.get("/recording-table")["groups"]
    cells = [cell.removeprefix(f"{tmp_path}/scored/") for cell in tab.column("Events")]
    assert cells == ["ko/usv-001.csv", "ko/usv-002/events.csv", "", "wt/usv-001_events.csv", "", "", ""]
    assert "Events file: 'Events'" in tab.get("/results/preview")["summary"]


def test_the_timeline_has_a_studys_events_where_their_offset_put_them(tab, experiment, commands_run, tmp_path):
    (tmp_path / "events.csv").write_text("event,start_s,end_s\n007,0,0.1\n007,0.2,900\n")
    tab.with_genotypes().fill("Events", {NAMES[1]: str(tmp_path / "events.csv")})
    tab.fill("Offset (s)", {NAMES[1]: "0.05"})
    tab.post("/results")
    shown, other = (
        tab.client.get(f"/api/runs/{experiment.id}/timeline", params={"file": name}).json()["bouts"]
        for name in (NAMES[1], NAMES[0])
    )
    length_s = usvnet.open_run(experiment.run_folder).files.set_index("file").duration_s[NAMES[1]]
    assert (shown["event"], other["event"]) == (["007", "007"], [])
    assert shown["start_s"] + shown["end_s"] == pytest.approx([0.05, 0.25, 0.15, length_s])


@pytest.mark.parametrize(
    ("step", "values"),
    [
        ("check", {"sample": "3"}),
        ("cluster", {"method": "arbur", "counts": "--overwrite", "k": "hidden"}),
        ("classify", {"checkpoint": "FILE", "ignore-imported-labels": "yes"}),
        ("sequences", {}),
        ("link", {"events": "FILE", "sync": "FILE", "observation": "--write-voc", "only": "--in-place, -x"}),
        ("locate", {"array": "FILE", "noses": "FILE", "nose-offset-s": "-1", "strict": "yes"}),
        ("import", {"annotations": "FILE", "label-column": "--overwrite", "noise-label": "-o"}),
        ("fine-tune", {"trust-unreviewed": "yes"}),
        ("fine-tune", {"source": "labels", "labels": "FILE", "whole": "yes"}),
        ("fine-tune", {"source": "room", "audio": "FILE"}),
    ],
)
def test_each_form_makes_a_command_in_which_no_value_is_a_flag(tab, tmp_path, step, values):
    (tmp_path / "-f").touch()
    tab.post("/detection/plan", settings={"preset": "rat", "channel": 1, "time_expansion": 2, "threshold": 0.4})
    values = {name: text.replace("FILE", str(tmp_path / "-f")) for name, text in values.items()}
    words = shlex.split(tab.post(f"/steps/{step}/command", values=values)["command"])[1:]
    assert not {"--overwrite", "--write-voc", "--in-place", "-x", "-o", "-f"}.intersection(words)
    # The parser refuses a flag that the command lacks before it gives help.
    assert usvnet_command(*words, "--help").status == 0


def test_forms_reach_nothing_outside_the_roots(tab, experiment, tmp_path, tmp_path_factory):
    (outside := tmp_path_factory.mktemp("outside") / "speeds.csv").write_text(EVENTS)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "speeds.csv").symlink_to(outside)
    (tmp_path / "folder" / "events.csv").write_text(EVENTS)
    for path in (outside, tmp_path / "folder" / "speeds.csv", tmp_path / "folder"):
        tab.post("/steps/import", 403, values={"annotations": str(path)})
        tab.post("/study-events", 403, paths=[str(path)])
    tab.post("/steps/link", 403, values={"events": str(tmp_path / "folder" / "events.csv")})
    assert tab.client.get(f"{tab.url}/steps/check/file", params={"file": str(outside)}).status_code == 404
    assert "whole number" in tab.post("/steps/cluster", 400, values={"k": "-3"})
    (recording := experiment.audio / NAMES[0]).rename(outside.with_name("moved.wav"))
    recording.symlink_to(outside.with_name("moved.wav"))
    tab.post("/steps/check", 403, values={})


def test_fine_tuned_weights_are_offered_for_the_next_detection(tab, experiment):
    (weights := experiment.folder / "files" / "weights" / "fine-tuned-1.pt").parent.mkdir(parents=True)
    weights.touch()
    experiment.remember("detection", {"preset": "pup", "method": "usvseg", "threshold": 4.5})
    tab.post("/weights", 404, file="../../project.json")
    tab.post("/weights", file=weights.name)
    assert experiment.recall("detection") == {"preset": "pup", "method": "net", "checkpoint": str(weights)}
    assert "fine-tuned-2.pt" in tab.post("/steps/fine-tune/command", values={})["command"]


def test_an_edited_report_brings_no_script_style_or_link_into_the_app():
    page = (
        '<head><title>x</title></head><script src="/a.js">go()</script><p id="run" style="top: 0" onclick="go()">'
        '&lt;b&gt;<a href="https://example.org">out</a><img src="/api/x" data-figure="a&quot;"></p><form><meta></form>'
    )
    fragment = report_fragment(page, lambda name: f"/{name}", str)
    assert fragment == '<p id="report-run">&lt;b&gt;<a>out</a><img data-figure="a&quot;" src="/a&quot;"></p>'
