"""The table of recordings, and the groups that are edited in it."""

import io
import shutil
from datetime import datetime
from unittest.mock import patch

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from project_tabs import BROKEN, N_CALLS, NAMES, ProjectTab

import usvnet
from usvnet.web.projects.job import Job

AWKWARD = ["007", "1-2", "=1+1", "<b>", 'a;"b", c|d', "+/+"]


def test_a_failure_is_no_zero_and_review_shows(tab, experiment):
    review = usvnet.open_run(experiment.run_folder).review()
    review.reject(review.calls(NAMES[2]).call_id[:1])
    files = pd.DataFrame(tab.get("/recording-table")["analysed"]).set_index("file")
    assert files.n_calls[NAMES].tolist() == [2, 3, 3, *N_CALLS[3:]]
    assert files.loc[NAMES[2], ["n_reviewed", "n_unreviewed"]].tolist() == [1, 3]
    assert files.status[BROKEN] == "error"
    assert pd.isna(files.n_calls[BROKEN])


def test_groups_can_be_entered_before_detection(client, workspace, experiment):
    tab = ProjectTab(client, workspace.create("Early", audio=experiment.audio))
    assert tab.get("/recording-table")["names"] == [*NAMES, BROKEN]
    tab.fill("Genotype", {"wt/usv-001.wav": "WT"})
    assert tab.column("Genotype") == ["", "", "", "WT", "", "", ""]


def test_cells_stay_text_for_the_study_and_for_excel(tab, experiment):
    tab.with_genotypes().fill("Note", dict(zip(NAMES, AWKWARD, strict=True)))
    read = usvnet.study(experiment.groups_path, experiment.study_folder, run=experiment.run_folder, dry_run=True)
    assert read.tables["recordings"].Note.tolist() == [*AWKWARD, ""]
    sheet = openpyxl.load_workbook(io.BytesIO(tab.client.get(f"{tab.url}/groups.xlsx").content)).active
    assert [(cell.value, cell.data_type) for cell in sheet["C"][1:7]] == [(text, "s") for text in AWKWARD]


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.text("a1 ,;|\"'#é/", max_size=6).map(str.strip), min_size=6, max_size=6))
@example(["Mouse", "File", "total", "wt", "sep=;", "ko/usv-001.wav"])
def test_whatever_is_typed_is_read_back(tab, texts):
    tab.fill("Note", dict(zip(NAMES, texts, strict=True)))
    assert tab.column("Note")[:6] == texts
    assert tab.groups["recordings"] == [[name] for name in [*NAMES, BROKEN]]


def test_undo_and_redo_reach_back_to_no_sheet(tab, client, experiment):
    tab.fill("Sex", {NAMES[0]: "F"})
    tab.edit("rename_column", heading="Sex", new_heading="Gender")
    tab.edit("delete_column", heading="Gender")
    later = ProjectTab(client, experiment)
    assert [later.edit("undo")["headings"] for _ in range(3)] == [["File", "Gender"], ["File", "Sex"], ["File"]]
    assert not experiment.groups_path.exists()
    assert "nothing to undo" in later.edit("undo", 400)
    assert later.edit("redo")["rows"][0] == [NAMES[0], "F"]
    assert not later.fill("Sex", {NAMES[1]: "M"})["can_redo"]


def test_a_tab_that_is_behind_overwrites_nothing(tab, client, experiment):
    other = ProjectTab(client, experiment)
    tab.fill("Sex", {NAMES[0]: "F"})
    assert "changed elsewhere" in other.fill("Age", {NAMES[0]: "4"}, 409)
    assert ProjectTab(client, experiment).groups == {key: own for key, own in tab.groups.items() if key != "notes"}


def test_a_failed_write_leaves_the_sheet(tab, experiment):
    before = tab.with_genotypes() and experiment.groups_path.read_bytes()
    with patch("os.fsync", side_effect=OSError(28, "")):
        assert "cannot be written" in tab.fill("Genotype", {NAMES[0]: "Het"}, 409)
    assert experiment.groups_path.read_bytes() == before


def test_a_loaded_sheet_keeps_its_windows_and_parts_and_is_not_changed(tab, tmp_path):
    rows = [
        ["wt/usv-001", "007", 0, 0.5],
        ["wt/usv-001", "007", 0.5, 1],
        ["ko/", "8", "", ""],
        ["lost.wav", "9", "", ""],
    ]
    pd.DataFrame(rows, columns=["Track", "Pup", "From", "To"]).to_excel(path := tmp_path / "mine.xlsx", index=False)
    before = path.read_bytes()
    tab.edit("load", path=str(path))
    tab.fill("Sex", {"ko/usv-002.wav": "F", "wt/usv-002.wav": "M"})
    assert tab.groups["rows"] == [
        ["wt/usv-001", "007", "0", "0.5", ""],
        ["wt/usv-001", "007", "0.5", "1", ""],
        ["ko/", "8", "", "", "F"],
        ["lost.wav", "9", "", "", ""],
        ["wt/usv-002.wav", "", "", "", "M"],
    ]
    assert "cannot be both 'F' and 'M'" in tab.fill("Sex", {NAMES[0]: "F", NAMES[1]: "M"}, 400)
    assert path.read_bytes() == before


def test_a_loaded_sheet_shows_dates_as_excel_does_and_names_what_was_left_out(tab, tmp_path):
    midnight, noon = datetime(2026, 8, 3), datetime(2026, 8, 3, 12)
    rows = [[NAMES[0], midnight, midnight, midnight], [NAMES[1], "n.d.", noon, midnight], ["", "mean", "", ""]]
    frame = pd.DataFrame(rows, columns=["File", "Born", "Injected", "Session start"])
    frame["Listening time"] = [60, 60, None]
    frame.to_excel(path := tmp_path / "mine.xlsx", index=False)
    answer = tab.edit("load", path=str(path))
    assert tab.column("Born")[:2] == ["2026-08-03", "n.d."]
    assert tab.column("Injected")[:2] == ["2026-08-03 00:00:00", "2026-08-03 12:00:00"]
    assert tab.column("Session start")[:2] == ["2026-08-03 00:00:00"] * 2
    assert any(note.startswith("mine.xlsx: ") and "'mean' (row 4)" in note for note in answer["notes"])


def test_an_edit_never_moves_a_row_to_another_recording(tab, tmp_path):
    (tmp_path / "mine.csv").write_text("File,Genotype\nusv-001,wt\nusv-002,ko\n")
    tab.edit("load", path=str(tmp_path / "mine.csv"))
    assert tab.groups["recordings"] == [["wt/usv-001.wav"], ["ko/usv-002.wav"]]
    assert "Several folders" in tab.fill("Genotype", {"wt/usv-001.wav": "ko"}, 400)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([["Sex", "Name"], ["F", "WT\\usv-002"], ["", ""], ["M", "ko/usv-001.wav"]], [[], [NAMES[4]], [], [NAMES[0]]]),
        ([["usv-001.wav", "wt"], ["usv-001.wav", "ko"], ["usv-002.wav", "?"]], [[NAMES[3]], [NAMES[0]], []]),
        ([["wt", "F"], ["wt", "M"], ["ko", "F"]], None),
        ([["4", "F"], ["8", "M"]], None),
    ],
)
def test_a_pasted_table_is_matched_by_name(tab, rows, expected):
    match = tab.post("/groups/matches", rows=rows)
    assert (match and match["recordings"]) == expected


def test_a_damaged_sheet_can_be_undone(tab, client, experiment):
    tab.with_genotypes().fill("Sex", {NAMES[0]: "F"})
    experiment.groups_path.write_bytes(b"\0\1\2")
    tab = ProjectTab(client, experiment)
    assert tab.groups["problem"]
    assert tab.edit("undo")["headings"] == ["File", "Genotype"]


def test_a_sheet_and_its_events_reach_nothing_outside_the_roots(tab, tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside") / "events.csv"
    outside.write_text("event,start_s,end_s\nprivate,0,0.5\n")
    (tmp_path / "link.csv").symlink_to(outside)
    for path in (outside, tmp_path / "link.csv"):
        tab.edit("load", 403, path=str(path))
    shutil.copyfile(outside, tmp_path / "inside.csv")
    for cell in (outside, "link.csv", f"../{outside.parent.name}/events.csv"):
        (tmp_path / "mine.csv").write_text(f"File,Events\n{NAMES[0]},inside.csv\n{NAMES[1]},{cell}\n")
        assert "could not be found" in tab.edit("load", path=str(tmp_path / "mine.csv"))["notes"][0]
        assert tab.column("Events") == [str(tmp_path / "inside.csv"), str(cell)]
        assert "problem" in tab.get("/results/preview")
    for cell in (outside, tmp_path / "link.csv", f"../../../{outside.parent.name}/events.csv"):
        tab.fill("Scored in", {NAMES[1]: str(cell)})
        tab.post("/results/choices", columns={"events": "Scored in"})
        assert "outside the folders" in tab.post("/results", 403)


def test_events_cannot_be_swapped_under_a_study_that_is_waiting(tab, workspace, tmp_path, monkeypatch):
    waiting = []
    monkeypatch.setattr(workspace.jobs, "start", lambda _project, *job: waiting.append(Job("1", *job)))
    monkeypatch.setattr(workspace.jobs, "of", lambda _project: waiting)
    (tmp_path / "events.csv").write_text("event,start_s,end_s\nfollow,0,0.5\n")
    tab.with_genotypes().post("/results")
    tab.fill("Events", {NAMES[0]: str(tmp_path / "events.csv")})
    assert "--column=events=none" in waiting[0].commands[0]
    tab.post("/results")
    assert "Wait for it" in tab.fill("Events", {NAMES[0]: "other.csv"}, 400)
