import os
import sys

import pytest

from survivpy.language.cache import cached

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets XDG_CACHE_HOME and modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    assert used("old") == "old"
    return tmp_path / "cache" / "survivpy"


def used(word):
    """The word that is used, when `word` is what would be built."""
    return cached("a.cache", lambda: word)


def test_a_private_cache_is_used(folder):
    assert used("new") == "old"


@pytest.mark.parametrize("spoil", ["folder", "file", "damage", "owner", "relative"])
def test_any_other_is_not(folder, spoil, monkeypatch):
    other = os.geteuid() + 1
    {
        "folder": lambda: folder.chmod(0o770),
        "file": lambda: (folder / "a.cache").chmod(0o660),
        "damage": lambda: (folder / "a.cache").write_bytes(b"\x80"),
        "owner": lambda: monkeypatch.setattr(os, "geteuid", lambda: other),
        "relative": lambda: monkeypatch.setenv("XDG_CACHE_HOME", "cache"),
    }[spoil]()
    assert used("new") == "new"
    assert used("newer") == ("newer" if spoil == "owner" else "new")


def test_a_cache_with_one_letter_changed_is_made_again(folder):
    path = folder / "a.cache"
    path.write_bytes(path.read_bytes().replace(b"old", b"odd"))
    assert used("new") == "new"
    assert used("newer") == "new"
