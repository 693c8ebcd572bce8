"""Finding, naming and fingerprinting recordings."""

import os
import sys
from pathlib import Path

import pytest

from usvnet.audio import find_recordings, fingerprint, open_recording
from usvnet.errors import InputError, UsageError

from .wavs import encoded, noise

needs_links = pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
needs_byte_names = pytest.mark.skipif(sys.platform != "linux", reason="needs file names kept as raw bytes")


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_nested_folders_and_what_is_ignored(tmp_path):
    wanted = ["B.WAV", "a b.Flac", "day 1/cage/x.uvd", "day 1/x.wav", "day 2/x.wav", "odd.wav/é.wav"]
    touch(tmp_path, *wanted, "._B.WAV", "__MACOSX/y.wav", ".Trashes/y.wav", "$RECYCLE.BIN/y.wav", "notes.txt")
    assert list(find_recordings([tmp_path]).items()) == [(name, tmp_path / name) for name in wanted]


def test_what_is_named_directly_is_taken(tmp_path):
    touch(tmp_path, "deep/take.dat", ".hidden/x.wav")
    assert list(find_recordings([tmp_path / "deep/take.dat", tmp_path / ".hidden"])) == ["take.dat", "x.wav"]


def test_file_given_twice_counts_once_in_any_order(tmp_path, monkeypatch):
    touch(tmp_path, "a/x.wav")
    monkeypatch.chdir(tmp_path)
    paths = [Path("a/x.wav"), tmp_path / "a", Path("a/../a/x.wav"), Path(), tmp_path]
    assert list(find_recordings(paths)) == list(find_recordings(paths[::-1])) == ["a/x.wav"]


@pytest.mark.parametrize(
    ("files", "given", "names"),
    [
        (["a/x.wav", "a/y.wav", "b/x.wav", "c/z.wav"], ["a", "b", "c"], ["a/x.wav", "a/y.wav", "b/x.wav", "z.wav"]),
        (["wt/ch1/x.wav", "ko/ch1/x.wav"], ["wt/ch1", "ko/ch1"], ["wt/ch1/x.wav", "ko/ch1/x.wav"]),
        (["p/a/x.wav", "p/b/x.wav"], ["p/a/x.wav", "p/b/x.wav"], ["a/x.wav", "b/x.wav"]),
        (["p/a/x.wav", "b/x.wav", "c/a/x.wav"], ["p/a", "b", "c"], ["p/a/x.wav", "b/x.wav", "c/a/x.wav"]),
    ],
)
def test_equal_names_stay_distinct(tmp_path, files, given, names):
    touch(tmp_path, *files)
    expected = {name: tmp_path / file for name, file in zip(names, files, strict=True)}
    assert find_recordings([tmp_path / path for path in given]) == expected


def test_accents_are_composed(tmp_path):
    touch(tmp_path, "be\u0301be\u0301.wav")
    assert list(find_recordings([tmp_path])) == ["b\u00e9b\u00e9.wav"]


@needs_byte_names
def test_names_that_differ_only_in_encoding_stay_distinct(tmp_path):
    touch(tmp_path, "e\u0301.wav", "\u00e9.wav")
    assert list(find_recordings([tmp_path])) == [r"\xc3\xa9.wav", r"e\xcc\x81.wav"]


@needs_byte_names
def test_undecodable_name_is_spelled_out_and_still_opens(tmp_path):
    (tmp_path / os.fsdecode(b"b\xe9b\xe9.flac")).write_bytes(encoded(noise(50)))
    assert open_recording(find_recordings([tmp_path])[r"b\xe9b\xe9.flac"]).n_samples == 50


@needs_links
def test_links_are_followed_once_and_never_upwards(tmp_path):
    touch(tmp_path, "study/real/x.wav", "elsewhere/y.wav", "neighbour/z.wav")
    links = {
        "study/alias": "study/real",
        "study/alias.wav": "study/real/x.wav",
        "study/real/loop": "study",
        "study/up": ".",
        "study/self": "study/self",
        "study/more": "elsewhere",
        "elsewhere/again": "elsewhere",
        "study/broken.wav": "gone.wav",
    }
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    assert list(find_recordings([tmp_path / "study"])) == ["broken.wav", "more/y.wav", "real/x.wav"]


@needs_links
def test_link_to_a_missing_folder_is_an_error(tmp_path):
    touch(tmp_path, "x.wav")
    (tmp_path / "day2").symlink_to(tmp_path / "unplugged")
    with pytest.raises(InputError, match=r"day2: .*unplugged"):
        find_recordings([tmp_path])


def test_unreadable_folder_is_an_error(tmp_path, monkeypatch):
    touch(tmp_path, "x.wav", "locked/y.wav")
    scandir = os.scandir

    def guarded(path):  # File modes would not stop a test run as root.
        if Path(path).name == "locked":
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"locked: .*Permission denied"):
        patch.setattr(os, "scandir", guarded)
        find_recordings([tmp_path])


def test_missing_path_and_no_recordings(tmp_path):
    touch(tmp_path, "full/x.wav", "empty/notes.txt")
    with pytest.raises(UsageError, match="typo: no such file or folder"):
        find_recordings([tmp_path / "full", tmp_path / "typo"])
    with pytest.raises(UsageError, match=r"No recordings .*empty"):
        find_recordings([tmp_path / "empty"])


def test_fingerprint_is_sha256(tmp_path):
    (tmp_path / "a").write_bytes(b"a" * 1_000_000)  # The long test message of FIPS 180-2.
    assert fingerprint(tmp_path / "a") == "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0"
    with pytest.raises(InputError, match="no such file"):
        fingerprint(tmp_path / "b")
