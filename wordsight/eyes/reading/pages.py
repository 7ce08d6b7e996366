"""What was read on a page, and how an LLM is shown it."""

import json
import re
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain

FIRST_PAGES = 2  # a document is classified by these, and a small LLM hears of no others
UNREAD = "there seems to be text, which was not read because the ocr extra is not installed"
_QUOTED = 'each line is quoted after ">"'
_PLACED = (
    "each piece is quoted with its centre (x,y from 0,0 at the top left to 100,100) and any colour of or beside it"
)


@dataclass(frozen=True)
class Page:
    kind: str = ""  # such as "receipt"; empty for a photo, whether or not it has some text in it
    lines: Sequence[str] = ()  # laid out with spaces
    placed: Sequence[str] = ()  # scattered text again, as rows of pieces with their places; then a chart's marks
    codes: Sequence[str] = ()  # each QR or bar code, as "FORMAT: content"
    heading: str = ""
    is_unread: bool = False

    @property
    def text(self) -> list[str]:
        """The lines and codes, without their layout."""
        return [" ".join(line.split()) for line in (*self.lines, *self.codes) if line.strip()]

    def written(self, title: str, with_places: bool = True) -> Iterator[str]:
        """No text can end its own quotation: a line has no break in it, and a piece is a JSON string."""
        if self.placed and with_places:
            yield from (f"{title}; {_PLACED}:", *self.placed)
        elif self.lines:
            yield from (f"{title}; {_QUOTED}:", *(f"> {line}".rstrip() for line in self.lines))
        elif self.is_unread:
            yield f"{title}: {UNREAD}."
        for form, _, content in (code.partition(": ") for code in self.codes):
            yield f"{form}: {json.dumps(content, ensure_ascii=False)}"


class Pages:
    """An input's pages. Each is read when it is first needed, since a long scan takes minutes."""

    def __init__(self, count: int = 0, read: Callable[[int], Page] = lambda _: Page()) -> None:
        self._count, self._read, self._known = count, read, dict[int, Page]()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> Page:
        with self._lock:
            if number not in self._known:
                self._known[number] = self._read(range(self._count)[number])
        return self._known[number]

    def __iter__(self) -> Iterator[Page]:
        return map(self.__getitem__, range(self._count))

    @property
    def known(self) -> list[Page]:
        """Those that have been read so far."""
        return [self._known[number] for number in sorted(self._known)]

    def written(self, fits: Callable[[list[str]], bool] = lambda _: True, with_places: bool = True) -> "Excerpt":
        """All the lines, or as many as fit. A last one then says what was left out."""
        pages: list[list[str]] = []
        for number, page in enumerate(self, 1):
            pages.append(list(page.written(f"Page {number} of {len(self)}" if len(self) > 1 else "Text", with_places)))
            if not fits(lines := list(chain(*pages))):
                too_many = bisect_left(range(len(lines)), True, key=lambda n: not fits(self._cut(pages, n).with_note))
                return self._cut(pages, max(0, too_many - 1)) if lines else Excerpt([])
        return Excerpt(list(chain(*pages)))

    def _cut(self, pages: list[list[str]], count: int) -> "Excerpt":
        """The first `count` lines of these pages."""
        ends = list(accumulate(map(len, pages)))
        cut = bisect_right(ends, count)
        is_begun = count > ends[cut] - len(pages[cut])
        first, parts = cut + 1 + is_begun, []
        if is_begun:
            parts.append(f"the last {ends[cut] - count} lines" + f" of page {cut + 1}" * (len(self) > 1))
        if first <= len(self):
            parts.append(f"page {first}" if first == len(self) else f"pages {first} to {len(self)}")
        return Excerpt(list(chain(*pages))[:count], ", and ".join(parts))


@dataclass(frozen=True)
class Excerpt:
    lines: list[str]
    left_out: str = ""

    @property
    def with_note(self) -> list[str]:
        return self.lines + [f"(Left out for lack of room: {self.left_out}.)"] * bool(self.left_out)


def first_characters(lines: Sequence[str], count: int) -> list[str]:
    """Whole lines, unless the first alone is too long."""
    kept = re.match(rf"(?s).{{0,{count}}}(?=\n|$)|.{{{count}}}", "\n".join(lines))
    return kept[0].split("\n") if kept and kept[0] else []
