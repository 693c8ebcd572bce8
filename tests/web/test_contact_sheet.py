"""The routes of the contact sheet, blind mode and the timeline. Orders are checked against plain pandas."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import usvnet
from usvnet.web.blind import BLIND_FILE, with_codes
from usvnet.web.contact_sheet import limits, paging
from usvnet.web.contact_sheet.thumbnails import COLUMNS, FLOOR_BYTE, NO_SOUND, ROWS, thumbnail

from signals import save

API = "/api/runs/main"


def page(client, **asked):
    response = client.post(f"{API}/sheet", json=asked)
    assert response.status_code == 200, response.text
    return response.json()


def ids(client, **asked):
    return page(client, **asked)["calls"]["call_id"]


def correct(client, action, **details):
    asked = {"correction": {"action": action, **details}, "revision": client.get(API).json()["revision"]}
    assert client.post(f"{API}/corrections", json=asked | {"shown_file": None}).status_code == 200


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0.5, 0.9, 1.0, np.nan]), max_size=30), st.integers(1, 7), st.booleans(), st.randoms())
def test_paging_shows_every_call_once_while_calls_leave_the_order(scores, limit, descending, random):
    calls, order = pd.DataFrame({"score": scores}, dtype=float), paging.SheetOrder(descending=descending)
    keys = paging.sort_keys(calls, np.arange(len(calls), dtype=np.uint64), order, {})
    left, seen, position = np.arange(len(calls)), [], paging.PagePosition(limit=limit)
    while len(seen) < len(calls):
        rows = left[paging.find_page(keys[left], position).rows]
        seen += rows.tolist()
        left = np.setdiff1d(left, [row for row in rows if random.random() < 0.5])
        position = paging.PagePosition(after=(keys[rows[-1]].real, keys[rows[-1]].imag), limit=limit)
    assert sorted(seen) == list(range(len(calls)))
    np.testing.assert_array_equal(calls.score.to_numpy()[seen], calls.score.sort_values(ascending=not descending))


def test_filters_and_orders(connect, mapped_run):
    client, calls = connect(mapped_run), usvnet.open_run(mapped_run).calls
    in_time, all_ids = {"sort": "time"}, calls.call_id.tolist()
    assert ids(client, order=in_time) == all_ids
    highest = page(client, order={"sort": "mean_freq_hz", "descending": True})["calls"]["mean_freq_hz"]
    assert highest == sorted(calls.mean_freq_hz, reverse=True)
    shuffles = [ids(client, order={"sort": "shuffled", "seed": seed}) for seed in (0, 0, 1)]
    assert shuffles[0] == shuffles[1] != shuffles[2] != all_ids and sorted(shuffles[2]) == sorted(all_ids)

    correct(client, "reject", ids=all_ids[:2])
    correct(client, "accept", ids=[all_ids[2], all_ids[9]])
    correct(client, "relabel", ids=all_ids[7:9], label="trill")
    # The calls' middles are at 0.12, 0.37, 0.62 s and so on, and the one from 0.85 s starts in the first window.
    windows = [{"file": "a.wav", "start_s": 0.61, "end_s": 0.86}, {"file": "a.wav", "start_s": 1.8}]
    for filters, expected in [
        ({"review": "rejected"}, [0, 1]),
        ({"review": "accepted"}, [2, 9]),
        ({"review": "unreviewed", "cluster": 1}, [8, 10, 11]),
        ({"label": "trill"}, [7, 8]),
        ({"type": "trill"}, [7, 8]),
        ({"label": "", "recordings": [{"file": "day 2/b.wav"}]}, [9, 10, 11]),
        ({"recordings": windows}, [2, 7]),
        ({"recordings": [{"file": "empty.wav", "end_s": 1}]}, []),
        ({"recordings": []}, []),
        (
            {"review": "all", "ranges": {"mean_freq_hz": [highest[0], None]}},
            calls.index[calls.mean_freq_hz == highest[0]],
        ),
    ]:
        assert ids(client, filters=filters, order=in_time) == [all_ids[row] for row in expected], filters
    assert page(client)["tallies"] == {"kept": 10, "unreviewed": 8, "accepted": 2, "rejected": 2, "all": 12}
    assert ids(client, order=in_time, showing=all_ids[5:7], limit=3) == all_ids[5:8]
    third = page(client, order=in_time, offset=6, limit=3)
    assert ids(client, order=in_time, before=third["first"], limit=3) == all_ids[5:8]
    assert client.post(f"{API}/sheet", json={"order": {"sort": "file"}}).status_code == 400


@pytest.mark.parametrize(("rate_hz", "span_s"), [(250_000, 0.1), (192_000, 0.1), (500_000, 3)])
def test_a_thumbnail_has_a_call_at_its_time_and_frequency_at_any_rate(tmp_path, rate_hz, span_s):
    time_s = np.arange(rate_hz) / rate_hz
    samples = np.random.default_rng(0).normal(0, 0.002, rate_hz)
    samples += 0.03 * np.sin(2 * np.pi * 70_000 * time_s) * (np.abs(time_s - 0.03) < 0.003)
    audio = usvnet.open_audio(save(tmp_path / "tone.wav", samples, rate_hz))
    picture = thumbnail(audio, 1, -0.02, span_s, (20_000, 120_000))
    middles_khz, middles_s = (
        120 - (np.arange(ROWS) + 0.5) * 100 / ROWS,
        (np.arange(COLUMNS) + 0.5) / COLUMNS * span_s - 0.02,
    )
    is_recorded = picture != NO_SOUND
    np.testing.assert_array_equal(is_recorded.any(axis=0), (middles_s >= 0) & (middles_s <= 1))
    assert middles_khz[is_recorded.any(axis=1)].max() == pytest.approx(min(rate_hz / 2000, 120), abs=1)
    rows, columns = np.nonzero(is_recorded & (picture > FLOOR_BYTE + 50))
    assert middles_khz[rows].mean() == pytest.approx(70, abs=0.6)
    assert middles_s[columns].mean() == pytest.approx(0.03, abs=span_s / COLUMNS)


def test_a_damaged_map_only_takes_the_clusters_from_the_filters(connect, mapped_run):
    assert connect(mapped_run).get(f"{API}/sheet/choices").json() == {"span_s": 0.05, "clusters": [[0, ""], [1, ""]]}
    (mapped_run / "clusters.csv").write_text("not,a\ntable")
    assert connect(mapped_run).get(f"{API}/sheet/choices").json() == {"span_s": 0.05, "clusters": []}


def test_a_missing_recording_blanks_only_its_own_pictures(connect, run):
    (run.parent / "audio" / "a.wav").unlink()
    pieces = [
        {"file": file, "channel": 1, "start_s": 0.05} for file in ("a.wav", "day 2/b.wav", "../audio/day 2/b.wav")
    ]
    answer = connect(run).post(
        f"{API}/sheet/pictures", json={"pieces": pieces, "span_s": 0.1, "low_hz": 0, "high_hz": 1e5}
    )
    pictures = np.frombuffer(answer.content, np.uint8).reshape(3, -1)
    assert list((pictures == NO_SOUND).mean(axis=1)) == [1, 0, 1]


@pytest.mark.parametrize("keyword", ["freq_under_hz", "freq_over_hz"])
def test_the_calls_shown_beside_a_limit_are_those_that_the_rule_takes_and_leaves(connect, sweeps_run, keyword):
    client, calls = connect(sweeps_run), usvnet.open_run(sweeps_run).calls.sort_values("mean_freq_hz")
    correct(client, "accept", ids=calls.call_id.iloc[[1, -2]].tolist())
    correct(client, "relabel", ids=calls.call_id.iloc[[2, -3]].tolist(), label="trill")
    limit = calls.mean_freq_hz.iloc[6]
    near = client.post(f"{API}/sheet/limit", json={"keyword": keyword, "limit": limit}).json()
    assert sum(near["histogram"]["counts"]) == 13 and near["staying"]["mean_freq_hz"][0] == limit
    correct(client, "reject_by_rule", **{keyword: limit})
    gone = set(calls.call_id) - set(usvnet.open_run(sweeps_run).calls.call_id)
    assert len(gone) == 4 and set(near["going"]["call_id"]) == gone


@pytest.mark.parametrize("values", [[], [1.0], [1.0] * 999 + [0.2], [5.0] * 999 + [9000.0], [*range(999), 1e6]])
def test_a_histogram_holds_every_value(values):
    histogram = limits.histogram(np.array(values, float))
    assert sum(histogram["counts"]) == len(values)
    assert not values or histogram["edges"][0] <= min(values) < histogram["edges"][-1]


def test_codes_outlast_a_restart_and_leaving_and_order_the_sheet(connect, run):
    shutil.copy(Path(__file__).parents[1] / "stored" / "blind-review-1.json", run / BLIND_FILE)
    client = connect(run)
    codes = client.get(f"{API}/blind").json()["codes"]
    assert codes == {"a.wav": 731, "day 2/b.wav": 204, "empty.wav": codes["empty.wav"]}
    assert page(client, order={"sort": "time"})["calls"]["file"] == ["day 2/b.wav"] * 4 + ["a.wav"] * 8
    client.post(f"{API}/blind", json={"is_blind": False})
    assert page(client, order={"sort": "time"})["calls"]["file"][0] == "a.wav"
    client.post(f"{API}/blind", json={"is_blind": True})
    assert connect(run).get(f"{API}/blind").json()["codes"] == codes


def test_codes_are_distinct_and_say_nothing_of_the_order_or_of_which_came_later():
    first = with_codes({}, [f"{number}.wav" for number in range(1000)])
    codes = with_codes(first, [f"{number}.wav" for number in range(2000)])
    assert first.items() <= codes.items() and len(set(codes.values())) == 2000
    # Six standard errors.
    assert abs(np.corrcoef(list(codes.values()), np.arange(2000))[0, 1]) < 6 / np.sqrt(2000)


@pytest.mark.parametrize(("content", "cause"), [("{", "damaged"), (json.dumps({"format_version": 2}), "newer")])
def test_a_blinding_that_cannot_be_read_shows_no_names(connect, run, content, cause):
    (run / BLIND_FILE).write_text(content)
    answer = connect(run).get("/runs/main")
    assert answer.status_code == 409 and cause in answer.text


def test_events_are_put_on_each_recordings_own_clock(connect, run, tmp_path):
    client = connect(run)
    assert not client.get(f"{API}/timeline", params={"file": "a.wav"}).json()["is_linked"]
    # b.wav starts at 100 s of a clock that runs 1% fast.
    (tmp_path / "sync.csv").write_text("file,audio_s,event_s\na.wav,0,10\nday 2/b.wav,0,100\nday 2/b.wav,1,101.01\n")
    rows = [("sniff", 9, 10.5, "m1", "m2"), ("rest", 50, 60, "m1", ""), ("follow", 100.505, 200, "m2", "m1")]
    events = pd.DataFrame(rows, columns=["event", "start_s", "end_s", "actor", "partner"])
    usvnet.link(run, events, sync=tmp_path / "sync.csv", shuffles=10, figures=False, progress=False)
    correct(client, "reject", ids=usvnet.open_run(run).calls.call_id[:1].tolist())
    first, second = (client.get(f"{API}/timeline", params={"file": file}).json() for file in ("a.wav", "day 2/b.wav"))
    assert first["bouts"] == {"event": ["sniff"], "start_s": [0], "end_s": [0.5], "actor": ["m1"], "partner": ["m2"]}
    assert first["calls"]["behaviour"] == ["sniff"] * 2 + ["none"] * 6
    assert second["bouts"]["start_s"] + second["bouts"]["end_s"] == pytest.approx([0.5, 1])
    assert second["calls"]["behaviour"] == ["none", "none", "follow", "follow"]


def test_the_packed_map_holds_what_the_plain_one_does(connect, mapped_run):
    client = connect(mapped_run)
    correct(client, "relabel", ids=usvnet.open_run(mapped_run).calls.call_id[:3].tolist(), label="é\u2028")
    head, _, body = client.get(f"{API}/map?packed=true").content.partition(b"\n")
    columns, plain = json.loads(head)["columns"], client.get(f"{API}/map").json()["calls"]
    assert json.loads(body[columns.pop("call_id")["offset"] :])["call_id"] == plain.pop("call_id")
    assert columns.keys() == plain.keys()
    for name, column in columns.items():
        array = np.frombuffer(body, column["type"], 12, column["offset"])
        values = [column["values"][number] for number in array] if "values" in column else array.tolist()
        assert values == pytest.approx(plain[name]) and (len(head) + 1 + column["offset"]) % array.itemsize == 0
