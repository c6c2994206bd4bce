import pytest

from kilotwin import KilotwinWarning
from kilotwin.support import cache


def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("KILOTWIN_CACHE", str(tmp_path))
    assert cache.cached("kind", "key", lambda: b"first") == b"first"
    assert cache.cached("kind", "key", lambda: b"second") == b"first"
    entry = tmp_path / "kind" / "key"
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.cached("kind", "key", lambda: b"third") == b"third"


def test_a_cache_that_cannot_be_written_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("KILOTWIN_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(KilotwinWarning, match="cannot be written.*KILOTWIN_CACHE") as told:
        assert cache.cached("kind", "key", lambda: b"made") == b"made"
        assert cache.cached("other", "key", lambda: b"again") == b"again"
    assert len(told) == 1
