"""Few-shot classification from Python: python examples/few_shot.py [PHOTO EXAMPLES]"""

import sys

from wordsight import Agent
from wordsight.app.samples import sample_classes, sample_file

photo, examples = sys.argv[1:] or (sample_file("cheetah1.jpg"), sample_classes())

with Agent() as agent:
    for method in ("llm", "match", "fused"):
        result = agent.classify(photo, examples, method=method)
        print(f"{method:>5}: {result.label} ({result.probabilities[result.label]:.1%}) from {', '.join(result.words)}")
