import crowsetta
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.errors import InputError, UsageError
from usvnet.formats.annotations import read_annotations
from usvnet.formats.excel import write_excel
from usvnet.formats.export import write_audacity, write_lmt, write_raven

WRITERS = {
    "raven": write_raven,
    "audacity": write_audacity,
    "lmt": lambda calls, path: write_lmt(calls, path, "a.wav"),
    "excel": lambda calls, path: write_excel({"calls": calls, "bursts": calls.head(1)}, path),
}
# What each position of the toolbox's result file holds.
LMT_COLUMNS = (
    "number n_points start_ms duration_ms freq_range_hz start_freq_hz end_freq_hz mean_freq_hz freq_tv_hz "
    "mean_freq_tv_hz linearity_index lmt_mean_power n_modulations n_harmonic_points n_jumps is_modulated is_short "
    "is_upward is_downward is_jump has_harmonic min_freq_hz max_freq_hz lmt_peak_power peak_freq_hz lmt_min_power "
    "bad_repeat"
)


@pytest.fixture
def calls():
    """An ordinary call, a perfectly flat one, and one without a contour."""
    return pd.DataFrame(
        {
            "call_id": ["a", "b", "c"],
            "file": "a.wav",
            "channel": [1, 2, 1],
            "start_s": [0.00001, 1.5, 2.0],
            "end_s": [0.25, 1.625, 3.0],
            "min_freq_hz": [50_000, 60_000, np.nan],
            "max_freq_hz": [70_000, 60_000, np.nan],
            "n_jumps": [2, 0, np.nan],
            "mean_power_db": -40.0,
            "shape": ["up\tward", "flat", None],
        }
    )


@pytest.mark.parametrize(("name", "reader"), [("raven", "Raven"), ("audacity", "AudBBox")])
def test_crowsetta_reads_our_boxes(calls, tmp_path, name, reader):
    WRITERS[name](calls, tmp_path / "out.txt")
    boxes = getattr(crowsetta.formats.bbox, reader).from_file(tmp_path / "out.txt").to_bbox()
    assert [(box.onset, box.offset, box.low_freq, box.high_freq, box.label) for box in boxes] == [
        (0.00001, 0.25, 50_000, 70_000, "up ward"),
        (1.5, 1.625, 59_999.5, 60_000.5, "flat"),
        (2.0, 3.0, 0, 150_000, "call"),
    ]


def test_crowsetta_reads_audacity_labels_without_frequencies(calls, tmp_path):
    write_audacity(calls.assign(min_freq_hz=np.nan), tmp_path / "out.txt")
    assert crowsetta.formats.seq.AudSeq.from_file(tmp_path / "out.txt").end_times.tolist() == [0.25, 1.625, 3.0]


def test_imported_labels_and_boxes_win_over_measured_ones(calls, tmp_path):
    write_raven(calls.assign(label=["trill", "", "x"], low_freq_hz=1e4, high_freq_hz=9e4), tmp_path / "out.txt")
    table = pd.read_csv(tmp_path / "out.txt", sep="\t")
    assert table["Annotation"].tolist() == ["trill", "call", "x"]
    assert table["High Freq (Hz)"].tolist() == [9e4] * 3
    assert table["Channel"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("name", WRITERS)
@given(spans=st.lists(st.tuples(st.floats(0, 3e5).map(lambda s: s * (s > 1e-9)), st.floats(1e-4, 4)), max_size=4))
def test_times_survive_export_and_import_exactly(tmp_path_factory, name, spans):
    times = sorted([start, start + length] for start, length in spans)
    path = tmp_path_factory.getbasetemp() / f"{name}.tmp"
    WRITERS[name](pd.DataFrame(times, columns=["start_s", "end_s"]), path)
    assert read_annotations(path).calls[["start_s", "end_s"]].to_numpy().tolist() == times


@pytest.mark.parametrize("name", ["rec_2_300k.wav", "rec_7_300k.wav"])
def test_lmt_result_file_is_reproduced_byte_for_byte(data, tmp_path, name):
    original = data / "lmt-expected" / f"{name}.txt"
    columns = LMT_COLUMNS.split()
    traits = pd.read_csv(original, sep=";", skiprows=3, names=columns, index_col=False, converters={10: float})
    write_lmt(traits.join(read_annotations(original).calls[["start_s", "end_s"]]), tmp_path / "out.txt", name)
    assert (tmp_path / "out.txt").read_bytes() == original.read_bytes()


def test_lmt_without_its_powers_or_a_contour(calls, tmp_path):
    write_lmt(calls, tmp_path / "out.txt", "a.wav")
    rows = [line.split(";") for line in (tmp_path / "out.txt").read_text().splitlines()[3:6]]
    assert [rows[0][i] for i in (11, 23, 25)] == ["NaN"] * 3
    assert [row[14] for row in rows] == ["2", "0", "0"]


def test_lmt_without_calls_has_no_header(calls, tmp_path):
    write_lmt(calls.head(0), tmp_path / "out.txt", "a.wav")
    assert (tmp_path / "out.txt").read_bytes() == b"Exp:;a.wav\r\n\r\n\r\n\r\n"


@pytest.mark.parametrize("name", ["raven", "audacity", "lmt"])
def test_two_recordings_are_refused(calls, tmp_path, name):
    with pytest.raises(UsageError, match="one recording"):
        WRITERS[name](calls.assign(file=["a.wav", "b.wav", "b.wav"]), tmp_path / "out.txt")


def test_excel_text_stays_text(tmp_path):
    texts = ["=1+1", "+1", "-1", "@home", "#N/A", "007"]
    write_excel({"calls": pd.DataFrame({"=name": texts})}, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["calls"]["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ["=name", *texts]]


def test_excel_gives_back_any_text_number_and_time(tmp_path):
    rng = np.random.default_rng(0)
    pieces = ["<r>", "</c>", "&amp;", "&", " ", '"', "\n", "=", "é", "鼠", "]]>", "x"]
    frame = pd.DataFrame({f"n{power}": rng.normal(size=50) * 10.0**power for power in range(-15, 15)})
    frame["<text> & more"] = ["".join(rng.choice(pieces, 3)) for _ in frame.index]
    frame["time"] = pd.Timestamp("2024-01-02") + pd.to_timedelta(rng.integers(10**7, size=50), "s")
    write_excel({"empty": frame.head(0), "all": frame}, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert list(book["empty"].values) == [tuple(frame)]
    assert list(book["all"].values) == [tuple(frame), *frame.itertuples(False, None)]
    assert [cell.quotePrefix for cell in book["all"]["AE"][1:]] == [text[0] == "=" for text in frame.iloc[:, 30]]


def test_excel_values_keep_their_kind(tmp_path):
    values = [0.1 + 0.2, 3, True, np.nan, -np.inf, "bell\x07", pd.Timestamp("2024-01-02 03:04Z")]
    frame = pd.DataFrame([values], columns=list("abcdefg")).astype({"b": "Int64", "c": "boolean"})
    write_excel({"calls": frame}, tmp_path / "out.xlsx")
    row = list(openpyxl.load_workbook(tmp_path / "out.xlsx")["calls"].values)[1]
    assert row == (0.30000000000000004, 3, True, None, "-inf", "bell\ufffd", "2024-01-02 03:04:00+00:00")


@pytest.mark.parametrize("column", [np.zeros(1_048_576), ["x" * 32_768]], ids=["rows", "text"])
def test_more_than_excel_holds_is_refused(tmp_path, column):
    with pytest.raises(InputError, match="Export as Parquet"):
        write_excel({"calls": pd.DataFrame({"a": column})}, tmp_path / "out.xlsx")
    assert not (tmp_path / "out.xlsx").exists()
