import io
import json
import shlex
import time
import zipfile

import pandas as pd
import pytest

import usvnet
from usvnet.store.run_store import RunStore
from usvnet.store.steps import CLUSTERS, writing_step
from usvnet.web import correcting
from usvnet.web.tables import as_columns, columns_json

from commands import usvnet_command
from signals import call_train, hiss, save

API = "/api/runs/main"
TILE = f"{API}/tile?file=a.wav&channel=1&level=2&index=0"


def call_ids(client, file="a.wav"):
    return client.get(f"{API}/calls", params={"file": file}).json()["calls"]["call_id"]


def correct(client, revision=None, **correction):
    revision = client.get(API).json()["revision"] if revision is None else revision
    return client.post(
        f"{API}/corrections", json={"correction": correction, "revision": revision, "shown_file": "a.wav"}
    )


def test_the_table_on_screen_equals_the_export_after_corrections(connect, run):
    client = connect(run)
    ids = call_ids(client)
    correct(client, action="reject", ids=ids[:1])
    correct(client, action="move", id=ids[1], start_s=0.355, end_s=0.38)
    correct(client, action="add", file="a.wav", start_s=0.2, end_s=0.21)
    asked = {"file": "a.wav", "sort": "duration_ms", "descending": False, "offset": 0, "limit": 100}
    shown = pd.DataFrame(client.get(f"{API}/traits", params=asked).json()["calls"])
    assert list(shown.duration_ms[:2]) == [10, 25] and len(shown) == 8

    exported = pd.read_csv(io.BytesIO(client.get(f"{API}/download?format=calls").content), dtype=str, na_filter=False)
    exported = exported[exported.file == "a.wav"].drop(columns="file").set_index("call_id")
    as_text = shown.astype(object).where(shown.notna(), "").map(str).set_index("call_id")
    assert as_text.to_dict("index") == exported.to_dict("index")


def test_an_answer_holds_exactly_what_changed(connect, run):
    client = connect(run)
    ids = call_ids(client)
    split = correct(client, action="split", id=ids[0], at_s=0.12).json()
    assert split["removed"] == ids[:1] and split["n_calls"] == {"a.wav": 9}
    assert split["calls"]["end_s"][0] == split["calls"]["start_s"][1] == 0.12
    undone = correct(client, action="undo").json()
    assert undone["removed"] == sorted(split["calls"]["call_id"]) and undone["calls"]["call_id"] == ids[:1]
    across = correct(client, action="reject", ids=[ids[0], *call_ids(client, "day 2/b.wav")]).json()
    assert across["n_calls"] == {"a.wav": 7, "day 2/b.wav": 0}


def test_a_tab_that_is_behind_cannot_undo_what_another_did(connect, run):
    client = connect(run)
    ids = call_ids(client)
    seen = correct(client, action="accept", ids=ids[:1]).json()["history"]["revision"]
    correct(client, action="reject", ids=ids[1:2])
    refusal = correct(client, seen, action="undo")
    assert refusal.status_code == 409 and "another tab" in refusal.text
    assert len(usvnet.open_run(run).calls) == 11


@pytest.mark.parametrize("correction", [{"action": "open_run"}, {"action": "split", "id": "c", "at_s": "soon"}])
def test_only_corrections_can_be_asked_for(connect, run, correction):
    assert correct(connect(run), **correction).status_code == 400


def test_moved_or_replaced_audio_is_explained_and_calls_can_still_be_judged(connect, run):
    client = connect(run)
    tile = client.get(TILE).content
    moved = (run.parent / "audio").rename(run.parent / "archive")
    assert "--audio" in client.get(TILE).text
    assert correct(client, action="reject", ids=call_ids(client)[:1]).status_code == 200

    client = connect(run, audio=moved)
    assert client.get(TILE).content == tile
    save(moved / "a.wav", call_train(2, seed=5)[0])
    assert "is not the file that was analysed" in client.get(TILE).text


def test_a_run_that_is_resumed_meanwhile_is_followed_and_its_wide_tiles_get_finished(connect, run):
    client = connect(run)
    save(run.parent / "audio" / "new.wav", hiss(9, rate=96_000), 96_000)
    usvnet.detect(run.parent / "audio", run, progress=False)
    assert client.get(API).json()["files"]["n_calls"] == [8, 4, None, 0]
    wide = f"{API}/tile?file=new.wav&channel=1&level=8&index=0"
    assert client.get(wide).headers["X-Done"] == "0.0"
    while client.get(wide).headers["X-Done"] != "1.0":
        time.sleep(0.05)


def test_the_map_follows_corrections_and_says_that_it_is_outdated(connect, mapped_run):
    client = connect(mapped_run)
    ids = call_ids(client)
    assert client.get(f"{API}/notices").json() == []
    correct(client, action="merge", ids=ids[:2])
    shown = client.get(f"{API}/map").json()
    assert (len(shown["calls"]["x"]), shown["n_unplaced"], shown["is_outdated"]) == (10, 1, True)
    (notice,) = client.get(f"{API}/notices").json()
    assert "`cluster` are outdated" in notice


def test_the_map_is_made_by_the_real_command_from_the_corrected_calls(connect, run):
    client = connect(run)
    correct(client, action="merge", ids=call_ids(client)[:2])
    client.post(f"{API}/map")
    while (shown := client.get(f"{API}/map").json())["is_working"]:
        time.sleep(0.2)
    assert (shown["problem"], shown["n_unplaced"], shown["is_outdated"]) == ("", 0, False)
    assert shown["calls"]["call_id"] == list(usvnet.open_run(run).calls.call_id)
    assert len(set(shown["calls"]["x"])) == 11


def test_making_the_map_keeps_clusters_that_exist_and_shows_why_it_failed(connect, run, tmp_path, monkeypatch):
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\nshift 3\necho "Error: $*" >&2\nexit 1\n')
    python.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(python))
    client = connect(run)

    def problem():
        client.post(f"{API}/map")
        while (shown := client.get(f"{API}/map").json())["is_working"]:
            time.sleep(0.02)
        return shown["problem"].removeprefix("The map could not be made. ")

    assert problem() == f"cluster {run}"
    places = pd.DataFrame(columns=["call_id", "cluster", "x", "y"])
    with writing_step(RunStore(run), "cluster", {CLUSTERS: places}, {"n_clusters": 2}):
        pass
    assert problem() == f"cluster {run} --repertoire {run}"


def test_a_download_carries_the_warnings_of_the_export(connect, run):
    client = connect(run)
    correct(client, action="relabel", ids=call_ids(client)[:1], label="+step")
    as_csv, as_excel = (
        client.get(f"{API}/download?format={name}").headers["X-Cautions"] for name in ("calls", "excel")
    )
    assert "like a formula" in as_csv and "like a formula" not in as_excel
    assert "1 recording(s) failed" in as_excel


def test_labels_come_as_one_file_for_each_analysed_recording(connect, run, scratch):
    archive = zipfile.ZipFile(io.BytesIO(connect(run).get(f"{API}/download?format=audacity").content))
    lines = {name: len(archive.read(name).splitlines()) for name in archive.namelist()}
    assert set(lines) == {"usvnet-audacity/a.txt", "usvnet-audacity/day 2/b.txt"}
    assert lines["usvnet-audacity/a.txt"] == 2 * lines["usvnet-audacity/day 2/b.txt"] > 0
    assert list(scratch.iterdir()) == []


def test_the_summary_gets_the_checks_verdict_until_a_correction_outdates_it(connect, run):
    client = connect(run)
    assert client.get(f"{API}/check?file=a.wav").json() is None
    assert client.get(f"{API}/check/picture").status_code == 404
    table = usvnet.check(run, sample=1)
    check = client.get(f"{API}/check?file=a.wav").json()
    assert (check["headline"].startswith("Passed"), check["recording"]["limit_dbfs"]) == (True, table.limit_dbfs[0])
    assert client.get(f"{API}/check?file=day 2/b.wav").json()["recording"]["verdict"] == "not sampled"
    assert client.get(f"{API}/check/picture").content.startswith(b"\x89PNG")
    correct(client, action="reject", ids=call_ids(client)[:1])
    assert "outdated" in client.get(f"{API}/check?file=a.wav").json()["outdated"]


def test_a_rule_is_previewed_then_made_with_one_undo_and_its_command_repeats_it(connect, run, monkeypatch):
    monkeypatch.setattr(correcting, "_MOST_CALLS_ANSWERED", 3)
    client = connect(run)
    ids = call_ids(client)
    correct(client, action="accept", ids=ids[:1])
    rule = {"duration_under_ms": 60.5, "files": ["a.wav", "day 2/b.wav"]}
    preview = client.post(f"{API}/rule", json=rule).json()
    assert (preview["n_calls"], preview["n_spared"], preview["counts"]["n_rejected"]) == (12, 1, [7, 4])
    assert len(preview["examples"]["call_id"]) == 11 and client.get(API).json()["revision"] == 1

    answer = correct(client, action="reject_by_rule", **rule).json()
    assert answer["n_calls"] == {"a.wav": 1, "day 2/b.wav": 0} and answer["command"] == preview["command"]
    assert answer["is_partial"] and answer["calls"]["call_id"] == ids[1:]
    assert set(answer["calls"]["rule"]) == {"a duration under 60.5 ms"}
    assert correct(client, action="undo").json()["n_calls"] == {"a.wav": 8, "day 2/b.wav": 4}
    assert usvnet_command(*shlex.split(answer["command"])[1:]).status == 0
    assert client.get(API).json()["files"]["n_rejected_by_rule"] == [7, 4, None]


def test_a_long_table_is_written_as_the_json_of_a_short_one():
    table = pd.DataFrame(
        {
            "call_id": ["c-1", "c-2", "c-3"],
            "label": ['<b>"ü"\\\n', None, ""],
            "x": [1e-7, float("nan"), float("inf")],
            "cluster": pd.array([1, None, -1], "Int64"),
            "is_jump": [True, False, True],
        }
    )
    for own in (table, table.assign(call_id=['"', "\\", "é"]), table[:0]):
        assert json.loads(columns_json(own)) == as_columns(own)
