import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image

from tests.support.own_models import Says
from tests.support.signs import LEFT, RIGHT, pdf, printed, quoted, sign
from wordsight import Agent, MediaError, read_examples, read_frames
from wordsight.eyes.reading.reader import Reader
from wordsight.media import pdf as pdfs


def tiff(first, *later, **options):
    first.save(file := io.BytesIO(), "TIFF", save_all=True, append_images=later, **options)
    return file.getvalue()


def test_own_text_is_used_and_only_scanned_pages_are_read(agent, monkeypatch):
    read, picture = [], Reader.picture
    monkeypatch.setattr(Reader, "picture", lambda *given: read.append(1) or picture(*given))
    document = pdf({30: LEFT}, printed({30: RIGHT}))
    description = agent.describe(document)
    assert (quoted(description), read) == (LEFT + RIGHT, [1])
    assert "Page 2 of 2" in description
    assert quoted(Agent(ocr=False).describe(document)) == LEFT


def test_a_tiffs_pages_are_all_read(agent):
    pages = [printed({30: lines}).convert("1", dither=Image.Dither.NONE) for lines in (LEFT, RIGHT)]
    assert quoted(agent.describe(tiff(*pages, compression="group4"))) == LEFT + RIGHT


def test_what_was_typed_into_a_form_is_read(agent):
    def form(canvas):
        canvas.drawString(30, 106, "Policy number:")
        canvas.acroForm.textfield(name="policy", value="AB-4471", x=120, y=100, height=20, fontSize=11)

    assert agent.words(pdf(form)).text == ("Policy number: AB-4471",)


def test_all_text_is_given_if_it_fits_and_else_the_answer_says_what_is_left_out():
    document = pdf(*({30: [*LEFT, f"End of sheet {number}."]} for number in range(1, 41)))
    whole = Agent(Says("six", context=32_000)).ask(document, "When does it open?")
    assert "End of sheet 40." in whole.prompt and not whole.left_out
    cut = Agent(Says("six", context=1500)).ask(document, "When does it open?")
    last = cut.prompt.count("End of sheet")
    assert 1 < last < 40 and cut.left_out.endswith(" to 40") and cut.left_out in cut.prompt


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: pdf({30: LEFT}, encrypt="secret"), "locked"),
        (lambda: pdf(*[{}] * 501), "limit of 500 pages"),
        (lambda: pdf({30: LEFT})[:300], "truncated or damaged"),
    ],
)
def test_refusals_name_the_file_and_the_cause(agent, tmp_path, content, cause):
    (tmp_path / "a.pdf").write_bytes(content())
    with pytest.raises(MediaError, match=rf"a\.pdf: .*{cause}"):
        agent.caption(tmp_path / "a.pdf")


def test_limits_on_size_and_on_a_tiff_that_is_read(agent, photo, monkeypatch):
    monkeypatch.setattr(pdfs, "MAX_PAGES", 2)
    with pytest.raises(MediaError, match="limit of 2 pages"):
        agent.describe(tiff(*[printed({30: LEFT})] * 3))
    assert "lion" in agent.words(tiff(*read_frames(photo("lion.jpg"), side=300) * 3))
    monkeypatch.setattr(pdfs, "MAX_MEGABYTES", 0)
    with pytest.raises(MediaError, match="limit of 0 MB"):
        agent.describe(pdf({30: LEFT}))


def test_a_huge_page_is_rendered_small_and_threads_take_turns():
    with ThreadPoolExecutor(4) as threads:
        sizes = {frames[0].size for frames in threads.map(read_frames, [pdf({30: LEFT}, size=(14400, 14400))] * 4)}
    assert sizes == {(3000, 3000)}


def test_a_task_on_pictures_says_that_it_takes_the_first_page(agent, caplog):
    agent = Agent(Says("red box 0 0 100 100"))
    assert agent.draw("make it red", start=pdf({}, {}), tokenizer="shapes")[0].image.convert("RGB").getpixel(
        (5, 5)
    ) == (255, 0, 0)
    assert "takes only the first" in caplog.text


def test_pdfs_are_examples_unless_they_describe_the_data_set(tmp_path):
    for name in ("bills/a.pdf", "letters/b.pdf", "letters/README.pdf", "docs/paper.pdf", "datasheet.pdf"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(pdf({30: LEFT}))
    assert read_examples(tmp_path) == {"bills": [tmp_path / "bills/a.pdf"], "letters": [tmp_path / "letters/b.pdf"]}


def test_a_forms_ticks_are_read(agent):
    def form(canvas):
        for name, y in (("Paid", 150), ("Overdue", 110)):
            canvas.drawString(30, y, name)
            canvas.acroForm.checkbox(name=name, checked=name == "Paid", x=100, y=y - 5)

    assert agent.words(pdf(form)).text == ("Paid ☑", "Overdue ☐")


def test_text_that_is_printed_twice_for_bold_is_read_once(agent):
    def bold(canvas):
        for x, y in ((30, 150), (30, 130), (30.3, 150), (30.3, 130)):
            canvas.drawString(x, y, "Keep dry")

    assert agent.words(pdf(bold)).text == ("Keep dry", "Keep dry")


def test_with_ocr_a_picture_beside_typed_text_is_read_too(agent):
    def letter(canvas):
        canvas.drawString(30, 200, LEFT[0])
        canvas.drawInlineImage(sign("PAID"), 30, 20, 160, 120)

    assert agent.words(pdf(letter)).text == (LEFT[0],)
    assert Agent(ocr=True).words(pdf(letter)).text == (LEFT[0], "PAID")


def test_a_small_llm_says_which_pages_it_never_heard_of(agent, caplog):
    answer = agent.ask(pdf({30: LEFT}, {30: LEFT}, {30: LEFT}), "What does page 3 say?")
    assert answer.left_out == "all after page 2 of 3" and answer.left_out in caplog.text


def test_what_a_page_says_may_take_several_lines():
    assert Agent(Says("\n".join(LEFT[:2]))).ask(pdf({30: LEFT}), "What does it say?").text.count("\n") == 1
