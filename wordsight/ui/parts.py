"""Pieces that every tab uses. All text goes into components that show it as text, never as HTML."""

import inspect
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property, partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import gradio as gr
from PIL import Image

from wordsight.app.samples import sample_crops, sample_digits, sample_file
from wordsight.errors import UsageError, WordsightError
from wordsight.media.sampling import sample_frames
from wordsight.tokenizers.catalog import load_tokenizer

_SHOWN_SIDE = 320
Preset = Callable[[], Sequence[Any]]  # the values of a one-click example
shipped_tokenizer = cache(load_tokenizer)


class Samples:
    """Shared by all visitors, and never changed."""

    @cached_property
    def digits(self) -> dict[str, list[Image.Image]]:
        return sample_digits(48)

    @cached_property
    def photos(self) -> list[Image.Image]:
        return sample_crops([sample_file(name) for name in ("cheetah.jpg", "tower.jpg", "groot.jpeg")])


def sample(name: str) -> str:
    """A copy in the temporary folder, from which Gradio is willing to serve it."""
    copy = Path(_SAMPLE_FOLDER.name) / name
    if not copy.exists():
        copy.write_bytes(sample_file(name).read_bytes())
    return str(copy)


_SAMPLE_FOLDER = tempfile.TemporaryDirectory(prefix="wordsight-")


class Action:
    """A button that runs a task, a line for its errors, and one-click examples."""

    def __init__(self, title: str, variant: str = "primary") -> None:
        self.button = gr.Button(title, variant=variant)
        self.problem = gr.Textbox(
            label="That didn't work", visible=False, interactive=False, lines=2, elem_classes="problem"
        )

    def runs(self, task: Callable[..., Any], inputs: Sequence[Any], outputs: Sequence[Any], keep: bool = False) -> None:
        """`task` returns or yields a value for each output. An error clears them, unless they are to `keep`."""

        def guarded(*values: Any) -> Iterator[list[Any]]:
            try:
                result = task(*values)
                for update in result if inspect.isgenerator(result) else [result]:
                    yield [gr.Textbox(visible=False), *map(served, update)]
            except WordsightError as error:
                yield [
                    gr.Textbox(_without_folders(str(error)), visible=True),
                    *[gr.skip() if keep else None] * len(outputs),
                ]

        self._event = {
            "fn": guarded,
            "inputs": inputs,
            "outputs": [self.problem, *outputs],
            "api_visibility": "private",
        }
        self.button.click(**self._event)

    def offers(self, buttons: dict[gr.Button, Preset], targets: Sequence[Any]) -> None:
        for button, preset in buttons.items():
            filled = button.click(partial(_served_preset, preset), outputs=targets, api_visibility="private")
            filled.success(**self._event)


def served(value: Any) -> Any:
    """Each picture as a file of its own. Gradio would write equal ones to one file, while a browser is reading it."""
    if isinstance(value, list | tuple):
        return type(value)(map(served, value))
    if isinstance(value, dict):
        return {key: served(item) for key, item in value.items()}
    if not isinstance(value, Image.Image):
        return value
    path = Path(gr.utils.get_upload_folder(), secrets.token_hex(20), "picture.png")
    path.parent.mkdir(parents=True)
    value.save(path, compress_level=1)
    return str(path)


def _served_preset(preset: Preset) -> Any:
    return served(preset())


def example_buttons(presets: dict[str, Preset]) -> dict[gr.Button, Preset]:
    with gr.Row():
        return {gr.Button(f"Try: {title}", size="sm", min_width=130): preset for title, preset in presets.items()}


def media_input() -> gr.File:
    """Any file that wordsight reads, with a preview, since browsers can't show them all."""
    file = gr.File(label="Picture or clip", height=130)
    shown = gr.Image(show_label=False, interactive=False, visible=False, height=240, buttons=[])

    def show(path: str | None) -> gr.Image:
        try:
            return gr.Image(served(preview(path)), visible=True) if path else gr.Image(visible=False)
        except WordsightError:  # the task's button will say why
            return gr.Image(visible=False)

    file.change(show, file, shown, api_visibility="private", show_progress="hidden")
    return file


def preview(path: str, side: int = 512) -> Image.Image:
    (picture,) = sample_frames(path, 1, side)
    picture.thumbnail((side, side))
    return picture


def enlarged(picture: Image.Image) -> Image.Image:
    factor = max(1, _SHOWN_SIDE // max(picture.size))
    return picture.resize((picture.width * factor, picture.height * factor), Image.Resampling.NEAREST)


def required(value: Any, what: str) -> Any:
    if value is None or value == "":
        raise UsageError(f"Add {what} first, or try one of the examples.")
    return value


def text_output(label: str, **options: Any) -> gr.Textbox:
    return gr.Textbox(label=label, interactive=False, **{"lines": 2} | options)


def picture_row(labels: Sequence[str]) -> list[gr.Image]:
    with gr.Row():
        return [
            gr.Image(label=label, interactive=False, format="png", buttons=["download"], min_width=140)
            for label in labels
        ]


def prompt_panel() -> list[gr.Textbox]:
    with gr.Accordion("Exact prompt, calls and tokens", open=False):
        return [text_output("Cost"), text_output("Prompt", lines=6, max_lines=18, elem_classes="prompt")]


def prompt_values(result: Any) -> list[str]:
    return [str(result.usage), result.prompt or "No LLM was asked."]


def stages_of(run: Callable[[Callable[[Any], None]], object]) -> Iterator[Any]:
    """Turn `run(on_stage)` into an iterator over its stages."""
    stages: SimpleQueue[Any] = SimpleQueue()
    with ThreadPoolExecutor(1) as worker:
        running = worker.submit(run, stages.put)
        running.add_done_callback(lambda _: stages.put(None))
        yield from iter(stages.get, None)
        running.result()


def _without_folders(message: str) -> str:
    return re.sub(re.escape(gr.utils.get_upload_folder()) + r"[/\\]\w+[/\\]", "", message)
