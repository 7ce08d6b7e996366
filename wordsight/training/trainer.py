"""The one training loop, on Accelerate."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from accelerate import Accelerator
from accelerate.utils import send_to_device
from torch import nn
from torch.optim.swa_utils import AveragedModel

from wordsight.errors import WordsightError
from wordsight.media.output import save_media
from wordsight.settings import parse_settings
from wordsight.storage import digest, sole_writer
from wordsight.tokenizers.base import Tokenizer
from wordsight.training.data import Batch, batches
from wordsight.training.journal import Journal, note
from wordsight.training.optimizers import build_optimizer
from wordsight.training.plan import Plan, Schedule
from wordsight.training.processes import one_process_first, open_accelerator
from wordsight.training.recipe import Moment, Recipe, stage_at
from wordsight.training.state import STATE_FILE, Position, load_state, save_state
from wordsight.training.validation import Validation, held_out_count


def train(plan: Plan, data: Path, out: Path, resume: bool = False) -> Position:
    if not resume and any((out / name).exists() for name in (STATE_FILE, "config.json")):
        raise WordsightError(f"{out} already holds a model. Pass --resume to carry on, or choose another --out.")
    if (out / "config.json").exists() and not (out / STATE_FILE).exists():
        raise WordsightError(f"{out} holds a model but no {STATE_FILE}, so there is nothing to resume.")
    accelerator = open_accelerator(plan.train.precision)
    with ExitStack() as stack:
        if accelerator.is_main_process:
            stack.enter_context(sole_writer(out))
            note("Reading the data and building the model")
        with one_process_first(accelerator):  # the others then find its caches filled
            recipe = build_recipe(plan, data)
        trainer = Trainer(recipe, plan, out, accelerator)
        trainer.run()
    accelerator.end_training()
    return trainer.position


def build_recipe(plan: Plan, data: Path) -> Recipe:
    kind = plan.recipe_type()
    config = parse_settings(kind.model_type.config_type, plan.model, "[model]")
    options = parse_settings(kind.options_type, plan.options, "[options]")
    torch.manual_seed(plan.train.seed)
    recipe: Recipe = kind(config, options, data)
    if plan.start_from:
        recipe.model.inherit(plan.start_from)
    return recipe


def learning_rate(schedule: Schedule, progress: float, stage_shares: Sequence[float] = (1,)) -> float:
    """A linear warm-up, then a cosine or a constant. The warm-up is a share of the whole run, also in a stage."""
    _, start, end = stage_at(stage_shares if schedule.decay == "cosine in each stage" else (1,), progress)
    elapsed, length = progress - start, end - start
    if elapsed < schedule.warmup:
        return schedule.learning_rate * max(0.01, elapsed / schedule.warmup)
    if schedule.decay == "none":
        return schedule.learning_rate
    cosine = (1 + math.cos(math.pi * (elapsed - schedule.warmup) / (length - schedule.warmup))) / 2
    return schedule.learning_rate * (schedule.final_rate + (1 - schedule.final_rate) * cosine)


class Trainer:
    def __init__(self, recipe: Recipe, plan: Plan, out: Path, accelerator: Accelerator) -> None:
        self.recipe, self.schedule, self.out, self.accelerator = recipe, plan.train, out, accelerator
        recipe.to(accelerator.device)
        self.average: Any = AveragedModel(recipe.model, multi_avg_fn=self._blend).eval()
        self.weights = nn.ModuleDict({"recipe": recipe, "average": self.average})
        self.optimizer = build_optimizer(recipe, plan.train)
        sizes, stages = plan.train.batch, len(recipe.stage_shares)
        self.batch_sizes = (sizes,) * stages if isinstance(sizes, int) else sizes
        if len(self.batch_sizes) != stages:
            raise WordsightError(f"train.batch must be one number, or one for each stage. This recipe has {stages}.")
        self.design = {
            "recipe": plan.recipe,
            "model": digest(recipe.model.config.model_dump(exclude_defaults=True)),
            "set of options": digest(recipe.options.model_dump(exclude_defaults=True)),
            "number of training files": len(recipe.samples),
        }
        is_measured = isinstance(recipe.model, Tokenizer) and recipe.samples.squares is not None
        if (out / STATE_FILE).exists():
            self.position = load_state(out, self.weights, self.optimizer, self.design)
        else:
            self.position = Position(held_out=held_out_count(len(recipe.samples), plan.train.held_out * is_measured))
        self.validation = Validation(recipe.samples, self.position.held_out) if is_measured else None
        self.wrapped, self.stepper = accelerator.prepare(recipe.train(), self.optimizer)
        self.journal = Journal(out, self.position.step) if accelerator.is_main_process else None

    def run(self) -> None:
        schedule, position, stream = self.schedule, self.position, self._batches()
        if self.journal:
            self.journal.announce(self.recipe, position, self.accelerator)
        batch = shown = next(stream)
        started, saved_at = time.monotonic() - position.seconds, position.seconds
        with self.journal.bar if self.journal else ExitStack():
            while (progress := self._progress()) < 1:
                metrics = self._step(batch, Moment(position.step, progress))
                position.step += 1
                position.seconds = self._agreed(time.monotonic() - started)
                if self.journal:
                    self.journal.record(position, self._progress(), metrics)
                if position.seconds - saved_at >= schedule.checkpoint_seconds:
                    self._save(shown)
                    saved_at = position.seconds
                batch = next(stream)
            self._save(shown)

    def _batches(self) -> Iterator[Batch]:
        """The batch for the step that is due, of its stage's size."""

        def size_now() -> int:
            return self.batch_sizes[stage_at(self.recipe.stage_shares, self._progress())[0]]

        schedule, held_out = self.schedule, self.validation.held_out if self.validation else ()
        rank, world = self.accelerator.process_index, self.accelerator.num_processes
        while size := size_now():
            step = self.position.step
            for batch in batches(
                self.recipe.samples, size, schedule.seed, step, rank, world, schedule.workers, held_out
            ):
                yield send_to_device(batch, self.accelerator.device)
                if size_now() != size:
                    break

    def _step(self, batch: Batch, moment: Moment) -> dict[str, float]:
        accelerator = self.accelerator
        torch.manual_seed(
            self.schedule.seed + 7919 * (moment.step * accelerator.num_processes + accelerator.process_index)
        )
        rate = learning_rate(self.schedule, moment.progress, self.recipe.stage_shares)
        for group in self.optimizer.param_groups:
            group["lr"] = rate
        losses = self.wrapped(batch, moment)
        total: Any = sum(losses.values())
        if not math.isfinite(self._agreed(total.item())):
            raise self._diverged()
        accelerator.backward(total)
        self._clip_gradients()
        self.stepper.step()
        self.recipe.after_step(moment)
        self.stepper.zero_grad()
        self.average.update_parameters(self.recipe.model)
        return {"loss": total.item(), **{name: loss.item() for name, loss in losses.items()}, "learning_rate": rate}

    def _clip_gradients(self) -> None:
        """Each network apart, so that a critic's large gradient doesn't shrink the model's."""
        self.accelerator.unscale_gradients()
        for network in self.recipe.children() if self.schedule.clip_norm else ():
            nn.utils.clip_grad_norm_(list(network.parameters()), self.schedule.clip_norm)

    def _save(self, shown: Batch) -> None:
        # Models are stored in half precision, so that is where their weights must be finite.
        if not all(
            tensor.half().isfinite().all()
            for tensor in self.recipe.model.state_dict().values()
            if tensor.is_floating_point()
        ):
            raise self._diverged()
        if not self.journal:
            return
        figures = self.validation.measure(self.average.module, self._progress()) if self.validation else {}
        self.journal.flush(self.position, figures)
        save_state(self.out, self.weights, self.optimizer, self.position, self.design)
        self.average.module.save(self.out)
        with torch.no_grad():
            if sheet := self.recipe.sheet(self.average.module, shown):
                save_media(sheet, self.out / "sheets" / f"step-{self.position.step:07}.png")

    def _progress(self) -> float:
        by_steps = self.position.step / (self.schedule.steps or math.inf)
        return max(by_steps, self.position.seconds / 60 / (self.schedule.minutes or math.inf))

    def _agreed(self, value: float) -> float:
        """The mean over all processes, so that they stop, save and fail at the same step."""
        if self.accelerator.num_processes == 1:
            return value
        return float(self.accelerator.reduce(torch.tensor(value, device=self.accelerator.device), "mean"))

    def _blend(
        self, averages: Sequence[torch.Tensor], weights: Sequence[torch.Tensor], count: torch.Tensor | int
    ) -> None:
        decay = min(
            self.schedule.ema, int(count) / (int(count) + 9)
        )  # a low decay at first keeps the random initial weights out of the average
        for average, weight in zip(averages, weights, strict=True):
            average.lerp_(weight, 1 - decay)

    def _diverged(self) -> WordsightError:
        kept = f"The last good checkpoint is in {self.out}" if (self.out / STATE_FILE).exists() else "Nothing was saved"
        return WordsightError(
            f"Training stopped at step {self.position.step}: the loss or the weights became NaN or infinite. "
            f"{kept}. Try --resume with a lower train.learning_rate."
        )
