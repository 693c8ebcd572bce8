import pytest

from usvnet.errors import InputError
from usvnet.formats.avisoft import read_contour_table, read_manual_shapes

# Calls 25, 26 and 31 of Table 1 in Miranda et al.'s supplementary method.
HEADER = "#\tDuration (s)\tstart time\tend time\t" + "\t".join(f"Pf ({10 * i}ms)" for i in range(12)) + "\n"
ROWS = (
    "25\t0,0253\t5,1673\t5,1926\t49600\t56400\t65000\t\t\t\n"
    "26\t0,0393\t5,2533\t5,2926\t49300\t56600\t63700\t63300\t52100\n"
    "31\t0,1146\t5,6946\t5,8093\t51000\t60100\t68600\t69900\t70100\t65600\t51300\t51100\t52800\t50400\t47000\t48100\n"
)
PAPER = HEADER + ROWS


@pytest.mark.parametrize(
    "text",
    [
        PAPER,
        ROWS,
        f"Additional file 1\n\n{PAPER}\nTable 1. Peak frequency (Pf) values at 10 ms intervals for each call (#).\n",
        PAPER.replace("\t", ";").replace("49600", "49.600"),
        PAPER.replace(",", ".").replace("\t", ",").replace("65000,,", "65000,0,NaN"),
        HEADER.split("\tPf (30ms)")[0] + "\n" + ROWS,
    ],
)
def test_the_papers_table(write, text):
    table = read_contour_table(write(text))
    assert table.calls.to_dict("list") == {
        "call": ["25", "26", "31"],
        "duration_s": [0.0253, 0.0393, 0.1146],
        "start_s": [5.1673, 5.2533, 5.6946],
        "end_s": [5.1926, 5.2926, 5.8093],
    }
    assert [len(freqs) for freqs in table.freqs_hz] == [3, 5, 12]
    assert table.freqs_hz[0].tolist() == [49600, 56400, 65000]
    assert table.step_s == 0.01


def test_step_and_units_come_from_the_headings(write):
    table = read_contour_table(write("start (ms);end (ms);Pf (0ms) kHz;Pf (2,5ms) kHz;note\n100;104;49,6;50,125;ok\n"))
    assert table.calls.iloc[0].tolist() == ["1", 0.004, 0.1, 0.104]
    assert (table.freqs_hz[0].tolist(), table.step_s, table.warnings) == ([49_600, 50_125], 0.0025, ())


@pytest.mark.parametrize("text", ["", HEADER])
def test_no_calls(write, text):
    table = read_contour_table(write(text))
    assert (len(table.calls), table.freqs_hz, table.step_s) == (0, [], 0.01)


def test_a_contour_much_shorter_than_its_call_gets_a_warning(write):
    assert "does not fit" in read_contour_table(write(HEADER + "1\t0,1\t1\t1,1\t50000\t51000\n")).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAPER.replace("56400", ""), "line 2.*gap"),
        (PAPER.replace("56400", "56,4"), "line 2.*'56,4' is not a call's frequency in Hz"),
        (PAPER.replace("0,0393", "39,3"), "line 3.*last 39.3 s"),
        (PAPER.replace("\t", ","), "line 2"),
        (PAPER.replace("(20ms)", "(25ms)"), "line 1.*even, rising times"),
        ("start,end,min freq,max freq\n1.5,1.6,50000,60000\n", "line 1.*even, rising times"),
        ("start,end\n1.5,1.6\n", "not a contour table"),
    ],
)
def test_broken_contour_tables(write, text, message):
    with pytest.raises(InputError, match=message):
        read_contour_table(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "start_s,shape\n5.2533,frequency jump\n5.1673,Flat\n",
        "Category;Start time\nFlat;5,1673\nfrequency jump;5,2533\n",
        "Checked by eye\n5,1673;Flat\n5,2533;frequency jump\n5,1673;flat\n",
        '"5,1673",Flat\n"5,2533",frequency jump\n',
        "5.1673\t5.1926\tFlat\n\\\t40000\t70000\n5.2533\t5.2533\tfrequency jump\n",
    ],
)
def test_manual_shapes(write, text):
    assert read_manual_shapes(write(text)).to_dict("list") == {
        "start_s": [5.1673, 5.2533],
        "shape": ["Flat", "frequency jump"],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,1673,flat\n", "both decimals and columns"),
        ("5.1,flat\n5.1,peak\n", "line 2.*both 'flat' and 'peak'"),
        ("5.1\t5.2\n", "names no shape"),
        ("start,shape\n,flat\n", "line 2.*no start time"),
    ],
)
def test_broken_manual_shapes(write, text, message):
    with pytest.raises(InputError, match=message):
        read_manual_shapes(write(text))
