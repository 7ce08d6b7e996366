import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.art import art, icon, random_art
from tests.support.fake_api import saying
from wordsight.evaluation.baselines import despeckled
from wordsight.evaluation.restoring import speckled

LLM = ("--llm", "openai:modern")


def figures(cli, *arguments):
    code, output, errors = cli("eval", *arguments, "--json")
    assert code == 0, errors
    assert Path(f"{arguments[0]}.png").is_file()
    return {(own["method"], own["metric"]): own["value"] for own in json.loads(output)["figures"]}


def write_puzzle(folder, seed):
    for number, name in enumerate(["{}.png", "pairs/{}/0.png", "pairs/{}/1.png"]):
        before = art(random_art(3, seed=10 * seed + number), 8)
        for side, picture in (("before", before), ("after", before.transpose(Image.Transpose.FLIP_TOP_BOTTOM))):
            (folder / name.format(side)).parent.mkdir(parents=True, exist_ok=True)
            picture.save(folder / name.format(side))


@pytest.mark.parametrize("disguise", ["--disguise", "--no-disguise"])
def test_puzzles_and_an_unusable_reply_counts_as_wrong(cli, hosted, tmp_path, disguise):
    def solved():
        prompt = hosted.requests[-1]["messages"][0]["content"]
        return saying("\n".join(re.findall(r"Before \(.*\n((?:.+\n)+)", prompt)[-1].splitlines()[::-1]))

    for seed in range(2):
        write_puzzle(tmp_path / f"puzzles/{seed}", seed)
    hosted.script = [solved, saying("No idea.")]
    found = figures(cli, "transform", "puzzles", "--tokenizer", "pixels", disguise, *LLM)
    assert [found[method, "exact %"] for method in ("llm", "unchanged", "draft")] == [50, 0, 0]
    assert found["llm", "unusable %"] == 50
    assert ("gold" in hosted.requests[0]["messages"][0]["content"]) == (disguise == "--no-disguise")


def test_specks_hit_whole_cells_and_the_filter_takes_lone_ones_away():
    clean = art("\n".join(["red " * 10 + "blue " * 10] * 19 + ["red " * 9 + "blue " * 11]), 3)
    damaged = speckled(clean, 0.05, np.random.default_rng(0))

    def wrong(picture):
        return (np.asarray(picture) != np.asarray(clean)).any(-1).sum() / 9

    assert wrong(damaged) == 20
    lone = clean.copy()
    lone.paste("blue", (9, 9, 12, 12))
    assert (wrong(lone), wrong(despeckled(lone))) == (1, 0)
    assert wrong(despeckled(damaged)) < wrong(damaged) / 2  # two that touch keep each other


def test_restoring(cli, hosted):
    text = "red red blue blue\nred red blue blue\nred red red blue\nred red blue blue"
    Path("sprites").mkdir()
    art(text, 4).save("sprites/a.png")
    hosted.script = [saying(text)]
    found = figures(cli, "restore", "sprites", "--tokenizer", "pixels", "--damage", "specks", *LLM)
    assert found["llm", "PSNR"] == 100
    assert found["llm minus damaged", "PSNR"] == pytest.approx(100 - found["damaged", "PSNR"])


def test_drawing_a_list_of_things(cli, hosted):
    Path("things.txt").write_bytes("\ufeffan orange\r\n\r\na flag\r\n".encode())
    hosted.script = [saying("orange oval 50 50 80 80"), saying("Sorry.")]
    found = figures(cli, "draw", "things.txt", "--tokenizer", "shapes", "--each", 1, *LLM)
    assert (found["llm", "unusable %"], found["chance", "named by the eye %"]) == (50, 50)
    assert [item["label"] for item in json.loads(Path("draw.json").read_text())["items"]] == ["an orange", "a flag"]


def test_round_trips(cli):
    Path("icons").mkdir()
    icon().save("icons/a.png")
    found = figures(cli, "reconstruct", "icons", "--tokenizer", "shapes")
    assert found["round trip", "PSNR"] > 28 > found["thumbnail of equal size", "PSNR"]
    assert found["round trip", "tokens"] == 4
