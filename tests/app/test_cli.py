import json
import shutil
import subprocess
import sys

import pytest
from PIL import Image


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys; from wordsight.__main__ import main; sys.argv = ['wordsight', '--help']\n"
        "try: main()\n"
        "finally: assert not {'torch', 'numpy', 'gradio', 'openai'} & set(sys.modules)"
    )
    assert "classify" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def test_one_bad_file_does_not_stop_the_others(cli, shapes, tmp_path):
    folder = shutil.copytree(shapes / "circle", tmp_path / "queries")
    (folder / "2.png").write_bytes(b"")
    code, output, errors = cli("classify", "queries", "gone.jpg", "--examples", shapes, "--json")
    lines = [json.loads(line) for line in output.splitlines()]
    assert code == 1
    assert [line.get("label") for line in lines] == ["circle", "circle", None, "circle", "circle", "circle", None]
    assert {"input", "label", "probabilities", "words", "prompt", "usage"} <= lines[0].keys()
    assert lines[2] == {"input": "queries/2.png", "error": "queries/2.png: the file is empty."}
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("code", "arguments"),
    [
        (2, "classify a.jpg"),
        (2, "classify a.jpg --labels a,b --method best"),
        (2, "classify a.jpg --labels a,b --llm gpt"),
        (2, "classify a.jpg --labels a"),
        (2, "ask a.jpg"),
        (2, "eval fewshot . --ways 1"),
        (2, "ui --host 0.0.0.0"),
        (1, "classify a.jpg --examples nowhere"),
        (1, "decode nothing.txt"),
    ],
)
def test_exit_codes(cli, code, arguments):
    assert cli(*arguments.split())[:2] == (code, "")


def test_a_missing_or_broken_model_file(cli, photo, tmp_path):
    (tmp_path / "junk.gguf").write_bytes(b"junk" * 100)
    for name in ("junk.gguf", "gone.gguf"):
        code, _, errors = cli("classify", photo("lion.jpg"), "--labels", "a,b", "--llm", name)
        assert (code, name in errors) == (1, True)


def test_text_commands(cli, photo, tmp_path):
    lion = photo("lion.jpg")
    assert len(json.loads(cli("words", lion, "--pyramid", "--json")[1])["boxes"]) == 21
    assert cli("ask", lion, "Is there a lion?")[1].endswith(": yes\n")
    (tmp_path / "mine.j2").write_text("A photo with {{ words[0] }} shows")
    assert (
        "Prompt:\nA photo with lion shows\n"
        in cli("caption", lion, "--template", "caption=mine.j2", "--show-prompt")[1]
    )


def test_picture_commands(cli, hosted, photo, shapes, tmp_path):
    assert cli("encode", photo("lion.jpg"), "--out", "lion.txt")[0] == cli("decode", "lion.txt")[0] == 0
    assert Image.open(tmp_path / "decoded.png").size == Image.open(photo("lion.jpg")).size
    shared = ["--examples", shapes, "--llm", "openai:modern"]
    assert (
        cli("draw", "circle", *shared, "--tokenizer", "photos", "-n", 2)[1]
        == "drawing-1.png: circle\ndrawing-2.png: circle\n"
    )
    assert cli("restore", "lion.txt", *shared, "--damage", "tokens")[1] == "restored.png\n"
    assert cli("restore", "restored.png", *shared)[0] == 2  # it would overwrite its input
