"""Training the semantic pyramid whose upper layers come from the eye."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import Field, NonNegativeFloat, PositiveInt

from wordsight.batching import in_groups
from wordsight.errors import WordsightError
from wordsight.eyes.models.catalog import load_eye
from wordsight.eyes.sight import Sight
from wordsight.media.examples import distinct_media
from wordsight.media.pictures import read_picture
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.settings import Settings
from wordsight.tokenizers.layers.quantizers import nearest
from wordsight.tokenizers.spae.scalable import SKETCH, ScalableConfig, ScalablePyramid, as_word, enlarged
from wordsight.tokenizers.tensors import to_tensor
from wordsight.training.codebooks import choose_words, embed_codebook
from wordsight.training.data import Batch, Samples
from wordsight.training.recipe import Losses, Moment, Recipe, reconstruction_sheet


class ScalableOptions(Settings):
    codebook_size: int = Field(4096, ge=2)
    crop: PositiveInt = 6  # the side of a training crop, in words of the coarsest detail layer
    commitment: NonNegativeFloat = 0.02


class ScalableRecipe(Recipe):
    model_type = ScalablePyramid
    options_type = ScalableOptions
    options: ScalableOptions
    upper_words: torch.Tensor

    def __init__(self, config: ScalableConfig, options: ScalableOptions, data: Path) -> None:
        super().__init__(config, options, data)
        files, eye = distinct_media(data), load_eye(config.eye)
        self.samples = _Views(files, options.crop * config.stride)
        words = config.words or _codebook_words(eye.lexicon, options.codebook_size)
        if len(words) < sum(config.semantic_layers):
            raise WordsightError(f"The semantic layers need a codebook of {sum(config.semantic_layers)} words or more.")
        self.model = model = ScalablePyramid(config.model_copy(update={"words": words}))
        model.embeddings.copy_(
            embed_codebook("wordllama", [word.replace("_", " ") for word in words], config.embedding)
        )
        sight = Sight(eye)
        features = [
            np.stack([seen.frames.mean(0) for seen in sight.features(group, cached=True)])
            for group in tracked(list(in_groups(files, 256)), "Describing")
        ]
        model.usual_scores.copy_(torch.stack([model.word_scores(part).sum(0) for part in features]).sum(0) / len(files))
        upper = torch.cat([model.best_words(model.word_scores(part)) for part in features])
        self.register_buffer("upper_words", upper, persistent=False)
        del model.eye  # the trainer copies the model

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        model, words = self.model, self.upper_words[batch["index"]]
        sketch = model.sketch(words)
        fewer = model.sketch(words[:, : model.layer_ends[moment.step % len(model.config.semantic_layers)]])
        losses = {"sketch": F.mse_loss(sketch, batch["thumbnail"]) + F.mse_loss(fewer, batch["thumbnail"]) / 4}
        with torch.autocast(sketch.device.type, enabled=False):
            codebook = model.codebook()
            grid = F.affine_grid(batch["place"], [len(sketch), 3, SKETCH, SKETCH], align_corners=False)
            made = F.grid_sample(sketch, grid, "bicubic", "border", align_corners=False)
        for depth, (layer, wanted) in enumerate(zip(model.layers, model.scales(batch["pixels"]), strict=True), 1):
            prior = enlarged(made.detach(), wanted.shape[2:])
            latents = layer.encode(wanted, prior)
            with torch.autocast(sketch.device.type, enabled=False):
                vectors = F.embedding(nearest(latents.detach(), codebook.detach()), codebook)
            made = layer.decode(latents + (vectors - latents).detach(), prior)
            # The root keeps busy crops from drowning the smooth ones, where errors show most.
            errors = ((made - wanted).square().mean((1, 2, 3)) + 1e-4).sqrt().mean()
            losses[f"layer {depth}"] = errors + self.options.commitment * F.mse_loss(vectors, latents)
        return losses

    def sheet(self, model: ScalablePyramid, batch: Batch) -> Image.Image:
        return reconstruction_sheet(model, F.interpolate(batch["pixels"], model.side, mode="area"))


class _Views(Samples):
    """A crop, where it lies, and a thumbnail of the whole picture. Half of the crops are shrunk."""

    def __init__(self, files: Sequence[Media], side: int) -> None:
        self.files, self.side = files, side

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        picture = read_picture(self.files[index])
        size, shortest = np.array(picture.size), min(picture.size)
        span = min(shortest, round(self.side * (shortest / self.side) ** max(0, random.uniform(-1, 1))))
        corner = random.integers(size - span + 1)
        crop = picture.resize((self.side, self.side), Image.Resampling.BICUBIC, (*corner, *(corner + span)))
        place = np.column_stack([np.diag(span / size), (2 * corner + span) / size - 1])
        return {
            "pixels": to_tensor([crop])[0],
            "place": torch.tensor(place).float(),
            "thumbnail": to_tensor([picture.resize((SKETCH, SKETCH), Image.Resampling.BOX)])[0],
            "index": torch.tensor(index),
        }


def _codebook_words(lexicon: Sequence[str], count: int) -> tuple[str, ...]:
    """The eye's names, then common words that are one token for the LLM."""
    return tuple(dict.fromkeys([*map(as_word, lexicon), *choose_words("embedded", count, ())]))[:count]
