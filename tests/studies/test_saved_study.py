"""A sheet read without running the study, the places of the dots, and results that know when they are outdated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import usvnet
from usvnet.api.run import store_of
from usvnet.store.steps import LOCATIONS, writing_step

from studies.made_up import make_run, write_events
from studies.sheets import without_figures, write_sheet

NAMES = ["wt/1.wav", "wt/2.wav", "ko/1.wav", "cage/a.wav", "cage/b.wav"]


def test_a_half_filled_sheet_is_read_cell_for_cell(tmp_path):
    text = "My study\nFile;Pup;Genotype;Note\n1;007;wt;=1+1\n1;;;1-2\ncage/;8;ko;\nlost.wav;9;;<b>\n;10;wt;\nMean;3\n"
    sheet = usvnet.read_study_sheet(write_sheet(tmp_path, text), NAMES)
    assert (sheet.title, sheet.columns) == ("My study", {"file": "File", "animal": "Pup"})
    assert sheet.cells.Note.to_dict() == {3: "=1+1", 4: "1-2", 5: "", 6: "<b>", 7: ""}
    assert sheet.cells.Pup[3] == "007"
    assert sheet.recordings == [["wt/1.wav"], [], ["cage/a.wav", "cage/b.wav"], [], []]
    assert [problem[:7] for problem in sheet.problems] == ["", "Several", "", "No reco", ""]
    assert "Mean" in sheet.warnings[0]


def test_a_row_whose_cells_read_like_headings_is_still_a_row(tmp_path):
    path = write_sheet(tmp_path, "File,Species,Arm\nwt/1.wav,Mouse,Drug\nko/1.wav,Mouse,Saline\n")
    assert usvnet.read_study_sheet(path, NAMES).cells.Arm.tolist() == ["Drug", "Saline"]


def test_each_dot_is_noted_where_it_is_drawn_with_its_stretches_of_audio(tmp_path):
    run = make_run(tmp_path / "run", durations_s=(60, 50, 40, 30, 20))
    rows = [
        *(("0.wav", "a", "WT", 0, 20), ("0.wav", "a", "WT", 40, None), ("1.wav", "b", "WT", None, None)),
        *(("2.wav; 3.wav", "c", "KO", 45, None), ("4.wav", "d", "KO", None, None)),
    ]
    sheet = pd.DataFrame(rows, columns=["File", "Animal", "Genotype", "From", "To"])
    usvnet.study(sheet, tmp_path / "out", run=run, primary="calls_per_min", check=False, progress=False)
    files = usvnet.open_study(tmp_path / "out").files
    noted = json.loads(files["details/dots.json"].read_text())
    groups = noted["figures"]["calls_per_min"]
    dots = pd.concat([pd.DataFrame(own["dots"]).assign(group=own["group"]) for own in groups]).set_index("animal")
    # Each file has 30 evenly spaced calls.
    assert dots.value.to_dict() == {"a": "30.0", "b": "36.0", "c": "60.0", "d": "90.0"}
    heard = dots.rows.map(lambda own: [tuple(part.values()) for row in own for part in noted["rows"][row]])
    assert heard["a"] == [("0.wav", None, 20), ("0.wav", 40, None)]
    assert heard["c"] == [("3.wav", 5, None)]
    pixels = np.asarray(Image.open(files["figures/calls_per_min.png"]).convert("RGB"), int)
    for dot in dots.itertuples():
        # Half-transparent blue or vermilion on white. The middle of a dot may lie under a bar.
        row, column = round(dot.y * len(pixels)), round(dot.x * pixels.shape[1])
        colour = (127, 184, 216) if dot.group == "Genotype WT" else (234, 174, 127)
        assert (np.abs(pixels[row - 3 : row + 4, column - 3 : column + 4] - colour).max(axis=2) <= 3).any()
    prism = pd.read_excel(files["details/prism.xlsx"], "Prism calls_per_min")
    assert prism.to_dict("list") == {"WT": [30, 36], "KO": [60, 90]}


def test_results_say_what_has_changed_and_not_that_they_were_moved(tmp_path):
    lab = tmp_path / "lab"
    make_run(lab / "run", durations_s=(60, 60))
    write_events(lab / "a.csv", ("follow", 1, 9))
    sheet = write_sheet(lab, "File,Events\n0.wav,a.csv\n1.wav,\n")
    without_figures(sheet, lab / "out", run=lab / "run")
    lab = shutil.move(lab, tmp_path / "moved")

    def changes():
        return usvnet.open_study(lab / "out").changes(lab / "sheet.csv", lab / "run")

    assert changes() == []
    review = usvnet.open_run(lab / "run").review()
    review.reject(["c0-0"])
    assert changes() == ["Calls were corrected."]
    review.undo()
    assert changes() == []
    write_events(lab / "a.csv", ("follow", 1, 8))
    write_sheet(lab, "File,Events\n0.wav,a.csv\n")
    with writing_step(store_of(lab / "run"), "locate", {LOCATIONS: pd.DataFrame({"call_id": []})}, {}):
        pass
    assert changes() == ["The groups were changed.", "A file of events was changed.", "The callers were changed."]
    shutil.rmtree(lab / "run")
    make_run(lab / "run", durations_s=(60, 60), seed=1)
    assert changes()[0] == "The calls were detected again."


def test_results_of_an_earlier_release_open_and_never_pass_for_current(tmp_path):
    (tmp_path / "details").mkdir()
    record = {"format_version": 1, "settings": {}, "files": {"tests.csv": "0", "../elsewhere.csv": "0"}}
    (tmp_path / "details" / "study.json").write_text(json.dumps(record))
    saved = usvnet.open_study(tmp_path)
    assert list(saved.files) == ["tests.csv", "details/study.json"]
    assert "An earlier usvnet" in saved.changes(tmp_path / "sheet.csv", make_run(tmp_path / "run"))[0]
    with pytest.raises(usvnet.UsageError, match="no finished study"):
        usvnet.open_study(tmp_path / "run")
