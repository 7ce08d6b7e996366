"""Tabs that turn pictures into text."""

from importlib.util import find_spec
from itertools import zip_longest
from typing import Any

import gradio as gr
from PIL import Image

from wordsight import WordsightError
from wordsight.ui.actions import Action, Preset, example_buttons
from wordsight.ui.files import preview, sample
from wordsight.ui.overlay import overlaid
from wordsight.ui.parts import (
    Agents,
    media_input,
    ocr_choice,
    picture_row,
    prompt_panel,
    prompt_values,
    required,
    shipped_tokenizer,
    text_output,
)

_PYRAMID = "photos-2"


def words_tab(agents: Agents) -> None:
    gr.Markdown("The words that stand for a picture, and where each comes from. The LLM sees nothing else.")
    examples = example_buttons(
        {
            "a cat": lambda: sample("my_classes/cat/cat.jpg"),
            "a coffee": lambda: sample("my_classes/coffee/coffee.jpg"),
        }
    )
    with gr.Row():
        with gr.Column(scale=1):
            inputs, action = [media_input(), ocr_choice(agents)], Action("Find words")
        with gr.Column(scale=2):
            best, description = text_output("Best words"), text_output("Description")
            levels = picture_row(["Quarters", "Sixteenths"], min_width=280)
    gr.Markdown("A longer string of words can also bring the picture back. Each layer adds detail:")
    try:
        layers = range(1, len(shipped_tokenizer(_PYRAMID).layer_ends) + 1)
    except WordsightError as error:  # in wordsight-slim
        layers = range(0)
        gr.Textbox(str(error), show_label=False, interactive=False)
    depths = picture_row([f"Layer {number}" for number in layers])

    def layered(picture: Image.Image) -> list[Any]:
        tokenizer = shipped_tokenizer(_PYRAMID)
        codes, ends = tokenizer.encode(picture), tokenizer.layer_ends_at(picture.size)
        labels = (f"{end:,} word" + "s" * (end > 1) for end in ends)
        return [
            gr.update(value=tokenizer.decode(codes, n), label=label) for n, label in zip(layers, labels, strict=True)
        ]

    def run(path: str, reads_text: bool) -> list[Any]:
        picture, agent = preview(required(path, "a picture or a clip")), agents.get(ocr=reads_text)
        found, pyramid = agent.words(path), agent.words(path, pyramid=True)
        return [
            ", ".join(
                f"{word} ({place})" if place else f"{word} {score:.0%}"
                for word, score, place in zip_longest(found, found.scores, found.places)
                if place or score >= 0.005
            ),
            found.description,
            overlaid(picture, pyramid, 2),
            overlaid(picture, pyramid, 4),
            *(layered(picture) if layers else ()),
        ]

    action.runs(run, inputs, [best, description, *levels, *depths])
    action.offers(examples, inputs[:1])


def caption_tab(agents: Agents) -> None:
    gr.Markdown("A sentence about the picture, written from its words.")
    examples = example_buttons({"a cat": lambda: sample("my_classes/cat/cat.jpg")})
    with gr.Row():
        with gr.Column():
            media, ocr, action = media_input(), ocr_choice(agents), Action("Write a caption")
        with gr.Column():
            outputs = [text_output("Caption", elem_classes="answer", lines=2), text_output("Description")]

    def run(path: str | None, reads_text: bool) -> list[str]:
        return _text_values(agents.get(ocr=reads_text).caption(required(path, "a picture or a clip")))

    action.runs(run, [media, ocr], [*outputs, *prompt_panel()])
    action.offers(examples, [media])


def ask_tab(agents: Agents) -> None:
    gr.Markdown("Ask an open question, one with yes or no, or one that offers a choice.")
    cat = sample("my_classes/cat/cat.jpg")
    examples = example_buttons(
        {
            "an open question": lambda: [cat, "What animal is this?", bool(agents.ocr)],
            "yes or no": lambda: [cat, "Is there an animal?", bool(agents.ocr)],
            "a choice": lambda: [cat, "Is this a dog or a cat?", bool(agents.ocr)],
            **_ocr_example("read a sign", sample("sign.png"), "What does the sign say?"),
        }
    )
    with gr.Row():
        with gr.Column():
            inputs = [media_input(), gr.Textbox(label="Question", max_lines=1), ocr_choice(agents)]
            action = Action("Answer")
        with gr.Column():
            outputs = [text_output("Answer", elem_classes="answer"), text_output("Description")]

    def run(path: str | None, question: str, reads_text: bool) -> list[str]:
        media, question = required(path, "a picture or a clip"), required(question.strip(), "a question")
        return _text_values(agents.get(ocr=reads_text).ask(media, question))

    action.runs(run, inputs, [*outputs, *prompt_panel()])
    action.offers(examples, inputs)


def _ocr_example(title: str, *values: str) -> dict[str, Preset]:
    """Offered only where the `ocr` extra is installed."""
    return {title: lambda: [*values, True]} if find_spec("rapidocr") else {}


def _text_values(result: Any) -> list[str]:
    text = f"{result.text}: {reason}" if (reason := getattr(result, "reason", "")) else result.text
    return [text, result.words.description or ", ".join(result.words), *prompt_values(result)]
