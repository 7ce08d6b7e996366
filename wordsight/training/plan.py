"""What to train, read from a preset or a TOML file."""

import pkgutil
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from wordsight.errors import UsageError, WordsightError, require_choice
from wordsight.settings import Settings, parse_settings, read_toml

_Fraction = Annotated[float, Field(ge=0, lt=1)]
PRESETS = Path(__file__).parent / "presets"

# A plan's `recipe`, and its class in wordsight.training.recipes.
_RECIPES = {
    "bsq-vit": "autoencoders:BsqRecipe",
    "qg-vae": "autoencoders:QgRecipe",
    "vq-vae": "autoencoders:AutoencoderRecipe",
    "sweet": "sweet:SweetRecipe",
    "cat": "cat:CatRecipe",
    "seamless-bsq": "autoencoders:SeamlessBsqRecipe",
    "seamless-qg-vae": "autoencoders:SeamlessQgRecipe",
    "seamless-sweet": "seamless_sweet:SeamlessSweetRecipe",
    "seamless-cat": "cat:SeamlessCatRecipe",
    "bit-prior": "bitprior:BitPriorRecipe",
    "masked": "generators:MaskedRecipe",
    "autoregressive": "generators:AutoregressiveRecipe",
    "clip-autoregressive": "generators:ClipGeneratorRecipe",
    "diffusion": "diffusion:DiffusionRecipe",
    "judge": "judge:JudgeRecipe",
    "scalable-pyramid": "scalable:ScalableRecipe",
    "cleaner": "restorers:CleanerRecipe",
    "filler": "restorers:FillerRecipe",
    "pyramid": "spae:SpaeRecipe",
    "thing-head": "thinghead:ThingHeadRecipe",
    "word-head": "wordhead:WordHeadRecipe",
}


class Schedule(Settings):
    steps: PositiveInt | None = None
    minutes: PositiveFloat | None = None  # with both, whichever ends first
    batch: PositiveInt | tuple[PositiveInt, ...] = 32  # for each process; or one for each of the recipe's stages
    optimizer: Literal["adamw", "muon"] = "adamw"  # muon takes the linear and convolutional layers, AdamW the rest
    learning_rate: PositiveFloat = 1e-3
    warmup: float = Field(0.03, ge=0, lt=1)  # as a share of the run
    decay: Literal["cosine", "cosine in each stage", "none"] = "cosine"
    final_rate: float = Field(0.01, ge=0, le=1)  # where a cosine ends, as a share of the peak
    betas: tuple[_Fraction, _Fraction] = (0.9, 0.99)
    clip_norm: NonNegativeFloat = 1  # of the gradient; 0 for no clipping
    weight_decay: NonNegativeFloat = 0.01
    held_out: NonNegativeInt = 32  # at most this many files are kept out of a tokenizer's training, to measure it on
    ema: float = Field(0.995, ge=0, lt=1)
    precision: Literal["no", "bf16", "fp16"] = "no"
    workers: NonNegativeInt = 0
    checkpoint_seconds: NonNegativeFloat = 60
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _must_end(self) -> Self:
        if self.steps is None and self.minutes is None:
            raise ValueError("give steps or minutes")
        return self


class Plan(Settings):
    recipe: str
    start_from: str | None = None  # a checkpoint whose weights are the first ones, wherever they fit
    model: dict[str, Any] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)  # the recipe's own: data handling and loss weights
    train: Schedule

    def recipe_type(self) -> Any:
        require_choice("recipe", self.recipe, _RECIPES)
        return pkgutil.resolve_name(f"wordsight.training.recipes.{_RECIPES[self.recipe]}")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_plan(
    source: str, overrides: Sequence[str] = (), steps: int | None = None, minutes: float | None = None
) -> Plan:
    """`overrides` are lines of TOML, such as `train.batch=8`. A budget replaces the plan's own."""
    values = _read_with_preset(source)
    for line in overrides:
        values = _merged(values, _parse_override(line))
    if steps is not None or minutes is not None:
        values = _merged(values, {"train": {"steps": steps, "minutes": minutes}})
    return parse_settings(Plan, values, source)


def _read_with_preset(source: str) -> dict[str, Any]:
    path = PRESETS / f"{source}.toml" if source in preset_names() else Path(source)
    if not path.is_file():
        raise WordsightError(f"'{source}' is neither a TOML file nor a preset ({', '.join(preset_names())}).")
    values = read_toml(path)
    if (preset := values.pop("preset", None)) is None:
        return values
    require_choice("preset", preset, preset_names())
    return _merged(_read_with_preset(preset), values)


def _parse_override(line: str) -> dict[str, Any]:
    key, _, value = line.partition("=")
    for attempt in (line, f"{key}='{value}'") if value else ():  # a shell has usually eaten the quotes
        try:
            return tomllib.loads(attempt)
        except tomllib.TOMLDecodeError:
            continue
    raise UsageError(f"Can't read the setting {line!r}. Write it like train.batch=8.")


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged
