"""Screenshots with known text, rendered in Chromium from Python's own sources and help pages."""

import html
import io
import os
import re
import shutil
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

Random = np.random.Generator
_SOURCES = sorted(path for path in Path(sysconfig.get_path("stdlib")).glob("*.py") if path.stat().st_size > 20_000)
_SENTENCES = re.findall(r"(?<=\. )[A-Z][a-z][a-z ,]{40,160}\.", " ".join(" ".join(topics.values()).split()))
_MONO, _PROSE = ("DejaVu Sans Mono", "Liberation Mono"), ("DejaVu Sans", "Liberation Sans", "Liberation Serif")
# Ground, ink, a panel and two accents.
_LIGHT = [("#fff", "#222", "#eef", "#05a", "#a11"), ("#fdf6e3", "#456", "#eee8d5", "#268bd2", "#690")]
_DARK = [("#1e1e1e", "#ddd", "#333", "#59d", "#c97"), ("#000", "#cfc", "#223", "#6cf", "#fc6")]
# The lines as the browser broke them, in the order of the source.
_SHOWN_LINES = """() => [...document.querySelectorAll("pre, h1, h2, p, li, tr, nav")].flatMap(block => {
  if (block.tagName == "PRE") return block.innerText.split("\\n");
  if (!["P", "H1", "H2"].includes(block.tagName)) return [block.innerText.split(/\\s+/).join(" ")];
  const node = block.firstChild, range = new Range(), lines = new Map();
  [...node.data].forEach((character, at) => {
    range.setStart(node, at), range.setEnd(node, at + 1);
    const top = character == " " ? [...lines.keys()].pop() : range.getBoundingClientRect().top;
    lines.set(top, (lines.get(top) ?? "") + character);
  });
  return [...lines.values()];
})"""


def code(random: Random) -> str:
    lines = _SOURCES[random.integers(len(_SOURCES))].read_text("utf-8").expandtabs().splitlines()
    start = random.choice([at for at, line in enumerate(lines) if re.match(r"\s*(def|class) ", line)] or [0])
    shown = [line[:90] for line in lines[start : start + random.integers(6, 36)]]
    if random.random() < 0.3:
        shown = [f"{number:4}  {line}" for number, line in enumerate(shown, start + 1)]
    text = re.sub(r"\b(def|class|return|if|else|for|in|not)\b", r"<b>\1</b>", html.escape("\n".join(shown), False))
    return "<pre>" + re.sub(r"\b(self|None|True|False)\b", r"<i>\1</i>", text) + "</pre>"


def terminal(random: Random) -> str:
    files = [_SOURCES[at] for at in random.integers(len(_SOURCES), size=random.integers(3, 10))]
    lines = ["<b>~/project$</b> ls -l"]
    lines += [f"-rw-r--r-- 1 www staff {f.stat().st_size:7} Mar {random.integers(1, 29):2} {f.name}" for f in files]
    lines += ["<b>~/project$</b> python main.py --verbose", "Traceback (most recent call last):"]
    for file in files[:3]:
        calls = re.findall(r"(?m)^ +(\w+ = \w+\(.{5,50}\))$", file.read_text("utf-8")) or ["main()"]
        lines += [f'  File "lib/{file.name}", line {random.integers(1, 900)}, in run', f"    {html.escape(calls[0])}"]
    return "<pre>" + "\n".join([*lines, f"<i>ValueError</i>: {_sentences(random, 1)[:60]}"]) + "</pre>"


def article(random: Random) -> str:
    sections = (
        f"<h2>{_title(random, 3)}</h2><p>{_sentences(random, random.integers(2, 5))}</p>"
        for _ in range(random.integers(2, 6))
    )
    return f"<h1>{_title(random, 4)}</h1><div style='columns:{random.integers(1, 3)};gap:3em'>{''.join(sections)}</div>"


def web_page(random: Random) -> str:
    links = " ".join(f"<b>{_title(random, 1)}</b>" for _ in range(random.integers(3, 6)))
    rows = "".join(
        f"<tr><td>{_title(random, 2)}<td>{random.integers(1000)}<td>${random.uniform(1, 500):.2f}"
        for _ in range(random.integers(0, 6))
    )
    return f"<nav>{links}</nav>{article(random)}<table>{rows}</table>"


def app(random: Random) -> str:
    cards = (
        f"<aside><p>{_title(random, 2)}</p><h2>{random.integers(9999)}</h2><button>{_title(random, 1)}</button></aside>"
        for _ in range(random.integers(2, 10))
    )
    return f"<nav><b>{_title(random, 2)}</b></nav>{''.join(cards)}"


def screenshots(kinds: Sequence, count: int, seed: int, on_paper: bool = False) -> Iterator[tuple[Image.Image, str]]:
    """Each with its text. The kinds take turns, and so do light and dark."""
    random = np.random.default_rng(seed)
    with sync_playwright() as playwright:
        path = os.environ.get("WORDSIGHT_CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        pages = [browser.new_page(device_scale_factor=scale) for scale in (1, 1, 2)]
        for number in range(count):
            page, themes = pages[random.integers(3)], (_LIGHT, _DARK)[number // len(kinds) % 2]
            size = (800, 1130) if on_paper else (random.choice([900, 1024, 1280]), random.choice([300, 600, 800]))
            page.set_viewport_size({"width": int(size[0]), "height": int(size[1])})
            style = _style(random, _LIGHT[0] if on_paper else themes[random.integers(2)], 80 if on_paper else 16)
            page.set_content(f"<style>{style}</style>{kinds[number % len(kinds)](random)}")
            text = "\n".join(line.rstrip() for line in page.evaluate(_SHOWN_LINES))
            yield Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB"), text


def _style(random: Random, theme: tuple[str, ...], margin: int) -> str:
    (ground, ink, panel, first, second), size = theme, random.integers(13, 18)
    return (
        f"body {{background:{ground}; color:{ink}; margin:{margin}px; font:{size}px/1.4 '{random.choice(_PROSE)}'}}"
        f"pre {{font:{size}px/{random.uniform(1.2, 1.6)} '{random.choice(_MONO)}'}} h2 {{margin-top:0}}"
        f"b {{color:{first}; font-weight:normal}} i {{color:{second}; font-style:normal}} td {{padding:4px 40px 4px 0}}"
        f"nav, aside {{background:{panel}; padding:12px}} nav b {{margin-right:2em}}"
        f"aside {{float:left; margin:12px; width:200px}} button {{background:{first}; color:{ground}; padding:8px}}"
    )


def _sentences(random: Random, count: int) -> str:
    return " ".join(random.choice(_SENTENCES, count))


def _title(random: Random, words: int) -> str:
    return " ".join(random.choice(re.findall(r"\w{4,}", _sentences(random, 3)), words)).capitalize()
