import json

import pandas as pd
import pytest

import usvnet
from usvnet.formats.glossary import CALL_MEANINGS
from usvnet.store import steps
from usvnet.store.joined import joined_calls
from usvnet.store.run_store import RunStore

from commands import usvnet_command
from linking import events_table, quick_link
from reviews import new_review
from signals import call_train, save
from studies.made_up import make_run

# Six calls of 40 ms, which start at 5, 15, ... 55 s.
IDS = [f"c0-{number}" for number in range(6)]
EVENTS = events_table(("sniff", 4, 15.01), ("Chase", 5.01, 6), ("=rear", 25.01, 26), ("NA", 35, 36))


def add_clusters(folder, repertoire="one"):
    table = pd.DataFrame({"call_id": IDS, "cluster": [1, 2, -1, 1, 2, 2], "name": ["trill", "", "", "trill", "", ""]})
    with steps.writing_step(RunStore(folder), "cluster", {steps.CLUSTERS: table[::-1]}, {"repertoire_id": repertoire}):
        return folder


def exported(runs, tmp_path):
    return pd.read_parquet(usvnet.export(runs, "parquet", tmp_path / "calls.parquet", overwrite=True)[0])


@pytest.fixture
def run(tmp_path):
    folder = add_clusters(make_run(tmp_path / "a", 6))
    callers = pd.DataFrame({"call_id": IDS, "caller": ["01", "2", "", "01", "2", "2"]})
    with steps.writing_step(RunStore(folder), "locate", {steps.LOCATIONS: callers}, {}):
        pass
    quick_link(folder, EVENTS, to_s=50)
    return folder


def test_each_call_has_what_the_later_steps_say_of_it(run, tmp_path, caplog):
    (path,) = usvnet.export(run, "csv", tmp_path / "calls.csv")
    calls = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert list(calls.cluster) == ["1", "2", "", "1", "2", "2"]
    assert list(calls.cluster_name) == ["trill", "", "", "trill", "", ""]
    assert list(calls.caller) == ["01", "2", "", "01", "2", "2"]
    # The second call touches `sniff`, but its middle is outside. The last lies after the analysed time.
    assert list(calls.behaviour) == ["Chase; sniff", "(none)", "=rear", "NA", "(none)", ""]
    assert list(calls.columns[:-4]) == list(usvnet.open_run(run).calls.columns)
    assert "begin like a formula" in caplog.text


def test_an_outdated_step_is_left_out_and_the_others_stay(run, tmp_path, caplog):
    record = run / "locate" / "step.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"calls_version": "earlier"}))
    assert list(exported(run, tmp_path).columns[-3:]) == ["cluster", "cluster_name", "behaviour"]
    assert "`caller` is left out" in caplog.text and "usvnet locate" in caplog.text


@pytest.mark.parametrize("change", [lambda lines: lines[:-1], lambda lines: [*lines[:-1], lines[1]], lambda _: ["x"]])
def test_a_step_table_that_was_edited_is_not_joined(tmp_path, change):
    path, warnings = add_clusters(make_run(tmp_path / "a", 6)) / steps.CLUSTERS, []
    path.write_text("\n".join(change(path.read_text().splitlines())))
    assert "cluster" not in joined_calls(RunStore(path.parent), warnings.append)
    assert "usvnet cluster" in warnings[0]


def test_several_runs_are_stacked(run, tmp_path, caplog):
    other, silent = add_clusters(make_run(tmp_path / "b", 6, failed=1)), make_run(tmp_path / "c", 0)
    result = usvnet_command("export", run, other, silent, run, "--format", "excel", "-o", tmp_path / "all.xlsx")
    assert result.status == 0
    sheets = pd.read_excel(tmp_path / "all.xlsx", None)
    assert list(sheets["calls"].run) == list("aaaaaabbbbbb")
    assert list(sheets["files"].run) == list("abbc") and set(sheets["bursts"].run) == set("ab")
    calls = exported([run, other, silent], tmp_path)
    assert list(calls.cluster.fillna(0)) == 2 * [1, 2, 0, 1, 2, 2] and calls.is_upward.dtype == bool
    assert calls.behaviour[6:].isna().all()
    assert "`behaviour` is empty for all the calls of 1 run(s)" in caplog.text
    assert f"failed in {other}" in caplog.text and "more than once, and so" not in caplog.text


def test_runs_that_do_not_match_are_not_pooled_silently(run, tmp_path, caplog):
    other = add_clusters(make_run(tmp_path / "copy" / "a", 6, settings={"preset": "rat"}), "another")
    calls = exported([run, other], tmp_path)
    assert "cluster" not in calls and "cluster_name" not in calls
    assert list(calls.run.unique()) == [f"{tmp_path.name}/a", "copy/a"]
    for words in ("one `usvnet cluster`", "preset was mouse, now rat", "such as 0.wav, are here more than once"):
        assert words in caplog.text


def test_recordings_of_one_name_in_two_runs_get_a_file_each(run, tmp_path):
    runs = [run, make_run(tmp_path / "b", 2)]
    written = usvnet.export(runs, "audacity", tmp_path / "out")
    assert written == [tmp_path / "out" / name / "0.txt" for name in "ab"]
    assert [path.read_text().count("\n") for path in written] == [12, 4]
    with pytest.raises(usvnet.UsageError, match="Give a folder"):
        usvnet.export(runs, "audacity", tmp_path / "one.txt")
    with pytest.raises(usvnet.UsageError, match="part of the run"):
        usvnet.export(runs, "csv", run / steps.CLUSTERS, overwrite=True)


def test_the_workbook_explains_every_column(run, tmp_path):
    quick_link(run, EVENTS.assign(actor="01", partner="2"), to_s=50)
    audio = save(tmp_path / "a.wav", call_train(3)[0])
    detected = usvnet.detect(audio, tmp_path / "lmt", method="lmt")
    new_review(detected.path).relabel(list(detected.calls.call_id[:1]), "mine")
    imported = usvnet.import_calls(detected.export("raven", tmp_path / "a.txt")[0], audio, tmp_path / "imported")
    usvnet.classify([imported, detected.path], gallery=False)
    sheets = pd.read_excel(usvnet.export([run, detected.path, imported], "excel", tmp_path / "a.xlsx")[0], None)
    meanings = sheets.pop("columns").set_index(["sheet", "column"]).meaning
    assert list(meanings.index) == [(name, column) for name, sheet in sheets.items() for column in sheet]
    assert list(meanings.index[meanings.isna()]) == []
    assert set(sheets["calls"]) == set(CALL_MEANINGS)
    assert "burst" in meanings["bursts", "duration_ms"] and "recording" in meanings["files", "n_calls"]
    assert "use `shape`" in meanings["calls", "is_upward"] and "`is_upward`" in meanings["calls", "shape"]
    assert sheets["calls"].query("label == 'mine'")["type"].tolist() == ["mine", "mine"]


def test_an_exported_table_imports_alike_with_behaviour_in_it(tmp_path):
    audio = save(tmp_path / "a.wav", call_train(3)[0])
    run = usvnet.detect(audio, tmp_path / "run", method="lmt")
    (before,) = run.export("csv", tmp_path / "before.csv")
    quick_link(run, events_table(("sniff", 0, 0.5)))
    (after,) = run.export("csv", tmp_path / "after.csv")
    one, other = (usvnet.import_calls(path, audio, tmp_path / path.stem).calls for path in (before, after))
    pd.testing.assert_frame_equal(one[["start_s", "end_s", "label"]], other[["start_s", "end_s", "label"]])


def test_a_call_in_several_events_has_a_role_for_each(run, tmp_path):
    events = events_table(("sniff", 4, 15.01), ("Chase", 5.01, 6), ("rear", 35, 36))
    quick_link(run, events.assign(actor=["01", "2", "2"], partner=["2", "01", ""]), to_s=50)
    calls = exported(run, tmp_path)
    assert (calls.behaviour[0], list(calls.role)) == ("Chase; sniff", ["partner; actor", "", "", "", "", ""])
