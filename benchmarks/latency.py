"""How long a user waits, and what a long clip costs in memory: python benchmarks/latency.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from wordsight import Agent
from wordsight.app.samples import sample_classes, sample_digits, sample_file
from wordsight.media.output import save_media

QUERIES = [sample_file(name) for name in ("cheetah1.jpg", "tower.jpg", "lion.jpg", "groot.jpeg")]


def command(*arguments):
    """Seconds and peak megabytes of one run."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "wordsight", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return (
        f"{time.perf_counter() - start:.2f} s, {used.ru_maxrss / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB"
    )


def warm(task, inputs):
    """The median over all inputs but the first."""
    seconds = []
    for item in inputs:
        start = time.perf_counter()
        task(item)
        seconds.append(time.perf_counter() - start)
    return f"{statistics.median(seconds[1:]):.2f} s"


with tempfile.TemporaryDirectory() as scratch:
    table = Path(scratch, "examples.csv")
    table.write_text("image,label\n" + "".join(f"{paths[0]},{label}\n" for label, paths in sample_classes().items()))
    print("--help:", command("--help").split(",")[0])
    for run in ("first", "second"):
        print(f"classify, {run} run:", command("classify", QUERIES[0], "--examples", table))
    for seconds in (10, 600):
        frames = (Image.new("RGB", (320, 240), (n % 256, 90, 40)) for n in range(10 * seconds))
        save_media(frames, Path(scratch, "clip.mp4"), fps=10)
        print(f"words of a {seconds}-second clip:", command("words", Path(scratch, "clip.mp4")))

with Agent() as agent:
    digits = sample_digits()
    print("caption, warm:", warm(agent.caption, QUERIES))
    print("ask, warm:", warm(lambda photo: agent.ask(photo, "What is in the picture?"), QUERIES))
    print("draw a digit, warm:", warm(lambda seed: agent.draw("3", digits, seed=seed), range(4)))
    print("draw a digit of another label:", warm(lambda label: agent.draw(label, digits), "3456"))
