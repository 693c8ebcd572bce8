"""What a row of the sheet counts: its files on one clock, its channel, its window and its events."""

import shutil
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import usvnet
from usvnet.events import reading
from usvnet.pipeline import update
from usvnet.studies.cut_calls import cut_calls

from commands import usvnet_command
from reviews import new_review
from signals import RATE, alarm, mixed, save
from simulators.tracker import TrackerEvent, write_database
from studies.made_up import make_run, write_events
from studies.sheets import CALL_S, calls_at, preview, quiet_files, without_figures, write_sheet

STARTS_S = (0.3, 0.7, 0.97, 1.3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    audio, whole = folder / "audio", calls_at(2, *STARTS_S)
    save(audio / "whole.wav", whole)
    for names in (("dated/20250101_100000", "dated/20250101_100001"), ("plain/part9", "plain/part10")):
        save(audio / f"{names[0]}.wav", whole[:RATE])
        save(audio / f"{names[1]}.wav", whole[RATE:])
    save(audio / "gap/20250102_100000.wav", calls_at(1, seed=1))
    save(audio / "gap/20250102_100005.wav", calls_at(1, 0.5, seed=2))
    save(audio / "torn/20250103_100000.wav", calls_at(1, 0.5, seed=3))
    (audio / "torn/20250103_100001.wav").write_bytes(b"RIFF")
    # The first two cages call at the same moment and pitch, which one cage's two microphones would merge.
    cages = [calls_at(1, 0.2, seed=4), calls_at(1, 0.2, 0.6, seed=5), calls_at(1, seed=6), np.zeros(RATE)]
    save(audio / "cages.wav", np.column_stack(cages))
    save(audio / "halves.wav", calls_at(2, 0.2, 0.99, 1.5, seed=7))
    save(audio / "triggered/a.wav", calls_at(0.5, 0.2, seed=8))
    (audio / "never").mkdir()
    (audio / "broken.wav").write_bytes(b"")
    write_events(folder / "events.csv", ("sniff", 0.1, 0.5), ("rear", 0.4, 1.2))
    write_sheet(
        folder,
        "File,Animal,Channel,From (s),To (s),Listening time (min),Events,Offset (s)\n"
        "whole,whole\ndated,dated,,,,,events.csv,0.2\nplain/*.wav,plain\ngap,gap\ntorn,torn\n"
        "cages,cage 1,1\ncages,cage 2,2\ncages,cage 3,3\ncages,unplugged,4\n"
        "halves,early,,0,1\nhalves,late,,1,2\n"
        "triggered,triggered,,,,2\nnever,never,,,,2\nbroken,broken\nlost,lost\n,dead\n",
    )
    return folder


def _study(folder, **options):
    return without_figures(folder / "sheet.csv", folder / "out", audio=folder / "audio", bin_s=1, **options)


@pytest.fixture(scope="module")
def tables(folder):
    return {name: table.set_index("Animal") for name, table in _study(folder).tables.items() if "Animal" in table}


@pytest.mark.parametrize("animal", ["dated", "plain"])
def test_a_recording_in_parts_gives_what_the_whole_gives(tables, animal):
    whole, parts = tables["calls"].loc["whole"], tables["calls"].loc[animal]
    assert parts.time_s.tolist() == pytest.approx(STARTS_S, abs=0.002)
    assert parts.duration_ms.tolist() == pytest.approx([1000 * CALL_S] * 4, abs=3)
    for trait in ("start_freq_hz", "end_freq_hz", "mean_freq_hz"):
        assert parts[trait].tolist() == pytest.approx(whole[trait].tolist(), abs=400)
    assert (parts.joined_with != "").tolist() == [False, False, True, False]
    assert not parts.is_cut.any()
    assert parts.burst_id.nunique() == tables["recordings"].n_bursts[animal] == 1
    assert tables["time_bins"].n_calls[animal].tolist() == [3, 1]


def test_rows_of_consecutive_files_are_one_recording_but_not_across_a_gap(folder):
    names = ["20250101_100001", "20250101_100000", "20250102_100000", "20250102_100005"]
    rows = preview(folder, pd.DataFrame({"File": names, "Animal": ["a", "a", "b", "b"]})).tables["recordings"]
    assert sorted(zip(rows.Animal, rows.n_files, strict=True)) == [("a", 2), ("b", 1), ("b", 1)]


def test_a_gap_between_files_is_not_silence(tables):
    gap = tables["recordings"].loc["gap"]
    assert (gap.n_calls, gap.calls_per_min) == (1, 30)
    assert pd.isna(gap.latency_s)
    assert tables["calls"].time_s["gap"] == pytest.approx(5.5, abs=0.002)
    assert tables["time_bins"].n_calls["gap"].fillna(-1).tolist() == [0, -1, -1, -1, -1, 1]


def test_each_channel_is_a_cage_of_its_own(tables):
    assert tables["recordings"].n_calls[["cage 1", "cage 2", "cage 3"]].tolist() == [1, 2, 0]
    assert tables["calls"].channel[["cage 1", "cage 2"]].tolist() == [1, 2, 2]


def test_a_window_takes_the_calls_whose_middle_it_holds(tables):
    early, late = (tables["recordings"].loc[name] for name in ("early", "late"))
    assert (early.n_calls, early.calls_per_min, late.n_calls, late.calls_per_min) == (1, 60, 2, 120)
    assert (early.latency_s, late.latency_s) == pytest.approx((0.2, 0), abs=0.002)
    assert late.calling_s == pytest.approx(2 * CALL_S - 0.01, abs=0.004)


def test_silence_is_zero_and_a_failure_is_not(tables):
    rows = tables["recordings"]
    assert rows.status[["cage 3", "never", "torn", "broken", "lost", "dead"]].tolist() == [
        *("ok", "ok", "incomplete", "failed", "not found", "not recorded")
    ]
    assert rows.calls_per_min[["cage 3", "never", "torn", "triggered"]].tolist() == [0, 0, 60, 0.5]
    for table in (rows, tables["animals"]):
        assert (
            table.loc[["broken", "lost", "dead", "unplugged"], ["n_calls", "minutes", "calls_per_min"]]
            .isna()
            .all(axis=None)
        )
    assert rows.latency_s[["cage 3", "triggered"]].isna().all()


def test_calls_carry_their_own_rows_behaviour(tables):
    # With the offset, sniff lasts from 0.3 to 0.7 s of the audio and rear from 0.6 to 1.4 s.
    assert tables["calls"].behaviour["dated"].tolist() == ["sniff", "rear", "rear", "rear"]
    assert tables["calls"].behaviour["whole"].isna().all()
    row = tables["recordings"].loc["dated"]
    assert (row.calls_per_min_in_sniff, row.calls_per_min_in_rear, row.time_share_in_rear) == pytest.approx(
        (150, 225, 0.4)
    )
    assert pd.isna(tables["recordings"].n_calls_in_rear["whole"])


def test_a_correction_to_one_channel_counts_and_only_a_new_file_is_detected(folder, tables, tmp_path, monkeypatch):
    shutil.copytree(folder, moved := tmp_path / "moved")
    review = new_review(moved / "out" / "run")
    review.reject(review.calls("cages (channel 2).wav").call_id[:1])
    review.move(review.calls("cages (channel 2).wav").call_id.iloc[0], 0.6, 0.63)
    save(moved / "audio" / "lost.wav", calls_at(0.5, 0.1, seed=9))
    analysed, analyse = [], update._analyse
    monkeypatch.setattr(update, "_analyse", lambda jobs, *rest: analysed.extend(jobs) or analyse(jobs, *rest))
    after = _study(moved).tables
    # Files that failed are tried again.
    assert [job.name for job in analysed] == ["broken.wav", "lost.wav", "torn/20250103_100001.wav"]
    assert after["recordings"].set_index("Animal").n_calls[["cage 1", "cage 2", "lost"]].tolist() == [1, 1, 1]
    edited = after["calls"].set_index("Animal").loc["cage 2"]
    assert (edited.duration_ms, edited.mean_freq_hz) == pytest.approx((30, 63_000), rel=0.02)


def test_a_missing_or_failed_recording_gives_exit_status_1(folder):
    result = usvnet_command("study", folder / "sheet.csv", "-o", folder / "out", "--dry-run")
    assert result.status == 1
    assert "broken.wav (the file is empty" in result.err


def test_a_rats_22_and_50_khz_calls_are_counted_apart(tmp_path):
    save(tmp_path / "rat.wav", mixed(calls_at(2, 0.1, 0.3, khz=50), (0.8, alarm(0.6))))
    row = (
        without_figures({"File": ["rat"]}, tmp_path / "out", audio=tmp_path, preset="rat").tables["recordings"].iloc[0]
    )
    assert (row.n_calls_22khz, row.n_calls_50khz, row.calls_per_min_50khz) == (1, 2, 60)
    assert (row.duration_ms_22khz, row.duration_ms_50khz) == pytest.approx((600, 50), rel=0.05)


def test_clips_of_a_triggered_recorder_have_no_rate_without_a_listening_time(tmp_path):
    run = make_run(tmp_path / "run", n_calls=2, durations_s=(2, 3, 4, 5, 6))
    for sheet, rate in (({"File": ["*"]}, -1), ({"File": ["*"], "Duration (min)": [5]}, 2)):
        table = without_figures(sheet, tmp_path / "out", run=run).tables["recordings"]
        assert (table.n_calls[0], table.calls_per_min.fillna(-1)[0]) == (10, rate)


@pytest.mark.parametrize(
    "text",
    [
        "file,event,start_s,end_s\nb,sniff,10,50\na,sniff,0,20\n",
        "Observation id,Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
        "b,m,sniff,STATE,10,50\na,m,sniff,STATE,0,20\n",
        "Time_Relative_sf,Duration_sf,Observation,Behavior,Event_Type\n10,40,b,sniff,State start\n"
        "0,20,a,sniff,State start\n",
    ],
    ids=["plain", "boris", "observer"],
)
def test_a_file_of_many_observations_is_read_once_and_each_row_gets_its_own(tmp_path, text):
    run = make_run(tmp_path / "run", n_calls=6, durations_s=(60, 60))
    (events := tmp_path / "all.csv").write_text(text)
    sheet = {"File": ["0.wav", "1.wav"], "Events": events, "Observation": ["a", "b"]}
    with patch.object(reading, "read_tables", wraps=reading.read_tables) as read:
        recordings = without_figures(sheet, tmp_path / "out", run=run).tables["recordings"]
    assert (60 * recordings.minutes_in_sniff).round().tolist() == [20, 40]
    assert read.call_count == 1


def test_one_file_of_events_serves_every_row_that_it_names(tmp_path):
    run = make_run(tmp_path / "run", n_calls=6, durations_s=(60, 60, 60))
    (events := tmp_path / "all.csv").write_text("file,event,start_s,end_s\n0.wav,sniff,0,20\n1.wav,sniff,10,50\n")
    sheet = pd.DataFrame({"File": ["0.wav", "1.wav", "2.wav"], "Events": [events, events, None]})
    assert without_figures(sheet, tmp_path / "out", run=run).tables["recordings"].n_calls_in_sniff[:2].tolist() == [
        2,
        4,
    ]
    with pytest.raises(usvnet.InputError, match=r"none of these is 2\.wav"):
        without_figures(sheet.assign(Events=events), tmp_path / "out", run=run)
    events.write_text("file,event,start_s,end_s\n0.wav,sniff,0,20\n")
    with pytest.raises(usvnet.InputError, match=r"none of these is 1\.wav"):
        usvnet.study(sheet, tmp_path / "out", run=run, dry_run=True)
    events.write_text("file,event,start_s,end_s\n0.wav,sniff,0,20\n1.wav,Sniff,10,50\n")
    with pytest.raises(usvnet.UsageError, match=r"'sniff' .* and 'Sniff'"):
        usvnet.study(sheet, tmp_path / "out", run=run, dry_run=True)
    joined = without_figures(sheet, tmp_path / "out", run=run, spellings="same").tables["recordings"]
    assert joined.n_calls_in_sniff[:2].tolist() == [2, 4]
    events.write_text("event,start_s,end_s\nsniff,0,20\n")
    assert "got the very same events" in usvnet.study(sheet, tmp_path / "out", run=run, dry_run=True).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("File\nboth\n", "recorded at the same time"),
        ("File,Channel\nstereo,3\n", "has 2 channel.s., so there is no channel 3"),
        ("File,Channel\nstereo,1\nstereo,\n", "would count twice"),
        ("File,From,To\nstereo,0,1\nstereo,0.5,2\n", "would count twice"),
        ("File,Listening time\nstereo,1\n", "listening time is 1 s, but it has 2.0 s of audio"),
        ("File,To (s),Listening time\nstereo,1,60\n", "unknown where a time window lies"),
        ("File,To (s)\nstereo,1 min\n", "not a plain number"),
        ("File,Events\nstereo,gone.csv\n", "'gone.csv' is not there"),
        ("File,Events,Offset\nstereo,events.csv,100\n", "no event falls in the audio"),
    ],
)
def test_rows_that_contradict_their_audio_are_refused(tmp_path, text, message):
    quiet_files(tmp_path / "audio", "both/a/20250101_100000.wav", "both/b/20250101_100000.wav", duration_s=2)
    quiet_files(tmp_path / "audio", "stereo.wav", duration_s=2, channels=2)
    write_events(tmp_path / "events.csv", ("sniff", 0, 1))
    with pytest.raises(usvnet.UsvnetError, match=message):
        preview(tmp_path, text)


@given(st.lists(st.tuples(st.integers(2, 30), st.integers(1, 250)), min_size=1, max_size=12), st.integers(5, 100))
def test_joining_the_parts_gives_back_the_calls_however_the_files_were_cut(calls, file_length):
    edges = np.cumsum(calls).reshape(-1, 2)
    cuts = np.arange(file_length, edges.max(), file_length)
    inner = [[start, *cuts[(cuts > start) & (cuts < end)], end] for start, end in edges]
    start_s, end_s = (np.concatenate([own[side] for own in inner]) / 100 for side in (np.s_[:-1], np.s_[1:]))
    keep, flat = np.ones(len(start_s), bool), np.zeros(len(start_s))
    for parts in cut_calls(start_s, end_s, (flat, flat), cuts / 100, 0.01):
        end_s[parts[0]], keep[parts[1:]] = end_s[parts[-1]], False
    assert np.column_stack([start_s, end_s])[keep].tolist() == (edges / 100).tolist()


def test_two_animals_calling_across_a_cut_are_joined_by_pitch():
    start_s, end_s = np.array([0.9, 0.95, 1.0, 1.0]), np.array([1.0, 1.0, 1.02, 1.05])
    freqs_hz = np.array([50e3, 80e3, 79e3, 51e3])
    assert sorted(map(list, cut_calls(start_s, end_s, (freqs_hz, freqs_hz), [1.0], 0.01))) == [[0, 3], [1, 2]]


def test_a_triggered_session_with_its_start_has_a_latency_bins_and_a_window(tmp_path):
    # The session runs past midnight.
    for number, name in enumerate(("20250101_235950", "20250102_000020")):
        save(tmp_path / "cage" / f"{name}.wav", calls_at(0.5, 0.2, seed=number))
    sheet = {"File": ["cage", None], "Listening time (min)": 2, "Session start": "23:59:00", "From (s)": 30}
    tables = without_figures(sheet, tmp_path / "out", audio=tmp_path, bin_s=30).tables
    assert tables["recordings"].calls_per_min.tolist() == pytest.approx([2 / 1.5, 0])
    assert tables["recordings"].latency_s[0] == pytest.approx(20.2, abs=0.002)
    assert tables["time_bins"].n_calls.tolist() == [1, 1, 0, 0, 0, 0]


def test_a_trackers_database_places_triggered_files_and_tells_the_time_listened(tmp_path):
    # A file begins a second before the frame that notes it, so these calls are at 4.5 and 19.5 s of a minute.
    for number in (1, 2):
        save(tmp_path / "cage" / f"T000000{number}.wav", calls_at(1, 0.5, seed=number))
    triggers = [
        TrackerEvent("USV seq", frame, frame + 10, None, None, f"T000000{n}") for n, frame in ((1, 150), (2, 600))
    ]
    write_database(tmp_path / "lmt.sqlite", [TrackerEvent("Contact", 300, 899, 1, 2, ""), *triggers], 1800)
    sheet = {"File": ["cage"], "Events": [tmp_path / "lmt.sqlite"]}
    tables = without_figures(sheet, tmp_path / "out", audio=tmp_path).tables
    assert tables["calls"].time_s.tolist() == pytest.approx([4.5, 19.5], abs=0.002)
    assert tables["calls"].behaviour.tolist() == ["(none)", "Contact"]
    assert tables["recordings"][["calls_per_min", "calls_per_min_in_Contact"]].values[0] == pytest.approx([2, 3])
