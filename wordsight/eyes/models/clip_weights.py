"""Loading OpenCLIP weights by name, with the activation and the preprocessing that they were trained with."""

import hashlib
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from PIL import Image

from wordsight.errors import UsageError, WordsightError, import_extra, missing_extra
from wordsight.media.text import read_text
from wordsight.storage import cache_folder, digest, write_json

DEFAULT = "ViT-L-14/datacomp_xl_s13b_b90k"
_CONFIG_FILE = "open_clip_config.json"
_PREPROCESSING = ("mean", "std", "interpolation", "resize_mode")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Clip:
    model: Any
    preprocess: Any  # torchvision's Compose
    tokenize: Callable[[list[str]], torch.Tensor]
    identity: str


@dataclass(frozen=True)
class _Source:
    model_name: str
    weights: str | None = None  # a tag or a file; None if the name leads to them
    settings: dict[str, Any] = field(default_factory=dict)  # as in OpenCLIP's table of tags


def load_clip(name: str) -> Clip:
    """`name` is what follows `clip:`. The model is on the CPU, in single precision."""
    open_clip = import_extra("open_clip", "clip")
    source = _source(open_clip, name or DEFAULT)
    quick_gelu = bool(source.settings.get("quick_gelu"))
    try:
        model, preprocess = open_clip.create_model_from_pretrained(
            source.model_name,
            source.weights,
            force_quick_gelu=quick_gelu,
            **{f"image_{key}": source.settings.get(key) for key in _PREPROCESSING},
        )
        tokenize = open_clip.get_tokenizer(source.model_name)
        preprocess(Image.new("RGB", (8, 8)))  # a wrong mean or deviation only fails when it is used
    except ModuleNotFoundError as error:
        raise missing_extra(error.name or "transformers", "clip") from error
    except Exception as error:  # downloads, unpickling and shape checks each fail in their own way
        raise WordsightError(f"OpenCLIP can't load {name or DEFAULT}: {error!s:.300}") from error
    if not (hasattr(model, "encode_image") and hasattr(model, "logit_scale") and hasattr(preprocess, "transforms")):
        raise WordsightError(f"{name} is no contrastive model of fixed-size pictures and text, so it can't be an eye.")
    layers = sorted({type(module).__name__ for module in model.modules() if "GELU" in type(module).__name__})
    preprocessing = [model.visual.preprocess_cfg[key] for key in _PREPROCESSING]
    return Clip(model.eval(), preprocess, tokenize, digest("clip", _weights_hash(model), layers, preprocessing))


def _source(open_clip: Any, name: str) -> _Source:
    if name.startswith("local-dir:"):
        return _Source(f"local-dir:{Path(name.removeprefix('local-dir:')).expanduser()}")
    if name.startswith("hf-hub:"):
        return _Source(name)
    architecture, _, weights = name.partition("/")
    if not weights:
        raise UsageError(
            "Name a CLIP eye as clip, clip:ARCH/TAG, clip:ARCH/FILE, clip:hf-hub:REPO or clip:local-dir:FOLDER, "
            f"not clip:{name}."
        )
    file, like = Path(weights).expanduser(), None
    if "@" in weights and not file.is_file():
        path, _, like = weights.rpartition("@")
        file = Path(path).expanduser()
    if file.is_file() and (own_config := file.with_name(f"{architecture}.json")).is_file():
        # OpenCLIP reads every added file again and again, and only as plain UTF-8, so it gets a clean copy.
        config = _read_config(own_config)
        write_json(copy := cache_folder() / "clip-configs" / digest(config)[:16] / own_config.name, config)
        open_clip.add_model_config(copy)
    if architecture not in open_clip.list_models():
        raise WordsightError(f"OpenCLIP has no architecture named {architecture!r}.")
    tags = {
        tag: open_clip.get_pretrained_cfg(architecture, tag)
        for tag in open_clip.list_pretrained_tags_by_model(architecture)
    }
    if file.is_file() and like is None:
        return _Source(architecture, str(file), _settings_of_file(file, architecture, tags))
    tag = like if file.is_file() else weights
    if not (settings := open_clip.get_pretrained_cfg(architecture, tag)):
        raise WordsightError(f"{tag!r} is neither a file nor one of {architecture}'s weights: {', '.join(tags)}.")
    return _Source(architecture, str(file) if file.is_file() else tag, settings)


def _settings_of_file(file: Path, architecture: str, tags: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """From the config beside it, or else the preprocessing that most published weights of its architecture use."""
    if (config_file := file.with_name(_CONFIG_FILE)).is_file():
        config = _read_config(config_file)
        stated = config.get("preprocess_cfg", {})
        if unknown := sorted(stated.keys() - {*_PREPROCESSING, "size", "mode", "fill_color"}):
            raise WordsightError(f"{config_file}: unknown key '{unknown[0]}' under preprocess_cfg.")
        return stated | {"quick_gelu": config.get("model_cfg", {}).get("quick_gelu")}
    published = {tag: {key: settings.get(key) for key in _PREPROCESSING} for tag, settings in tags.items()}
    usual = max(published.values(), key=list(published.values()).count, default={})
    quick = [tag for tag in tags if tags[tag].get("quick_gelu") and not architecture.endswith("-quickgelu")]
    if others := [tag for tag in tags if published[tag] != usual or tag in quick]:
        log.warning(
            "%s is read with the usual settings of %s. If it comes from %s, add that tag: clip:%s/FILE@%s",
            *(file.name, architecture, " or ".join(others), architecture, others[0]),
        )
    return usual


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = json.loads(read_text(path))
    except ValueError as error:
        raise WordsightError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(config, dict) or not all(
        isinstance(config.get(key, {}), dict) for key in ("model_cfg", "preprocess_cfg")
    ):
        raise WordsightError(f"{path} is not an OpenCLIP config.")
    return config


def _weights_hash(model: torch.nn.Module) -> str:
    """Of a sample of every tensor, which is quick and is the same on every machine."""
    hashed = hashlib.sha256()
    for tensor in model.state_dict().values():
        hashed.update(tensor.flatten()[:: max(1, tensor.numel() // 1021)].float().numpy().tobytes())
    return hashed.hexdigest()
