"""However a table was saved, it gives the same calls or a message."""

import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from usvnet.errors import InputError
from usvnet.formats.annotations import read_annotations
from usvnet.formats.table import read_table

TIMES = [[0.058, 0.066], [1.046, 1.25]]


def times(path):
    return read_annotations(path).calls[["start_s", "end_s"]].to_numpy().tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "0.058,0.066\n1.046,1.25",
        '"0,058","0,066"\n"1,046","1,25"\n',
        '0.058,0.066\n"1,046",1.25\n',
        "0,058;0,066\r1,046;1,25\r",
        "0,058\t0,066\r\r\n1,046\t1,25\r\r\n",
        "5.8e-02 6.6e-02\n1.046e+00   1.25e+00\n",
        "sep=;\nSTART ; End\n0,058;0,066\n;\n1,046;1,25\n",
        'Mouse 12, day 3\n\n"start" , "end" \n0.058 , 0.066,,\n1.046, 1.25\n\x1a',
        "Calls of mouse 12\n0.058,0.066\n1.046,1.25\n",
        ",,Onset (ms),Offset (ms)\n,,1046,1250\n,,58,66\n",
        "Begin.Time..s.,End.Time..s.,note\n0.058,0.066\n1.046,1.25,faint, short\n",
        "start_s,duration_ms\n0.058,8\n1.046,204\n",
        'start_ms,end_ms\n58.0,66.0\n"1,046","1,250.0"\n',
        "start_ms;end_ms\n58,0;66\n1.046;1 250\n",
        'start,end,note\n0.058,0.066,"two\nlines"\n1.046,1.25,\n',
        '0.058\t0.066\t"odd\n1.046\t1.25\tone"\n',
        "# onset_s,offset_s\n0.058,0.066\n1.046,1.25\n",
    ],
)
def test_spellings_of_one_table(write, text):
    assert times(write(text)) == TIMES


@pytest.mark.parametrize("note", ["checked on Monday", "Mean,0.552,0.658", "id,start,end", "x,,,flat"])
def test_rows_that_are_not_calls_are_named(write, note):
    read = read_annotations(write(f"id,start,end\n1,0.058,0.066\n{note}\n2,1.046,1.25\n"))
    assert len(read.calls) == 2
    assert "line 3" in read.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,058,0,066\n", "line 1.*both decimals and columns"),
        ("0.1,0.2\n1,2,1,3\n", "line 2.*both decimals and columns"),
        ("0.1,0.2\n0.9,1,046\n", "line 2.*both decimals and columns"),
        ("start,end,label,note\n0,5,0,6\n", "line 2.*both decimals and columns"),
        ("start,end\n1,0.1,0.2\n2,0.3,0.4\n", "line 2.*3 cells but the header has 2"),
        ("1,5.1,5.2\n2,6.1,6.2\n", "call numbers"),
        ("start_ms;end_ms\n1,234;1,345\n", "line 2.*'1,234' could be 1234 or 1.234"),
        ("start;end\n1.234.567;1.345.678\n", "'1.234.567' is not a plain number"),
        ("start,end\n0.1,0.2\n0.3,O.4\n", "line 3.*'O.4'"),
        ("start,end\n0.1,\n", "line 2.*end time is missing"),
        ("start,end\n00:61.5,00:61.6\n", "'00:61.5' is not a time like"),
        ("0.1,0.2\n0.3;0.4\n0.5,0.6\n", "line 2"),
        ("0.1,0.2\nstart,end\n0.3,0.4\n", "line 1.*above the header"),
        ("start,end\n(ms),(ms)\n100,200\n", "line 2.*units"),
        ("start,duration\n0.1,20\n", "unit of 'duration'"),
        ("start_ms,end\n100,200\n", "unit of 'end'"),
        ("start,onset,end\n0.1,0.2,0.3\n", "'start' and 'onset'"),
        ("start_sample,end_sample\n100,200\n", "neither a known header"),
        ("Dear colleague\n", "neither a known header"),
        (b"RIFF\x10\x00\x00\x00WAVEfmt ", "not a text table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        ("0.1,0.2\n".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_ambiguous_or_damaged_tables_are_refused(write, content, message):
    with pytest.raises(InputError, match=f"labels.csv.*{message}"):
        read_annotations(write(content))


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("raw", "label"),
    [("0.1,0.2,trillé".encode("cp1252"), "trillé"), ("0.1,0.2,éé".encode() + b"\xeb", "éé\ufffd")],
)
def test_a_guessed_encoding_is_reported(write, raw, label):
    read = read_annotations(write(raw))
    assert read.calls.label.tolist() == [label]
    assert "not valid UTF-8" in read.warnings[0]


def test_workbook_with_title_text_numbers_and_a_notes_sheet(tmp_path):
    rows = [["Mouse 12"], [], [None, "Start", "End"], [None, 0.058, "0,066"], [None, " 1.046", 1.25]]
    assert times(workbook(tmp_path / "book.dat", notes=[["scored blind"]], data=rows)) == TIMES


def test_workbook_with_a_sheet_for_each_recording(tmp_path):
    path = workbook(tmp_path / "book.xlsx", rec_1=[["start", "end"], [1.5, 1.6]], rec_2=[["start", "end"], [2.5, 2.6]])
    assert read_annotations(path, audio_name="rec_2.wav").calls.start_s.tolist() == [2.5]
    with pytest.raises(InputError, match="which of the sheets"):
        read_annotations(path)
    with pytest.raises(InputError, match="several sheets"):
        read_table(path)


@given(
    calls=st.lists(
        st.tuples(st.floats(0, 3e5), st.floats(1e-3, 4), st.text("abé,;\t\"' |", max_size=6).map(str.strip)),
        min_size=1,
        max_size=6,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    header=st.sampled_from([None, ["start_s", "end_s", "label"], [" ONSET (sec)", "Offset (sec) ", "Label"]]),
    title=st.sampled_from(["", "Cage 4 at night"]),
)
def test_any_saved_form_gives_the_calls(tmp_path_factory, calls, encoding, separator, decimal, ending, header, title):
    expected = [(start, start + length, label) for start, length, label in calls]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerows([[title], header or []])
    writer.writerows([repr(a).replace(".", decimal), repr(b).replace(".", decimal), label] for a, b, label in expected)
    path = tmp_path_factory.getbasetemp() / "form.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    read = read_annotations(path).calls[["start_s", "end_s", "label"]]
    assert sorted(read.itertuples(index=False, name=None)) == sorted(expected)


@given(st.text('019.,;\t"\\ -e#x', max_size=14))
def test_a_garbled_line_is_refused_or_costs_no_other_row(tmp_path_factory, line):
    path = tmp_path_factory.getbasetemp() / "garbled.csv"
    path.write_text(f"start,end\n0.125,0.25\n{line}\n0.375,0.625\n")
    try:
        read = times(path)
    except InputError as error:
        assert "garbled.csv" in str(error)
    else:
        assert [0.125, 0.25] in read
        assert [0.375, 0.625] in read
