import shutil
import zipfile

import pytest

from tests.support.shapes import moving_square
from wordsight import UsageError, WordsightError, read_examples, read_frames, read_records


def test_frames_keep_their_shape_within_the_side(photo):
    assert [frame.size for frame in read_frames(photo("tower.jpg"), 5, side=60)] == [(38, 60)]
    assert read_frames(photo("tower.jpg"), side=9000)[0].size == (377, 600)
    with pytest.raises(UsageError, match="count"):
        read_frames(photo("tower.jpg"), 0)


def test_frames_are_spread_or_the_first():
    clip = moving_square(8)
    assert [frame.tobytes() for frame in read_frames(clip, 2, spread=False)] == [frame.tobytes() for frame in clip[:2]]
    assert [frame.tobytes() for frame in read_frames(clip, 1)] in ([clip[3].tobytes()], [clip[4].tobytes()])


def test_an_uploaded_zip_stays_in_its_folder_and_within_limits(shapes, tmp_path):
    archive = shutil.make_archive(tmp_path / "shapes", "zip", shapes)
    classes = read_examples(archive, unpack_into=tmp_path / "here")
    assert {label: len(files) for label, files in classes.items()} == {"circle": 6, "square": 6, "triangle": 6}
    assert classes["circle"][0].is_relative_to(tmp_path / "here")
    with zipfile.ZipFile(archive, "a") as crowded:
        for number in range(5000):
            crowded.writestr(f"circle/more-{number}.png", b"")
    with pytest.raises(WordsightError, match=r"5,?000"):
        read_examples(archive, unpack_into=tmp_path / "there")
    assert not list(tmp_path.glob("there/*"))


def test_an_uploaded_zip_of_worked_examples(shapes, tmp_path):
    first = sorted(shapes.glob("circle/*"))[0]
    with zipfile.ZipFile(archive := tmp_path / "worked.zip", "w") as worked:
        worked.write(first, first.name)
        worked.writestr("fields.csv", f"image,total\n{first.name},12.00\n")
    assert read_records(archive, unpack_into=tmp_path / "here") == [
        (tmp_path / "here" / first.name, {"image": first.name, "total": "12.00"})
    ]
