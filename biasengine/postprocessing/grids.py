"""Functions on a grid, as HISTOGRAM, CONVERT_TO_FES and DUMPGRID hand them to each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Action, subject
from biasengine.core.build_context import BuildContext
from biasengine.core.keywords import Labelled
from biasengine.errors import InputError
from biasengine.io.fields import header
from biasengine.metad.grid_file import Axis, axis_constants, rows_by_pass


@dataclass(frozen=True)
class GridAxis(Axis):
    """With GRID_SPACING, the last node lies beyond `upper`."""

    given_spacing: float = 0.0

    @property
    def spacing(self) -> float:
        return self.given_spacing or super().spacing


@dataclass(frozen=True)
class Grid:
    """The function is `data` times exp(`log_scale`), which alone may be too large for a float."""

    axes: Sequence[GridAxis]
    data: Floats  # one dimension for each axis, and a last one for the value and its derivatives
    log_scale: float = 0.0

    def text(self, name: str, fmt: str) -> str:
        """With two axes, a blank line follows each pass along the first."""
        names = [axis.name for axis in self.axes]
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = np.where(self.data == 0, 0.0, self.data * np.exp(self.log_scale))
        fields = [*names, name, *(f"d{name}_{other}" for other in names)]
        top = header(fields, axis_constants(self.axes, [axis.bins for axis in self.axes]))
        return top + ("\n" if len(names) == 2 else "").join(rows_by_pass(self.axes, numbers, fmt))


class GridSource(Action):
    """An action whose result is a function on a grid. It has no value that PRINT or a bias could take."""

    def grid(self) -> Grid:
        raise NotImplementedError


class GridArgument(Labelled[GridSource]):
    kind = "grid"

    def convert(self, given: Any) -> GridSource:
        if not isinstance(given, GridSource):
            name = subject(given) if isinstance(given, Action) else repr(given)
            raise InputError(f"{name} is not a grid, such as HISTOGRAM and CONVERT_TO_FES make")
        return given


def prepared_grid(source: GridSource, build: BuildContext) -> GridSource:
    prepared = build.prepared[source]
    assert isinstance(prepared, GridSource)
    return prepared
