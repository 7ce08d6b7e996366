"""Figures as tables, plots and files."""

import csv
import io
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import distributions
from pathlib import Path

from rich.table import Table

from wordsight.evaluation.base import Measurement
from wordsight.storage import replacing, write_file

_RECORDED_PACKAGES = {
    *("wordsight", "wordsight-slim", "torch", "onnxruntime", "numpy", "pillow"),
    *("xllamacpp", "transformers", "openai", "timm", "open_clip_torch"),
}
Results = Mapping[str, Sequence[Measurement]]  # by the name of a grid's cell


def versions() -> dict[str, str]:
    installed = {d.name.lower(): d.version for d in distributions() if (d.name or "").lower() in _RECORDED_PACKAGES}
    return {"python": platform.python_version(), **dict(sorted(installed.items()))}


def measurement_table(figures: Sequence[Measurement]) -> Table:
    """A row for each method and a column for each metric."""
    metrics = list(dict.fromkeys(figure.metric for figure in figures))
    table = Table("method", *metrics, box=None)
    for method in dict.fromkeys(figure.method for figure in figures):
        cells = {figure.metric: _shown(figure) for figure in figures if figure.method == method}
        table.add_row(method, *(cells.get(metric, "") for metric in metrics))
    return table


def _shown(figure: Measurement) -> str:
    digits = 3 if abs(figure.value) < 1 else 2
    return f"{figure.value:.{digits}f}" + ("" if figure.margin is None else f" ± {figure.margin:.{digits}f}")


def write_csv(path: Path, results: Results) -> None:
    buffer = io.StringIO()
    rows = [
        (_not_a_formula(cell), f.method, f.metric, f.value, f.margin)
        for cell, figures in results.items()
        for f in figures
    ]
    csv.writer(buffer).writerows([("settings", "method", "metric", "value", "margin_95"), *rows])
    write_file(path, buffer.getvalue().encode("utf-8-sig", "replace"))  # spreadsheets need the mark to read UTF-8


def _not_a_formula(text: str) -> str:
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_plot(path: Path, results: Results) -> None:
    """A panel for each metric, with each cell's methods as bars."""
    from matplotlib.figure import Figure

    metrics = list(dict.fromkeys(figure.metric for figures in results.values() for figure in figures))
    methods = list(dict.fromkeys(figure.method for figures in results.values() for figure in figures))
    canvas = Figure((4 + 3.5 * len(metrics), 1.5 + 0.2 * len(results) * (len(methods) + 1)), layout="constrained")
    panels = canvas.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    step, bars = 1 / (len(methods) + 1), {}
    for row, figures in enumerate(results.values()):
        for figure in figures:
            order, panel = methods.index(figure.method), panels[metrics.index(figure.metric)]
            place = row + step * (order - (len(methods) - 1) / 2)
            bars[figure.method] = panel.barh(place, figure.value, step, xerr=figure.margin, color=f"C{order}")
            panel.set_xlabel(figure.metric)
    panels[0].set_yticks(range(len(results)), list(results), parse_math=False)
    panels[0].invert_yaxis()
    canvas.legend(list(bars.values()), list(bars), loc="outside upper center", ncols=3, frameon=False)
    with replacing(path) as scratch:
        canvas.savefig(scratch, dpi=110)
