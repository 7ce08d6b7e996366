"""Drawing with a small LLM, which can't tell which pieces of the examples fit together."""

from wordsight.fitted import constants
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.small_llm.labels import sure_guess


class SmallDrawer(Drawer):
    choose_label = staticmethod(sure_guess)
    coherence = constants("digits", "draw")["coherence"]
