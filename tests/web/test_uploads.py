import io
import json
import threading
import time
import zipfile
from pathlib import PurePosixPath, PureWindowsPath

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import usvnet
from usvnet.web import uploads
from usvnet.web.names import disk_name, run_names
from usvnet.web.scratch import scratch_folder

from commands import table_bytes


@pytest.fixture
def wav(run):
    return (run.parent / "audio" / "a.wav").read_bytes()


def announce(client, sizes, **settings):
    return client.post("/api/uploads", json={"files": [{"name": n, "size": s} for n, s in sizes.items()], **settings})


def send(client, contents, **settings):
    upload_id = announce(client, {name: len(content) for name, content in contents.items()}, **settings).json()["id"]
    for index, content in enumerate(contents.values()):
        client.put(f"/api/uploads/{upload_id}/{index}", content=content).raise_for_status()
    return upload_id


def analysed(client, contents, **settings):
    send(client, contents, **settings)
    while (upload := client.get("/api/uploads").json()[-1])["state"] != "done":
        time.sleep(0.02)
    return upload


def test_the_download_is_the_run_that_detect_makes_and_opens_elsewhere(connect, wav, run, tmp_path):
    client = connect()
    upload = analysed(client, {"a.wav": wav}, preset="rat")
    assert (upload["n_calls"], upload["progress"]) == (8, pytest.approx(1))
    download = client.get(f"/api/runs/{upload['id']}/download?format=run")
    assert "<h1>a.wav</h1>" in client.get(f"/api/runs/{upload['id']}/download?format=report").text
    client.delete(f"/api/uploads/{upload['id']}")
    zipfile.ZipFile(io.BytesIO(download.content)).extractall(tmp_path / "elsewhere")

    unzipped = tmp_path / "elsewhere" / "usvnet-run"
    usvnet.detect(run.parent / "audio" / "a.wav", tmp_path / "direct", preset="rat", progress=False)
    assert table_bytes(unzipped) == table_bytes(tmp_path / "direct")
    assert len(usvnet.open_run(unzipped).export("clips", tmp_path / "clips")) == 8


def corrected_upload(client, wav):
    api = f"/api/runs/{analysed(client, {'a.wav': wav})['id']}"
    call_id = client.get(f"{api}/calls?file=a.wav").json()["calls"]["call_id"][0]
    asked = {"correction": {"action": "reject", "ids": [call_id]}, "revision": 0, "shown_file": "a.wav"}
    client.post(f"{api}/corrections", json=asked).raise_for_status()
    return api


def test_an_upload_goes_after_an_hour_unless_it_was_corrected(connect, wav, clock, scratch):
    client = connect()
    api, untouched = corrected_upload(client, wav), analysed(client, {"a.wav": wav})["id"]
    clock.now = 3599
    assert client.get(f"/runs/{untouched}").status_code == 200
    clock.now += 1
    gone = client.get(f"/runs/{untouched}")
    assert gone.status_code == 404 and "deleted after an hour" in gone.text
    assert not (scratch / untouched).exists()
    clock.now += 1_000_000
    assert client.get(api).json()["deleted_at"] is None
    archive = zipfile.ZipFile(io.BytesIO(client.get(f"{api}/download?format=run").content))
    assert len(pd.read_csv(archive.open("usvnet-run/corrected/calls.csv"))) == 7
    assert "usvnet-run/corrections.sqlite" in archive.namelist()


@pytest.mark.parametrize("ending", ["stop", "crash"])
def test_a_corrected_upload_becomes_a_project_however_the_server_ends(connect, wav, scratch, workspace, ending):
    client, next_server = connect(), connect().app.state.uploads
    corrected_upload(client, wav)
    analysed(client, {"b.wav": wav})
    next_server.clear_abandoned()
    assert len(list(scratch.iterdir())) == 2
    if ending == "stop":
        client.app.state.uploads.close()
    else:
        for upload in client.app.state.uploads.all():
            upload.lock.release()
        next_server.clear_abandoned()
    (project,) = workspace.projects()
    assert (project.name, project.recordings()) == ("Reviewed a", ["a.wav"])
    assert len(usvnet.open_run(project.run_folder).export("clips", project.folder / "clips")) == 7
    assert list(scratch.iterdir()) == []


def test_limits_are_refused_before_anything_is_sent(connect, clock):
    client = connect()
    too_large = announce(client, {"a.wav": 6_000_000, "b.wav": 6_000_000})
    assert too_large.status_code == 413 and "12.0 MB, and the limit is 10 MB" in too_large.text
    assert "limit is 500" in announce(client, {f"{index}.wav": 1 for index in range(501)}).text
    assert "no preset 'bat'" in announce(client, {"a.wav": 1}, preset="bat").text
    assert [announce(client, {"a.wav": 1}).status_code for _ in range(4)] == [200, 200, 200, 429]
    # Those three never came, and give up their places.
    clock.now = 200
    assert announce(client, {"a.wav": 1}).status_code == 200


@pytest.mark.parametrize("content", [b"12345678901", b"123"])
def test_a_file_of_another_size_than_announced_is_not_kept(connect, scratch, content):
    client = connect()
    answer = client.put(f"/api/uploads/{announce(client, {'a.wav': 10}).json()['id']}/0", content=content)
    assert answer.status_code == 400 and "a.wav: changed size" in answer.text
    assert client.get("/api/uploads").json() == list(scratch.iterdir()) == []


def test_bad_files_are_named_and_are_not_recordings_without_calls(connect, wav):
    client = connect()
    upload = analysed(client, {"notes.txt": b"cage 4, day 2", "empty.wav": b""})
    assert upload["n_calls"] is None
    assert upload["errors"][0].startswith("empty.wav: the file is empty")
    assert upload["errors"][1].startswith("notes.txt: not a WAV or FLAC recording")
    mixed = analysed(client, {"empty.wav": b"", "../../a.wav": wav})
    files = client.get(f"/api/runs/{mixed['id']}").json()["files"]
    assert (files["file"], files["n_calls"]) == (["a.wav", "empty.wav"], [8, None])


def test_an_upload_cannot_point_to_audio_on_the_server(connect):
    upload = analysed(connect(), {"a.channels": json.dumps({"format_version": 1}).encode(), "a.channels.json": b"{}"})
    assert all("not a WAV or FLAC recording" in error for error in upload["errors"]) and len(upload["errors"]) == 2


def test_cancelling_stops_the_analysis_and_leaves_nothing(connect, monkeypatch, scratch):
    begun = threading.Event()

    def endless(_jobs, _settings, folder, on_progress):
        begun.set()
        while True:
            (folder / "part").touch()
            on_progress(0.5)
            time.sleep(0.01)

    monkeypatch.setattr(uploads, "make_run", endless)
    client = connect()
    first, second = send(client, {"a.wav": b"1"}), send(client, {"b.wav": b"2"})
    begun.wait()
    assert [upload["state"] for upload in client.get("/api/uploads").json()] == ["analysing", "waiting"]
    for upload_id in (second, first):
        client.delete(f"/api/uploads/{upload_id}")
    client.app.state.uploads.close()
    assert list(scratch.iterdir()) == []


@given(st.lists(st.text(st.characters() | st.sampled_from("./\\ :aA"), max_size=12), max_size=6))
@example(["..", "a/../..", "C:\\data\\a.wav", "A.WAV", "a", "con.wav", "a?.wav", "a*.wav", "é" * 300, "\0", "\ud800"])
def test_any_names_become_distinct_plain_file_names(given_names):
    names = run_names(given_names)
    stored = [disk_name(name) for name in names]
    assert len({name.casefold() for name in stored}) == len(given_names)
    for name in names + stored:
        assert PurePosixPath(name).parts == (name,) and name != ".." and len(name.encode()) < 230
    assert all(PureWindowsPath(name).name == name and not set(name) & set('<>:"|?*\0') for name in stored)


def test_ordinary_names_stay():
    names = ["bébé 1.WAV", "20240101_120000.flac", "<b>.wav", "a.b.wav"]
    assert run_names([*names, "a.b.wav"]) == [*names, "a.b (2).wav"]


def test_a_server_deletes_what_a_crash_left_but_not_what_another_uses(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in ("usvnet-serve-crashed/locked", "usvnet-serve-crashed/a.wav", "usvnet-serve-notes/a.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with scratch_folder() as first, scratch_folder() as second:
        assert set(tmp_path.iterdir()) == {first, second, tmp_path / "usvnet-serve-notes"}
    assert [path.name for path in tmp_path.iterdir()] == ["usvnet-serve-notes"]


def test_equal_names_in_two_folders_keep_their_folders(connect, wav):
    client = connect()
    files = [{"name": "a.wav", "folder": folder, "size": len(wav)} for folder in ("wt/", "../ko/")]
    upload_id = client.post("/api/uploads", json={"files": files}).json()["id"]
    for index in range(2):
        client.put(f"/api/uploads/{upload_id}/{index}", content=wav).raise_for_status()
    while client.get("/api/uploads").json()[0]["state"] != "done":
        time.sleep(0.02)
    assert client.get(f"/api/runs/{upload_id}").json()["files"]["file"] == ["ko/a.wav", "wt/a.wav"]
