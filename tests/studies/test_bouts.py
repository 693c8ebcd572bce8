from types import SimpleNamespace

from usvnet._util.spans import Spans
from usvnet.studies.bouts import bouts_table
from usvnet.studies.clock import NOTHING, Clock
from usvnet.studies.row_events import RowEvents


def test_a_bout_is_cut_at_the_ends_of_files_and_put_on_their_clocks():
    clock = Clock({"a": (0, 10, 1), "b": (10, 20, 1), "slow": (30, 50, 2)})
    spans = {"follow": Spans.union([1, 8, 22, 29], [2, 12, 25, 34]), "rear": NOTHING}
    table = bouts_table([SimpleNamespace(clock=clock, events=RowEvents(NOTHING, spans))])
    expected = [["a", 1, 2], ["a", 8, 10], ["b", 0, 2], ["slow", 0, 2]]
    assert table[["file", "start_s", "end_s"]].values.tolist() == expected
    assert bouts_table([SimpleNamespace(clock=clock, events=None)]) is None
