"""Encoding each picture with as many tokens as its complexity calls for."""

from typing import TYPE_CHECKING

from wordsight.errors import UsageError
from wordsight.media.sources import Media
from wordsight.tasks.complexity.scorer import Scorer
from wordsight.tasks.models import Models
from wordsight.tokenizers.cat.budgets import LEVELS, WHOLE_JPEG, is_llm_scorer, jpeg_score, levels_for

if TYPE_CHECKING:
    from wordsight.tokenizers.base import Tokenizer


class TokenChooser:
    """Chooses among a tokenizer's three largest token counts: CAT's ratios, or a pyramid's depths."""

    def __init__(self, models: Models, scorer: Scorer, tokenizer: "Tokenizer") -> None:
        if len(tokenizer.layer_ends) < LEVELS:
            raise UsageError("This tokenizer has too few sizes to choose among. Use cat-2, photos or qgvae.")
        self._models, self._scorer, self._tokenizer = models, scorer, tokenizer
        self.sizes = tokenizer.layer_ends[-LEVELS:]
        self._fitted_for = getattr(tokenizer.config, "scorer", None)

    @property
    def thresholds(self) -> list[float]:
        """Fitted ones hold only for the LLM whose scores they were fitted on."""
        if not is_llm_scorer(self._fitted_for) or self._fitted_for == self._models.llm_name:
            return list(self._tokenizer.config.thresholds)
        return self._scorer.thresholds

    def score(self, media: Media, caption: str | None = None) -> float:
        if not is_llm_scorer(self._fitted_for) and caption is None:
            return jpeg_score(media, self._tokenizer.side, self._fitted_for)
        return self._scorer.of_picture(self._models.sight.features([media])[0], caption).score

    def tokens(self, media: Media, caption: str | None = None) -> int:
        """A caption is scored by the LLM, also where the model goes by JPEG size."""
        thresholds = self.thresholds
        if caption is not None and self._fitted_for in ("jpeg", WHOLE_JPEG):
            thresholds = self._scorer.thresholds
        return self.sizes[int(levels_for([self.score(media, caption)], thresholds)[0])]
