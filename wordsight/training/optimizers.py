"""AdamW, alone or with Muon for the weights of linear and convolutional layers."""

from typing import Any

import torch
from torch import nn

from wordsight.training.plan import Schedule

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # Jordan et al. (2024)
_ADAM_SIZE = 0.2  # the usual size of an entry in Adam's update, so that one learning rate serves both


def build_optimizer(recipe: nn.Module, schedule: Schedule) -> torch.optim.Optimizer:
    trained = [weight for weight in recipe.parameters() if weight.requires_grad]
    groups: list[dict[str, Any]] = [
        {"params": [weight for weight in trained if weight.ndim > 1]},
        {"params": [weight for weight in trained if weight.ndim <= 1], "weight_decay": 0},
    ]
    if schedule.optimizer == "adamw":
        return torch.optim.AdamW(groups, betas=schedule.betas, weight_decay=schedule.weight_decay, fused=True)
    layers = [part for part in recipe.modules() if isinstance(part, nn.Linear | nn.Conv2d)]
    mixing = {layer.weight for layer in layers if getattr(layer, "groups", 1) == 1}
    groups.append({"params": [weight for weight in groups[0]["params"] if weight in mixing]})
    groups[0]["params"] = [weight for weight in groups[0]["params"] if weight not in mixing]
    optimizer = torch.optim.AdamW(groups, betas=schedule.betas, weight_decay=schedule.weight_decay, foreach=True)
    optimizer.register_step_pre_hook(_step_by_muon)
    return optimizer


@torch.no_grad()
def _step_by_muon(optimizer: torch.optim.Optimizer, *_hook: Any) -> None:
    """Moves the last group, and clears its gradients so that AdamW passes it by. torch's Muon takes no convolutions."""
    group, by_shape = optimizer.param_groups[-1], dict[torch.Size, list[tuple[torch.Tensor, torch.Tensor]]]()
    for weight in group["params"]:
        if weight.grad is not None:
            state = optimizer.state[weight]
            if not state:  # AdamW expects a step count in every state that it loads
                state.update(step=torch.tensor(0.0), momentum=torch.zeros_like(weight))
            state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
            by_shape.setdefault(weight.shape, []).append((weight, weight.grad.lerp(state["momentum"], _MOMENTUM)))
            weight.grad = None
    for shape, pairs in by_shape.items():
        updates = _orthogonalised(torch.stack([direction.flatten(1) for _, direction in pairs]))
        size = group["lr"] * _ADAM_SIZE * max(updates.shape[1:]) ** 0.5
        for (weight, _), update in zip(pairs, updates, strict=True):
            weight.mul_(1 - group["lr"] * group["weight_decay"]).add_(update.reshape(shape), alpha=-size)


def _orthogonalised(matrices: torch.Tensor) -> torch.Tensor:
    """(count, rows, columns), with all singular values brought near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalised(matrices.mT).mT
    first, third, fifth = _NEWTON_SCHULZ
    matrices = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)).bfloat16()
    for _ in range(5):
        gram = matrices @ matrices.mT
        matrices = torch.baddbmm(
            matrices, torch.baddbmm(gram, gram, gram, beta=third, alpha=fifth), matrices, beta=first
        )
    return matrices
