"""A run's progress bar and its log of metrics."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from wordsight.storage import JsonLines
from wordsight.training.state import Position

_STEPS_A_LINE = 50


class Journal:
    def __init__(self, folder: Path, resumed_at: int) -> None:
        self._log = JsonLines(folder / "metrics.jsonl")
        # Steps after the last checkpoint are about to be taken again.
        self._log.rewrite([line for line in self._log.read() if line.get("step", 0) <= resumed_at])
        self._recent: dict[str, list[float]] = defaultdict(list)
        self.bar = Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=Console(stderr=True))
        self._task = self.bar.add_task("training", total=1)

    def record(self, position: Position, progress: float, metrics: dict[str, float]) -> None:
        for name, value in metrics.items():
            self._recent[name].append(value)
        self.bar.update(self._task, completed=progress, description=f"step {position.step}, loss {metrics['loss']:.4f}")
        if position.step % _STEPS_A_LINE == 0:
            self.flush(position)

    def flush(self, position: Position) -> None:
        if self._recent:
            means = {name: float(f"{fmean(values):.5g}") for name, values in self._recent.items()}
            self._log.append({"step": position.step, "seconds": round(position.seconds, 1), **means})
            self._recent.clear()
