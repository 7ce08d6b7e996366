"""A model's free text, without what chat models put around it."""

import logging
import re

_EMPHASIS = re.compile(r"(?<![\w*])(\*{1,3}|_{1,3}|`+|~~)(?=[^\s*_`])(.+?)(?<=\S)\1(?![\w*])")
_LINE_MARK = re.compile(r"^(?:(?:#{1,6}|[>*+•-])\s+)+")
_LINK = re.compile(r"\[([^\[\]]+)\]\(\w+://[^\s()]+\)")
_PREAMBLE = re.compile(
    r"(?:(?:sure|certainly|of course|okay|ok|absolutely)[!,]\s+"
    r"|here(?: is|['\N{RIGHT SINGLE QUOTATION MARK}]s)\b[^:]{0,80}:\s+"
    r"|(?:based on|according to|judging (?:by|from)|given) (?:the|this|your) [^,.:]{1,60}[,:]\s+"
    r"|(?:the |an? |my )?(?:(?:best|final|correct|likeliest|most likely|possible|suitable|short) )?"
    r"(?:answer|caption)(?: (?:is|would be|could be):?|:)\s+)+(?=\S)",
    re.IGNORECASE,
)
_LOOP = re.compile(r"(\b\w[^\n]{10,80}?[ ,])\1{3,}.*")  # a model that is stuck repeats itself up to its limit
_ONLY_POLITE = re.compile(r"(sure|certainly|of course|okay|absolutely)\W*", re.IGNORECASE)
_QUOTED = re.compile(r'["“„«]([^"“”„«»]+)["”“»](\.?)')
log = logging.getLogger(__name__)


def last_line(prompt: str) -> str:
    return prompt.rpartition("\n")[2]


def cue(prompt: str) -> str:
    """The prompt's last line, if that leaves off where the answer goes, as "Caption:" and "whiskers ->" do."""
    line = last_line(prompt)
    return line if line.endswith((":", "->")) else ""


def first_line(text: str) -> str:
    """Without the half of a character that a token limit may leave."""
    return text.strip().split("\n")[0].rstrip("\ufffd").strip()


def chat_line(text: str, prompt: str = "") -> str:
    """The first line that says something, as plain text. Lines such as "Here is a caption:" only announce it."""
    lines = [line.strip() for line in text.splitlines() if not re.fullmatch(r"\s*(```\w*|[*_=-]{3,})?\s*", line)]
    while lines[1:] and _announces(lines[0]):
        del lines[0]
    line = without_markdown(first_line(lines[0])) if lines else ""
    line = _LOOP.sub(r"\1", line).rstrip(", ")
    if echoed := cue(prompt):
        line = line.removeprefix(echoed).strip()
    if preamble := _PREAMBLE.match(line):
        line = line[preamble.end() :]
        is_sentence = line.endswith(".") and " " in line
        line = line[0].upper() + line[1:] if is_sentence and preamble[0].rstrip().endswith(",") else line
    if quoted := _QUOTED.fullmatch(line):
        line = quoted[1] if quoted[1].endswith(".") else quoted[1] + quoted[2]
    return line


def without_markdown(line: str) -> str:
    """Marks that aren't in pairs around words are text: snake_case, 2 * 3, #1."""
    line, count = _LINK.sub(r"\1", _LINE_MARK.sub("", line)), 1
    while count:
        line, count = _EMPHASIS.subn(r"\2", line)
    return line


def whole_lines(text: str, is_cut: bool) -> str:
    """Of a reply that ran into its limit, the last line is unfinished."""
    if not is_cut:
        return text
    log.warning("A reply ran into its limit of tokens, so its end is missing. Raise max_tokens.")
    return text.rpartition("\n")[0].rstrip() or text.rstrip("\ufffd")


def _announces(line: str) -> bool:
    bare = without_markdown(line)
    is_heading = bool(re.match(r"#+ ", line)) and len(bare.split()) <= 3
    return is_heading or bare.endswith((":", "\N{FULLWIDTH COLON}")) or bool(_ONLY_POLITE.fullmatch(bare))
