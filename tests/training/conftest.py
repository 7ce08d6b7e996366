import pytest

from tests.support.shapes import moving_square, write_video


@pytest.fixture(scope="session")
def captions(shapes):
    things = ["dog", "cat", "man", "girl", "boy", "horse", "bird", "child"]
    doings = ["running", "jumping", "sitting", "standing", "playing", "walking", "eating", "sleeping"]
    pairs = zip(sorted(shapes.glob("*/*.png")), things * 2, doings * 2, strict=False)
    table = shapes.parent / "captions.csv"
    table.write_text("image,caption\n" + "".join(f"{path},A {thing} is {doing}\n" for path, thing, doing in pairs))
    return table


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for name, frames in (("right", moving_square(20)), ("left", moving_square(20)[::-1].copy())):
        (folder / name).mkdir()
        write_video(folder / name / "a.mp4", frames)
    return folder
