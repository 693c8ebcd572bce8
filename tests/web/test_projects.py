"""Starting, reopening and deleting projects, and what detection would do to earlier work."""

import io
import json
import os
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import usvnet
from usvnet.audio import files as audio_files
from usvnet.web.projects.project import Project

from signals import hiss, mixed, save, sweep

STORED = Path(__file__).parents[1] / "stored"


def new_project(client, name="New"):
    return "/api/projects/" + client.post("/api/projects", json={"name": name}).json()["id"]


def drop(client, api, name, content):
    return client.put(f"{api}/dropped", params={"name": name, "size": len(content)}, content=content)


def reject_first_call(client, run_id):
    api = f"/api/runs/{run_id}"
    call_id = client.get(f"{api}/calls?file=a.wav").json()["calls"]["call_id"][0]
    asked = {"correction": {"action": "reject", "ids": [call_id]}, "shown_file": None}
    client.post(f"{api}/corrections", json=asked | {"revision": client.get(api).json()["revision"]}).raise_for_status()


def open_zip(client, content):
    return client.put("/api/opened-projects", params={"name": "sent.zip", "size": len(content)}, content=content)


def packed(contents):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for name, content in contents.items():
            file.writestr(name, content)
    return archive.getvalue()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_dropped_files_keep_their_folders_and_never_replace_each_other(client, workspace):
    api = new_project(client)
    sent = [("wt/a.wav", b"one"), ("ko/a.wav", b"two"), ("wt/a.wav", b"one"), ("wt/a.wav", b"six"), ("../b.wav", b"")]
    assert [drop(client, api, *file).json()["is_renamed"] for file in sent] == [False, False, False, True, False]
    assert client.put(f"{api}/dropped?name=cut.wav&size=9", content=b"123").status_code == 400
    assert client.post(f"{api}/dropped", json={"size": 11_000_000}).status_code == 413
    expected = {"b.wav": b"", "ko/a.wav": b"two", "wt/a (2).wav": b"six", "wt/a.wav": b"one"}
    assert contents(workspace.folder / "New" / "recordings") == expected
    assert client.get(f"{api}/audio").json()["names"] == list(expected)


def test_the_page_copies_the_kinds_of_file_that_detect_searches_for():
    script = (Path(usvnet.__file__).parent / "web/static/project/dropping.js").read_text()
    assert f"({'|'.join(extension[1:] for extension in audio_files._EXTENSIONS)})" in script


def test_a_chosen_folder_is_neither_copied_nor_changed_nor_deleted_with_the_project(client, workspace, run):
    before = contents(run.parent)
    api = new_project(client, "../<b>Pups</b>")
    client.post(f"{api}/audio", json={"path": str(run.parent / "audio")}).raise_for_status()
    assert client.get(f"{api}/audio").json()["names"] == ["a.wav", "day 2/b.wav", "empty.wav"]
    (folder,) = workspace.folder.iterdir()
    assert list(contents(folder)) == ["project.json"]
    assert "&lt;b&gt;Pups" in client.get(f"{api.removeprefix('/api')}/settings").text
    assert client.delete(f"{api}/dropped").status_code == 400
    opened = client.post("/api/opened-projects", json={"path": str(run)}).json()["id"]
    for address in (api, f"/api/projects/{opened}"):
        client.delete(address).raise_for_status()
    assert list(workspace.folder.iterdir()) == [] and contents(run.parent) == before


def test_an_existing_run_is_reviewed_in_place_and_opened_once(client, run):
    first, again = (
        client.post("/api/opened-projects", json={"path": str(path)}).json() for path in (run, run / "run.json")
    )
    assert first == again
    reject_first_call(client, first["id"])
    assert len(usvnet.open_run(run).calls) == 11
    assert client.get(f"/api/projects/{first['id']}/audio").json()["folder"] == str(run.parent / "audio")
    refusal = client.post("/api/opened-projects", json={"path": str(run.parent / "audio")})
    assert refusal.status_code == 400 and "holds no finished run" in refusal.text


def test_a_projects_zip_opens_with_its_review_groups_and_dropped_audio(client, workspace, run):
    project = workspace.create("Pups")
    shutil.copytree(run, project.own_run_folder)
    project.store(audio=Path(shutil.move(run.parent / "audio", project.folder / "recordings")))
    project.groups_path.write_text("file,Genotype\na.wav,007\n")
    reject_first_call(client, project.id)
    archive = client.get(f"/api/projects/{project.id}/zip").content
    twin = workspace.get(open_zip(client, archive).json()["id"])
    assert twin.name.startswith("Pups (from sent.zip, ")
    for deleted in (project, twin):
        client.delete(f"/api/projects/{deleted.id}").raise_for_status()

    opened = workspace.get(open_zip(client, archive).json()["id"])
    assert (opened.name, opened.groups_path.read_text()) == ("Pups", "file,Genotype\na.wav,007\n")
    assert client.get(f"/api/runs/{opened.id}").json()["files"]["n_calls"] == [7, 4, None]
    assert client.get(f"/api/runs/{opened.id}/spectrogram?file=a.wav&channel=1").json()["duration_s"] == 2


def test_a_zip_brings_no_job_and_no_folder_of_another_computer(client, workspace, tmp_path):
    job = {"format_version": 1, "id": "1", "kind": "detect", "title": "", "commands": [["demo", "-o", "made"]]}
    described = {"format_version": 1, "audio": str(tmp_path.parent), "opened_run": "../.."}
    archive = packed({"p/project.json": json.dumps(described), "p/jobs/1.json": json.dumps(job)})
    opened = workspace.get(open_zip(client, archive).json()["id"])
    assert (opened.audio, opened.opened_run, list(contents(opened.folder))) == (None, None, ["project.json"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"cage 4", "not a ZIP"),
        (packed({"calls.csv": "a"}), "holds no run"),
        (packed({"run.json": "{}", "../beside.txt": "a"}), "lead out"),
        (packed({"run.json": "{"}), "damaged"),
        (packed({"project.json": '{"format_version": 2}'}), "newer usvnet"),
    ],
    ids=range(5),
)
def test_a_zip_that_cannot_be_opened_says_why_and_leaves_nothing(client, workspace, scratch, content, cause):
    refusal = open_zip(client, content)
    assert refusal.status_code in (400, 409) and cause in refusal.text
    assert list(workspace.folder.glob("*")) == list(scratch.iterdir()) == []


def test_a_damaged_project_is_named_and_hides_no_other(client, workspace):
    workspace.create("Good")
    (workspace.create("Bad").folder / "project.json").write_text("")
    listed = {project["name"]: project.get("problem", "") for project in client.get("/api/projects").json()}
    assert listed["Good"] == "" and "damaged" in listed["Bad"]


def test_a_project_of_format_1_opens_whole():
    project = Project(STORED / "project-1")
    assert (project.name, project.audio) == ("Pups, P7", project.folder / "recordings")
    assert project.recall("detection") == {"preset": "pup", "threshold": 0.4}


def test_the_command_names_only_what_differs_from_the_preset(client, run, workspace):
    api = new_project(client)
    client.post(f"{api}/audio", json={"path": str(run.parent / "audio")})
    start = ["usvnet", "detect", str(run.parent / "audio"), "-o", str(workspace.folder / "New" / "run")]

    def flags(**settings):
        (command,) = client.post(f"{api}/detection/plan", json={"settings": settings, "check": False}).json()[
            "commands"
        ]
        assert shlex.split(command)[:5] == start
        return " ".join(shlex.split(command)[5:])

    assert flags(preset="rat", method="net", merge_gap_ms=12, gain_db=3) == "--preset rat"
    assert flags(method="lmt", threshold=0.3, gain_db=-6) == "--preset mouse --method lmt --gain-db -6"
    assert flags(threshold=0.31, time_expansion=10) == "--preset mouse --threshold 0.31 --time-expansion 10"
    assert client.get(f"{api}/audio").json()["settings"]["threshold"] == 0.31


def test_detecting_again_asks_first_only_if_earlier_work_would_change(client, workspace, run):
    project = workspace.create("Pups", audio=run.parent / "audio")
    shutil.copytree(run, project.own_run_folder)
    reject_first_call(client, project.id)
    api = f"/api/projects/{project.id}/detection"

    def plan(**settings):
        answer = client.post(f"{api}/plan", json={"settings": settings}).json()
        return answer["consequence"], "--overwrite" in answer["commands"][0]

    assert plan() == plan(**client.get(f"/api/projects/{project.id}/audio").json()["settings"]) == (None, False)
    consequence, overwrites = plan(preset="rat")
    assert overwrites and "Your review of 1 call is set aside" in consequence
    assert "(preset was mouse, now rat)" in consequence and "(threshold was 0.85, now 0.5)" in plan(threshold=0.5)[0]
    assert client.post(api, json={"settings": {"preset": "rat"}}).status_code == 409
    review = usvnet.open_run(project.run_folder).review()
    review.relabel(review.calls("day 2/b.wav").call_id[:2], "trill")
    assert "Your review of 3 calls is set aside" in plan(preset="rat")[0]
    (project.audio / "a.wav").unlink()
    consequence, overwrites = plan()
    assert overwrites and "not in the folder: a.wav. Your review of 1 call in them is set aside" in consequence
    assert workspace.jobs.of(project) == []


@pytest.mark.parametrize("way", ["renamed", "rewritten"])
def test_recordings_that_were_exchanged_added_or_removed_are_pointed_out(client, workspace, tmp_path, way):
    audio = tmp_path / "exchanged"
    wt, ko, copied, gone = (save(audio / f"{name}.wav", hiss(0.2, seed)) for seed, name in enumerate("abcd"))
    for number, path in enumerate((wt, ko, copied, gone)):
        os.utime(path, (number, number))
    project = workspace.create("Pups", audio=audio)
    usvnet.detect(audio, project.own_run_folder)
    api = f"/api/projects/{project.id}"
    assert client.get(f"{api}/results").json()["cautions"] == []
    if way == "renamed":
        wt.rename(tmp_path / "aside"), ko.rename(wt), (tmp_path / "aside").rename(ko)
    else:
        for path, content in {wt: ko.read_bytes(), ko: wt.read_bytes()}.items():
            path.write_bytes(content)
    copied.touch()
    gone.rename(audio / "e.wav")
    table = client.get(f"{api}/recording-table").json()
    assert (table["changed"], table["absent"]) == (["a.wav", "b.wav"], ["d.wav"])
    assert "not yet detected, so in no result: e.wav" in " ".join(client.get(f"{api}/results").json()["cautions"])
    assert "2 recordings, such as a.wav" in client.post(f"{api}/detection", json={"settings": {}}).text


def test_copies_of_recordings_are_all_pointed_out(client, workspace, tmp_path):
    for name in ("a", "b", "again/a", "again/b"):
        save(tmp_path / "twice" / f"{name}.wav", hiss(0.2, ord(name[-1])))
    project = workspace.create("Pups", audio=tmp_path / "twice")
    usvnet.detect(project.audio, project.own_run_folder)
    table = client.get(f"/api/projects/{project.id}/recording-table").json()
    assert table["copies"] == [["again/a.wav", "a.wav"], ["b.wav", "again/b.wav"]]
    assert "count again unless excluded: 2 recordings" in table["cautions"][0]


def test_detecting_never_writes_over_a_run_that_was_opened(client, project):
    answer = client.post(f"/api/projects/{project.id}/detection/plan", json={"settings": {"preset": "rat"}}).json()
    assert "stay as they are" in answer["consequence"]
    assert str(project.opened_run) not in " ".join(answer["commands"])


def test_a_trial_gives_the_calls_of_its_stretch_on_the_recordings_clock(client, project):
    api, stretch = (
        f"/api/projects/{project.id}/trial",
        {"file": "a.wav", "start_s": 0.87, "seconds": 0.6, "settings": {}},
    )
    # The first began before the stretch, and is whole all the same.
    calls = client.post(api, json=stretch).json()["calls"]
    assert calls["start_s"] == pytest.approx([0.85, 1.1, 1.35], abs=0.003)
    assert calls["end_s"] == pytest.approx([0.89, 1.14, 1.39], abs=0.003)
    assert client.post(api, json=stretch | {"settings": {"threshold": 0.9999999}}).json()["calls"]["start_s"] == []
    assert client.post(f"{api}/next", json=stretch).json() == {
        "start_s": pytest.approx(0.8, abs=0.003),
        "has_calls": True,
    }
    assert client.post(f"{api}/next", json=stretch | {"start_s": 1.9}).json() == {"start_s": 2, "has_calls": False}
    for change, cause in (({"file": "empty.wav"}, "is empty"), ({"start_s": 2}, "lasts only 2.00 s")):
        assert cause in client.post(api, json=stretch | change).text


def test_a_trials_picture_has_the_call_where_its_edges_say(client, workspace, tmp_path):
    save(tmp_path / "tone" / "a.wav", mixed(hiss(4), (2.5, sweep(70_000, 70_000, 0.05))))
    project = workspace.create("Tone", audio=tmp_path / "tone")
    stretch = {"file": "a.wav", "start_s": 1.7, "seconds": 3, "settings": {}}
    answer = client.post(f"/api/projects/{project.id}/trial/picture", json=stretch)
    edges, brightness = (
        json.loads(answer.headers["X-Edges"]),
        np.asarray(Image.open(io.BytesIO(answer.content)).convert("L")),
    )
    row, column = (np.argwhere(brightness > 240).mean(axis=0) + 0.5) / brightness.shape
    assert edges["start_s"] + column * (edges["end_s"] - edges["start_s"]) == pytest.approx(2.525, abs=0.003)
    assert edges["high_hz"] - row * (edges["high_hz"] - edges["low_hz"]) == pytest.approx(70_000, abs=200)
