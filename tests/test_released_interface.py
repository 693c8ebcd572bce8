"""A program written against a release keeps working. Additions are free, unless they must be given."""

import json
from pathlib import Path

import pytest

from interface import REQUIRED, describe_interface


def _broken(released, current):
    def is_kept(key):
        return set(current[key]) <= set(released[key]) if key.endswith(REQUIRED) else current[key] == released[key]

    return {
        key: (was, current.get(key, "gone")) for key, was in released.items() if key not in current or not is_kept(key)
    }


@pytest.mark.parametrize("commit", ["918e01f", "a04ea83", "457f640", "f098c8f"])
def test_released_names_arguments_flags_and_routes_are_kept(commit):
    released = json.loads((Path(__file__).parent / "stored" / f"interface-{commit}.json").read_text())
    assert _broken(released, describe_interface()) == {}


def test_only_additions_pass():
    released = {"f requires": ["a"], "f(a) position": 0, "f(b)": "1"}
    assert not _broken(released, released | {"f(c)": "None", "f requires": []})
    for change in ({"f requires": ["a", "c"]}, {"f(a) position": 1}, {"f(b)": "2"}):
        assert _broken(released, released | change).keys() == change.keys()
    assert _broken(released, {}).keys() == released.keys()
