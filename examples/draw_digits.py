"""In-context drawing, saved as an animation: python examples/draw_digits.py [FOLDER_OF_DIGIT_FOLDERS]"""

import sys

from wordsight import Agent
from wordsight.app.samples import sample_digits

examples = sys.argv[1] if len(sys.argv) > 1 else sample_digits()
stages = []

with Agent() as agent:
    (drawing,) = agent.draw("the digit after six", examples, on_stage=stages.append)

first, *later = (stage.image.resize((128, 128)) for stage in stages)
first.save("drawing.gif", save_all=True, append_images=later, duration=400, loop=0)
print(f"drawing.gif shows a {drawing.label}, written as: {' '.join(drawing.words)}")
