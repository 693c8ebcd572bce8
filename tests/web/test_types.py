"""Types in the app. The calls are sweeps of known direction, so their right types are known too."""

import io
import shutil
from pathlib import Path

import pandas as pd
import psutil
import pytest

import usvnet
from usvnet.repertoire.call_types import traces
from usvnet.web import type_worker
from usvnet.web.access import Access

API = "/api/runs/main"
STORED_TYPES = Path(__file__).parents[1] / "stored" / "types-1.pt"
RISING, FALLING = slice(0, 12, 2), slice(1, 12, 2)


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(type_worker, "_PAUSE_S", 0.01)


def settle(client):
    client.app.state.served.type_worker.wait(600)
    return client.get(f"{API}/types").json()


def predict(client, scheme=None):
    assert client.post(f"{API}/types", json={"scheme": scheme}).status_code == 200
    return settle(client)


def calls_of(client):
    return pd.DataFrame(client.get(f"{API}/calls?file=sweeps.wav").json()["calls"])


def correct(client, **correction):
    asked = {"correction": correction, "revision": client.get(API).json()["revision"], "shown_file": None}
    answer = client.post(f"{API}/corrections", json=asked)
    assert answer.status_code == 200, answer.text
    settle(client)


def label_two_of_each(client):
    ids = calls_of(client).call_id
    correct(client, action="relabel", ids=list(ids[RISING][:2]), label="rise")
    correct(client, action="relabel", ids=list(ids[FALLING][:2]), label="fall")
    return ids


def gallery(client, name, offset=0):
    page = client.get(f"{API}/types/calls", params={"type": name, "offset": offset, "limit": 50}).json()
    return pd.DataFrame(page["calls"])


def test_a_few_labels_type_the_rest_as_the_commands_would(connect, sweeps_run, tmp_path):
    client = connect(sweeps_run)
    assert "no label that names a type" in predict(client)["problem"]
    label_two_of_each(client)
    status = predict(client)
    assert (status["problem"], status["names"], status["n_labels"]) == ("", ["fall", "rise"], 4)
    assert list(calls_of(client)["type"][:12]) == ["rise", "fall"] * 6

    copy = shutil.copytree(sweeps_run.parent, tmp_path / "copy") / "run"
    usvnet.train_types(copy, tmp_path / "lab.pt", progress=False)
    expected = usvnet.open_run(sweeps_run).types
    for checkpoint in (tmp_path / "lab.pt", sweeps_run / "app-types.pt"):
        usvnet.classify(copy, checkpoint=checkpoint, gallery=False, progress=False)
        pd.testing.assert_frame_equal(usvnet.open_run(copy).types, expected)


def test_later_labels_are_learned_unasked_and_an_undo_takes_that_back(connect, sweeps_run, monkeypatch):
    client = connect(sweeps_run)
    ids = label_two_of_each(client)
    predict(client)
    before = calls_of(client)
    correct(client, action="relabel", ids=[ids[12]], label="odd")
    assert settle(client)["names"] == ["fall", "odd", "rise"]
    correct(client, action="undo")
    pd.testing.assert_frame_equal(calls_of(client), before)

    monkeypatch.setattr(type_worker, "MOST_CALLS_UNASKED", 5)
    correct(client, action="relabel", ids=[ids[12]], label="odd")
    assert settle(client)["names"] == ["fall", "rise"] and calls_of(client)["type"][12] == "odd"
    assert client.get(f"{API}/types/counts").json()["has_new_labels"]


def test_a_label_beats_the_scheme_keeps_the_shape_and_is_undone(connect, sweeps_run):
    client = connect(sweeps_run)
    predict(client, "vocalmat")
    before = calls_of(client)
    assert list(before["type"][:12]) == ["up_fm", "down_fm"] * 6
    correct(client, action="relabel", ids=[before.call_id[0]], label="flat", keep_shape=True)
    predict(client, "vocalmat")
    first = calls_of(client).iloc[0]
    assert (first["type"], first.type_source, first["shape"]) == ("flat", "label", "upward")
    assert usvnet.open_run(sweeps_run).types["type"][0] == "flat"
    correct(client, action="undo")
    pd.testing.assert_frame_equal(calls_of(client), before)


def test_the_gallery_has_the_least_sure_first_and_the_labelled_last(connect, sweeps_run):
    client = connect(sweeps_run)
    assert len(gallery(client, "")) == 13
    ids = label_two_of_each(client)
    correct(client, action="reject", ids=[ids[10], ids[12]])
    predict(client)
    rising = gallery(client, "rise")
    assert set(rising.call_id) == set(ids[RISING][:5]) and list(rising.type_source) == ["model"] * 3 + ["label"] * 2
    assert rising.type_probability.is_monotonic_increasing and rising.type_probability[:3].nunique() > 1
    assert list(gallery(client, "rise", 3).call_id) == list(rising.call_id[3:])
    counts = client.get(f"{API}/types/counts").json()["counts"]
    assert (counts["type"], counts["n_calls"], counts["n_labelled"]) == (["fall", "rise"], [6, 5], [2, 2])


def test_the_type_follows_a_new_band_and_its_undo(connect, sweeps_run):
    predict(connect(sweeps_run), "vocalmat")
    client = connect(sweeps_run)
    before = calls_of(client)
    assert before["type"][12] == "step_up"
    correct(client, action="set_band", id=before.call_id[12], low_freq_hz=50_000, high_freq_hz=70_000)
    after = calls_of(client)
    assert (after["type"][12], after.band_hz[12]) == ("flat", [50_000, 70_000])
    pd.testing.assert_series_equal(after.type_probability[:12], before.type_probability[:12])
    assert pd.read_csv(io.BytesIO(client.get(f"{API}/download?format=calls").content))["type"][12] == "flat"
    assert client.get(f"{API}/notices").json() == []
    correct(client, action="undo")
    pd.testing.assert_frame_equal(calls_of(client), before)


def test_an_edited_call_says_so_if_its_model_is_elsewhere(connect, sweeps_run, tmp_path):
    client = connect(sweeps_run)
    ids = label_two_of_each(client)
    usvnet.train_types(sweeps_run, tmp_path / "lab.pt", progress=False)
    usvnet.classify(sweeps_run, checkpoint=tmp_path / "lab.pt", gallery=False, progress=False)
    correct(client, action="move", id=ids[4], start_s=0.905, end_s=0.935)
    assert list(calls_of(client)["type"][4:6]) == ["", "fall"]
    assert "1 added or edited call(s) have no predicted type" in client.get(f"{API}/notices").json()[0]

    shutil.copy(tmp_path / "lab.pt", sweeps_run)
    correct(client, action="accept", ids=[ids[4]])
    assert calls_of(client)["type"][4] == "rise"


def test_damaged_types_and_an_unknown_scheme_are_explained_and_the_review_goes_on(connect, sweeps_run):
    client = connect(sweeps_run)
    assert "no scheme 'other'" in predict(client, "other")["problem"]
    predict(client, "wright")
    (sweeps_run / "types.csv").write_text("a;b\n1;2\n")
    assert "types.csv: missing, damaged" in settle(client)["problem"] and len(calls_of(client)) == 13
    assert predict(client, "wright")["problem"] == "" and calls_of(client)["type"][0] == "upward_ramp"


def test_the_routes_of_types_are_guarded(connect, sweeps_run):
    elsewhere = {"Origin": "http://other.example"}
    assert connect(sweeps_run).post(f"{API}/types", json={"scheme": "wright"}, headers=elsewhere).status_code == 403
    client = connect(sweeps_run, Access("127.0.0.1", "a-token-of-some-length"))
    for path in ("", "/counts", "/calls?type=&offset=0&limit=1"):
        assert client.get(f"{API}/types{path}").status_code == 401
    assert client.post(f"{API}/types/prepare", json={}).status_code == 401
    assert not (sweeps_run / "types.csv").exists()


def test_a_large_run_is_typed_by_a_process_that_ends_with_the_server(connect, sweeps_run, monkeypatch):
    monkeypatch.setattr(type_worker, "MOST_CALLS_UNASKED", 5)
    earlier, client = set(psutil.Process().children()), connect(sweeps_run)
    assert "no scheme 'other'" in predict(client, "other")["problem"]
    assert predict(client, "vocalmat")["problem"] == ""
    assert list(calls_of(client)["type"][:12]) == ["up_fm", "down_fm"] * 6
    (process,) = set(psutil.Process().children()) - earlier
    client.app.state.served.close()
    assert not process.is_running()


def test_types_do_not_depend_on_how_many_calls_are_read_at_once(sweeps_run, monkeypatch):
    whole = usvnet.classify(sweeps_run, checkpoint=STORED_TYPES, gallery=False)
    monkeypatch.setattr(traces, "_CALLS_READ_AT_ONCE", 5)
    pd.testing.assert_frame_equal(usvnet.classify(sweeps_run, checkpoint=STORED_TYPES, gallery=False), whole)
