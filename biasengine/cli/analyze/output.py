"""A result as JSON, as tables and as a figure."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from biasengine.errors import InputError
from biasengine.storage.files import writing

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
}
_PANEL_SIZE = (5.0, 3.7)  # inches

Panel = Callable[[Any], object]  # draws on matplotlib axes


@dataclass(frozen=True)
class Result:
    data: dict[str, Any]
    text: list[str]  # paragraphs and tables
    panels: list[Panel]


def number(value: Any, error: float | None = None) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    text = f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    if error is None or math.isnan(error):
        return text
    return f"{text} ± {float(f'{error:.2g}') if error > 1e-12 * abs(value) else 0:g}"


def mean_and_sd(values: Any) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else math.nan


def with_errors(values: Iterable[float], errors: Iterable[float]) -> list[str]:
    return [number(value, error) for value, error in zip(values, errors, strict=True)]


def table(columns: Mapping[str, Any]) -> str:
    """The first column is set to the left, and the others to the right."""
    cells = [[title, *map(number, values)] for title, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    widths[0] *= -1
    return "\n".join(
        "  ".join(
            cell.rjust(width) if width > 0 else cell.ljust(-width) for cell, width in zip(row, widths, strict=True)
        )
        for row in zip(*cells, strict=True)
    )


def literal(text: str) -> str:
    """Users' text for a figure, where a dollar sign would start a formula."""
    return text.replace("$", r"\$")


def check_figure(path: Path) -> None:
    """Before the work, so that a slip does not cost it."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("a figure's name must end in .png, .pdf or .svg", path)
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}", path)


def save_figure(result: Result, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    count = len(result.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows), layout="constrained")
        for place, panel in enumerate(result.panels, 1):
            panel(figure.add_subplot(rows, columns, place))
        with writing(path, InputError):
            figure.savefig(path, dpi=130)
