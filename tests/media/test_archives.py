import shutil
import zipfile
from pathlib import Path

import pytest

from wordsight import WordsightError
from wordsight.media.archives import ZipLimits, files_in
from wordsight.media.examples import LABELLED, load_examples, opened_zip


def load_zip(path, columns, into, limits):
    with opened_zip(path, into, limits) as data:
        return load_examples(data, columns)


def zipped(entries, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile("set.zip", "w", method) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return Path("set.zip")


def contents(examples):
    return [(example.text, example.media.read_bytes()) for example in examples]


@pytest.fixture(autouse=True)
def working_folder(make):
    make("outside.png")


def test_a_zip_is_read_as_its_folder(notes):
    path = zipped({"b/train/owl/1.png": "1", "b\\train\\wren\\1.png": "2", "b/test/owl/1.png": "3", "__MACOSX/b/x": ""})
    assert contents(load_examples(path, LABELLED)) == [("owl", b"1"), ("wren", b"2")]
    assert "set.zip/b has the splits" in notes.text
    assert "archives" not in notes.text
    assert contents(load_examples("set.zip::split=test", LABELLED)) == [("owl", b"3")]
    assert [file.read_bytes() for file in files_in(path)] == [b"3", b"1", b"2"]


def test_the_cache_is_repaired_and_follows_the_zip():
    (first,) = load_examples(zipped({"owl/1.png": "old"}), LABELLED)
    first.media.write_bytes(b"bad")
    assert contents(load_examples("set.zip", LABELLED)) == [("owl", b"old")]
    assert contents(load_examples(zipped({"wren/1.png": "new"}), LABELLED)) == [("wren", b"new")]
    assert not first.media.exists()


@pytest.mark.parametrize(
    ("limits", "cause"),
    [(ZipLimits(bytes=10**6), "2.0 MB, above the limit of 1.0 MB"), (ZipLimits(entries=1), "2 entries")],
)
def test_a_zip_past_a_limit_is_refused_before_it_is_unpacked(limits, cause):
    path = zipped({"owl/1.png": "1", "wren/1.png": bytes(2 * 10**6)})
    with pytest.raises(WordsightError, match=cause):
        load_zip(path, LABELLED, Path("into"), limits)
    assert not Path("into").exists()


def test_endless_folders_are_refused():
    with pytest.raises(WordsightError, match="limit of 50 folders"):
        load_examples(zipped({"a/" * 1500 + "1.png": "1"}), LABELLED)


def test_an_entry_cannot_outgrow_its_stated_size():
    with zipfile.ZipFile("set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("owl/1.png", bytes(10**6))
        archive.infolist()[0].file_size = 10
    with pytest.raises(WordsightError, match="damaged"):
        load_zip(Path("set.zip"), LABELLED, Path("into"), ZipLimits(bytes=100))
    assert Path("into/owl/1.png").stat().st_size <= 10


@pytest.mark.parametrize("name", ["../x.png", "owl\\..\\..\\x.png", "C:/x.png"])
def test_nothing_is_written_outside(name):
    with pytest.raises(WordsightError, match="outside"):
        load_zip(zipped({"owl/1.png": "1", name: "2"}), LABELLED, Path("into"), ZipLimits())
    assert sorted(path.name for path in Path().iterdir()) == ["outside.png", "set.zip"]


@pytest.mark.parametrize("name", ["../outside.png", "..\\OUTSIDE.png", "{here}/outside.png", "near.png", "link.png"])
def test_a_table_in_a_zip_reads_nothing_outside(make, name):
    make("images/near.png")
    link = zipfile.ZipInfo("link.png")
    link.external_attr = 0o120777 << 16
    path = zipped({"metadata.csv": f"image,label\n{name.format(here=Path.cwd())},owl", link: "../outside.png"})
    with pytest.raises(WordsightError, match=r"^set\.zip/metadata\.csv, line 2: .* does not exist"):
        load_zip(path, LABELLED, Path("into").absolute(), ZipLimits())


@pytest.mark.parametrize(("label", "encoding"), [("鸟", "utf-8"), ("Möwe", "cp850"), ("сова", "cp866")])
def test_names_that_do_not_state_their_encoding(label, encoding):
    stand_in = "x" * len(label.encode(encoding)) + "/1.png"
    path = zipped({stand_in: "1"})
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), f"{label}/1.png".encode(encoding)))
    if encoding == "cp866":
        with pytest.raises(WordsightError, match="::encoding="):
            load_examples(path, LABELLED)
        path = "set.zip::encoding=cp866"
    assert contents(load_examples(path, LABELLED)) == [(label, b"1")]


def test_what_cannot_be_unpacked_says_why(make):
    make("s/owl/1.png", {"cut.zip": zipped({"owl/1.png": "1"}).read_bytes()[:-30]})
    causes = {
        "cut.zip": "cut short",
        shutil.make_archive("a", "gztar", "s"): "Unpack it first",
        zipped({"owl/1.png": "1"}, zipfile.ZIP_BZIP2): "another method",
    }
    for path, cause in causes.items():
        with pytest.raises(WordsightError, match=cause):
            load_examples(path, LABELLED)
