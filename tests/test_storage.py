import pytest

from wordsight import WordsightError, bundled
from wordsight.storage import DiskCache, JsonLines, replacing, sole_writer, write_file


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    write_file(tmp_path / "result", "old")
    with pytest.raises(WordsightError, match="No space"), replacing(tmp_path / "result") as scratch:
        scratch.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]


def test_a_damaged_cache_rebuilds_itself(tmp_path):
    cache = DiskCache(tmp_path / "cache")
    cache.put({"key": b"a value to be altered"})
    (tmp_path / "cache").write_bytes((tmp_path / "cache").read_bytes().replace(b"altered", b"ALTERED"))
    assert cache.get(["key"]) == {}
    (tmp_path / "cache").write_bytes(b"junk" * 1000)
    assert cache.get(["key"]) == {}
    cache.put({"key": b"again"})
    assert cache.get(["key"]) == {"key": b"again"}


def test_half_a_line_does_not_count(tmp_path):
    (tmp_path / "log").write_text('{"item": 0}\n{"item": 1}')
    assert JsonLines(tmp_path / "log").read() == [{"item": 0}]


def test_one_writer_at_a_time(tmp_path):
    with sole_writer(tmp_path), pytest.raises(WordsightError, match="Another run"), sole_writer(tmp_path):
        pass


def test_bundled_weights_are_checked(monkeypatch, tmp_path):
    monkeypatch.setenv("WORDSIGHT_CACHE", str(tmp_path))
    (tmp_path / "gemma-3-270m-q4_k_m.gguf").write_bytes(b"half a file")
    joined = bundled.gemma_file()
    assert joined.stat().st_size > 2e8
    joined.unlink()
    monkeypatch.setattr(bundled, "EFFICIENTNET_SHA256", "0")
    with pytest.raises(WordsightError, match="SHA-256"):
        bundled.efficientnet_weights()
    with pytest.raises(WordsightError, match=r'pip install "wordsight\[offline\]"'):
        bundled.package_file("not_installed", "weights", "offline")
