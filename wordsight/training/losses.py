"""The losses that every picture tokenizer trains with."""

import logging
from importlib.util import find_spec
from itertools import islice
from typing import Any, Literal

import torch
import torch.nn.functional as F
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import nn

from wordsight.eyes.models.efficientnet_torch import EfficientNet
from wordsight.training.critics import CRITICS
from wordsight.training.data import Augmentation
from wordsight.training.lpips import load_lpips, weights_file
from wordsight.training.recipe import Losses

log = logging.getLogger(__name__)
_SMALL_ERROR = 0.01  # 26 dB; below it, log-l2 is much like l2


def _log_squared_error(made: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
    """Each picture counts as in a mean of PSNRs, so that the hardest ones don't drown the rest."""
    return _SMALL_ERROR * ((made - real).square().mean((1, 2, 3)) / _SMALL_ERROR).log1p().mean()


_PIXEL_LOSSES: dict[str, Any] = {"l2": F.mse_loss, "l1": F.l1_loss, "log-l2": _log_squared_error}


class AppearanceOptions(Augmentation):
    pixel: Literal["l2", "l1", "log-l2"] = "l2"
    perceptual: NonNegativeFloat = 0
    perceptual_network: Literal["eye", "lpips"] = "eye"
    lpips_backbone: Literal["alex", "vgg"] = "alex"
    lpips_download: bool = True  # if false, and the weights are not on disk, the eye stands in with a warning
    features: NonNegativeFloat = 0  # the eye's features beside LPIPS; they stand in for CAT's MoCo loss
    adversarial: NonNegativeFloat = 0
    adversarial_start: float = Field(0.25, ge=0, le=1)  # as a share of the run
    critic: Literal["patch", "stylegan"] = "patch"
    critic_width: PositiveInt = 32
    critic_loss: Literal["hinge", "logistic"] = "hinge"
    r1: NonNegativeFloat = 0  # StyleGAN's penalty on the critic's gradient at real pictures
    r1_every: PositiveInt = 16  # it is computed on one step in this many, with that many times the weight


class AppearanceLoss(nn.Module):
    def __init__(self, options: AppearanceOptions) -> None:
        super().__init__()
        self.options = options
        self.critic = CRITICS[options.critic](options.critic_width) if options.adversarial else None
        self._perceptual = PerceptualDistance(_lpips_for(options)) if options.perceptual else None
        self._features = PerceptualDistance() if options.features else None

    def forward(self, made: torch.Tensor, real: torch.Tensor, progress: float) -> Losses:
        made = made.float()
        losses = {"pixel": _PIXEL_LOSSES[self.options.pixel](made, real)}
        if self._perceptual:
            losses["perceptual"] = self.options.perceptual * self._perceptual(made, real)
        if self._features:
            losses["features"] = self.options.features * self._features(made, real)
        if self.critic and progress >= self.options.adversarial_start:
            # Generator and critic each treat the other as fixed, so one backward pass serves both.
            fixed = {name: weight.detach() for name, weight in self.critic.named_parameters()}
            verdict = torch.func.functional_call(self.critic, fixed, (made,))
            losses["adversarial"] = self.options.adversarial * F.softplus(-verdict).mean()
            losses["critic"] = self._critic_loss(self.critic(real)) + self._critic_loss(-self.critic(made.detach()))
            if self.options.r1:
                losses["r1"] = self._r1(self.critic, real)
        return losses

    def _critic_loss(self, margins: torch.Tensor) -> torch.Tensor:
        if self.options.critic_loss == "hinge":
            return F.relu(1 - margins).mean()
        return F.softplus(-margins).mean() / 2

    def _r1(self, critic: nn.Module, real: torch.Tensor) -> torch.Tensor:
        if torch.randint(self.options.r1_every, ()):  # drawn from the step's seed, so a resumed run draws the same
            return real.new_zeros(())
        with torch.autocast(real.device.type, enabled=False):
            real = real.detach().float().requires_grad_()
            verdicts = critic(real).flatten(1).mean(1)
            (gradient,) = torch.autograd.grad(verdicts.sum(), real, create_graph=True)
        return self.options.r1 / 2 * self.options.r1_every * gradient.square().sum((1, 2, 3)).mean()


def _lpips_for(options: AppearanceOptions) -> str | None:
    if options.perceptual_network == "eye":
        return None
    if options.lpips_download or (weights_file(options.lpips_backbone).is_file() and find_spec("torchmetrics")):
        return options.lpips_backbone
    log.warning(
        "The eye's features stand in for LPIPS, which is not on this machine. "
        "To fetch it, install the metrics extra and pass --set options.lpips_download=true."
    )
    return None


class PerceptualDistance:
    """Not a Module, which keeps its frozen network out of checkpoints and out of training mode."""

    def __init__(self, lpips_backbone: str | None = None) -> None:
        self._is_lpips = lpips_backbone is not None
        self._network: Any = load_lpips(lpips_backbone) if lpips_backbone else EfficientNet()

    def __call__(self, made: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
        self._network.to(made.device)
        if self._is_lpips:
            return self._network(made, real).mean()
        pairs = zip(self._early_features(made), self._early_features(real), strict=True)
        return torch.stack([(1 - F.cosine_similarity(a, b)).mean() for a, b in pairs]).mean()

    def _early_features(self, pixels: torch.Tensor) -> list[torch.Tensor]:
        return list(islice(self._network.scales(pixels), 3))
