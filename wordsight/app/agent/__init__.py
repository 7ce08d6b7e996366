"""The public face of wordsight."""

from wordsight.app.agent.classifying import ClassifyingMethods
from wordsight.app.agent.describing import DescribingMethods
from wordsight.app.agent.extracting import ExtractingMethods
from wordsight.app.agent.picturing import PicturingMethods


class Agent(ClassifyingMethods, DescribingMethods, ExtractingMethods, PicturingMethods):
    """A frozen LLM with an eye. Models load on first use; `close()` or a `with` block releases them.

    Media is a path, bytes, a PIL image or a NumPy array. A list in gives a list out.
    Calls from several threads take turns, and an Agent pickles as its settings.
    docs/python.md describes every argument.
    """
