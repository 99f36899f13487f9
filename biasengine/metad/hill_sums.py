"""The sums of hills that METAD and PBMETAD keep: their tempering, widths and grids."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Signature
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.values import Value
from biasengine.errors import InputError, RunError
from biasengine.metad.bias_functions import BiasFunction, Grid, HillList, Interval
from biasengine.metad.grids import new_grid
from biasengine.metad.hill_kernels import CENTRE
from biasengine.metad.hills_file import Periods, plain_width
from biasengine.metad.settings import HillSettings
from biasengine.metad.sparse_grid import SparseGrid
from biasengine.metad.widths import Diffusion, Geometry, bounded_widths, variance_limits


@dataclass(frozen=True)
class Family:
    """One sum of hills, with its files: METAD's only one, or that of one or more variables of PBMETAD."""

    variables: tuple[Value, ...]  # which name its dimensions
    members: list[int]  # which of the hills of one deposit it receives
    hills_file: str
    interval: Interval = None
    grid_to_write: str = ""
    grid_to_read: str = ""

    @property
    def periods(self) -> Periods:
        return {value.name: value.output.period for value in self.variables}


class HillSums(HillSettings):
    """A deposit is one hill on all the variables (METAD), or one hill on each (PBMETAD)."""

    state_fields: ClassVar[tuple[str, ...]] = (*HillSettings.state_fields, "landscapes", "adaptation")
    stretched = True  # whether hills are shifted to end at 0

    def arrange(self) -> list[Family]:
        raise NotImplementedError

    def changed(self) -> None:
        """Called when the landscapes have changed."""
        self._offsets: Floats | None = None
        self.revision = object()  # tells native forces and kernel chains that their tables are out of date

    def prepare(self, build: BuildContext) -> None:
        super().prepare(build)
        self.families = self.arrange()
        self.dimensions = len(self.families[0].variables)
        self.family_of = np.zeros(len(self.arg) // self.dimensions, dtype=np.int64)
        for number, family in enumerate(self.families):
            self.family_of[family.members] = number
        self._prepare_tempering(build)
        self._prepare_widths(build)
        self._prepare_bias_functions()

    def _prepare_tempering(self, build: BuildContext) -> None:
        self.gamma = self.biasfactor or 0.0
        self.first_height = self.height or 0.0
        if self.tau is not None:
            if not (tempering := self.tempering()):
                raise InputError("TAU needs a BIASFACTOR above 1")
            self.first_height = tempering * self.pace * build.timestep / self.tau

    def tempering(self) -> float:
        """The bias at which a hill is lower by a factor of e; 0 if heights are fixed."""
        return self.kt * (self.gamma - 1.0) if self.gamma > 1.0 else 0.0

    def _per_hill(self, name: str) -> Floats:
        """A keyword's numbers, given by family and dimension, for each hill of a deposit."""
        numbers = self.optional_each(name, len(self.families) * self.dimensions)
        return numbers.reshape(-1, self.dimensions)[self.family_of]

    def _prepare_widths(self, build: BuildContext) -> None:
        self.adaptation: Diffusion | Geometry | None = None
        self.fixed_width = plain_width(self._per_hill("sigma"))
        self.width_limits = variance_limits(self._per_hill("sigma_min"), self._per_hill("sigma_max"))
        if self.adaptive == "DIFF":
            periods = np.array([value.period for value in self.arg])
            self.adaptation = Diffusion(self.inputs, periods, self.dimensions, self.sigma[0])
            self.observe_every = self.stride
        elif self.adaptive == "GEOM":
            self.adaptation = Geometry(build, self.arg, self.dimensions, self.sigma[0])

    def _prepare_bias_functions(self) -> None:
        self.landscapes: Sequence[BiasFunction]
        self.grids: list[Grid] = []  # the landscapes again, if they are grids
        if len(self.grid_min):
            axes, d = self.grid_axes([value for f in self.families for value in f.variables]), self.dimensions
            self.landscapes = self.grids = [
                new_grid(axes[k * d : (k + 1) * d], family.interval, not self.grid_nospline, self.grid_sparse)
                for k, family in enumerate(self.families)
            ]
        else:
            self.landscapes = [HillList([v.period for v in f.variables], f.interval) for f in self.families]
        ranges = (f"{a.bins} bins from {a.lower:.10g} to {a.upper:.10g}" for grid in self.grids for a in grid.axes)
        self._first_grids = ", ".join(ranges) or "none"
        if any(isinstance(grid, SparseGrid) for grid in self.grids):
            self._first_grids += ", sparse"
        self.start_unchecked = bool(self.grids)
        self._stayed_inside = [True] * len(self.grids)

    def checks(self, frame: Frame) -> list[Work]:
        """At the first evaluation: to warn about a variable outside its grid."""
        return [partial(self._check_start, frame)] if self.start_unchecked else []

    def _check_start(self, frame: Frame) -> None:
        self.start_unchecked = False
        for number, point in zip(self.family_of, frame.values[self.inputs].reshape(-1, self.dimensions), strict=True):
            if where := self.grids[number].outside(point):
                self.warn(f"at the start {where}. The grid will grow, but check its range and units")
                self._stayed_inside[number] = False

    @kernel_calls
    def observe(self, frame: Frame) -> list[Work]:
        always = self.update_from is None and self.update_until is None
        if always and isinstance(self.adaptation, Diffusion) and len(self.adaptation.means):
            return [self.adaptation.observation(frame)]
        return [partial(self._observe_in_window, frame)]

    def _observe_in_window(self, frame: Frame) -> None:
        super().observe(frame)
        if isinstance(self.adaptation, Diffusion) and self.in_window(frame):
            self.adaptation.observe(frame)

    def widths(self, frame: Frame) -> Floats:
        if self.adaptation is None:
            return self.fixed_width
        if (widths := bounded_widths(self.adaptation.covariance(frame), *self.width_limits)) is None:
            raise RunError("an adaptive hill has no width: set SIGMA_MIN, or else a larger SIGMA")
        return widths

    def add_hills(self, number: int, rows: Floats) -> None:
        """Add packed hills to one family."""
        if not self.grids:
            self.landscapes[number].add(rows)
        elif not self.grids[number].holds(rows):
            self._grow(number, rows)
        else:
            try:
                self.grids[number].add_within(rows)
            except InputError as error:
                raise RunError(str(error)) from None

    def _grow(self, number: int, rows: Floats) -> None:
        grid, centres = self.grids[number], rows[:, CENTRE : CENTRE + self.dimensions]
        where, before = next(filter(None, map(grid.outside, centres)), ""), grid.axes
        try:
            grid.add(rows)
        except InputError as error:
            raise RunError(f"{where or 'a hill is wider than the grid'}, and it cannot grow: {error}") from None
        if grid.axes != before and self._stayed_inside[number]:
            self.warn(f"{where}. The grid grows, and no hill is lost")
            self._stayed_inside[number] = False

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self.changed()

    def history_signature(self) -> Signature:
        ends = ("{:.10g} to {:.10g}".format(*f.interval) if f.interval else "none" for f in self.families)
        return {"ADAPTIVE": self.adaptive, "the grid": self._first_grids, "the interval": ", ".join(ends)}

    def offsets(self) -> Floats:
        """c(t) of each grid: the mean of exp(−V/kT) in the unbiased ensemble is exp(−c/kT)."""
        if self._offsets is None:
            self._offsets = np.array([self._offset(grid) for grid in self.grids])
        return self._offsets

    def _offset(self, grid: Grid) -> float:
        top = grid.highest()

        def total(factor: float) -> float:
            """Of exp(factor · (V − top)/kT) over all nodes, also those that are not stored."""
            rate, missing = factor / self.kt, grid.size - values.size
            return np.exp(rate * (values - top)).sum() + (missing and missing * math.exp(-rate * top))

        values, biased = grid.values, 1.0 / (self.gamma - 1.0) if self.gamma > 1.0 else 0.0
        return top + self.kt * math.log(total(1.0 + biased) / total(biased))
