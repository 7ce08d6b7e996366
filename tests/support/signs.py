"""Pictures of text, and documents."""

import io

from PIL import Image, ImageDraw, ImageFont
from reportlab.pdfgen.canvas import Canvas

from wordsight.media.pictures import read_picture

LEFT = [
    "The harbour opens at six in the morning",
    "and the first ferry leaves an hour later.",
    "Tickets are sold on board for all routes,",
    "and bicycles travel free on working days.",
]
RIGHT = [
    "During winter the northern pier is closed",
    "whenever strong winds have been forecast.",
    "Passengers are then taken by a coach from",
    "the market square to the southern landing.",
]


def sign(text):
    picture = Image.new("RGB", (640, 480), "white")
    ImageDraw.Draw(picture).text((320, 240), text, "black", ImageFont.load_default(44), anchor="mm", spacing=24)
    return picture


def pdf(*pages, font="Helvetica", size=(500, 240), **options):
    """A page is a picture, a function that draws on the canvas, or {x: lines}, which are written across the page."""
    canvas = Canvas(file := io.BytesIO(), size, **options)
    for page in pages:
        canvas.setFont(font, 11)
        if isinstance(page, Image.Image):
            canvas.drawInlineImage(page, 0, 0, *size)
        elif callable(page):
            page(canvas)
        else:
            for row, left, line in sorted((n, x, line) for x, lines in page.items() for n, line in enumerate(lines)):
                canvas.drawString(left, size[1] - 40 - 15 * row, line)
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def printed(page, **options):
    """The page as a picture of 1,000 pixels across."""
    picture = read_picture(pdf(page, **options))
    return picture.resize((1000, 1000 * picture.height // picture.width), Image.Resampling.LANCZOS)


def quoted(description):
    return [line[2:] for line in description.splitlines() if line.startswith("> ")]
