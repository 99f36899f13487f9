from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.keywords import Arguments, Integer, Integers, Numbers, Operands, OptionalNumber, Text, keyword
from biasengine.core.values import Value
from biasengine.core.vectors import Elements
from biasengine.errors import InputError, RunError
from biasengine.metad.grid_file import check_grid_size
from biasengine.postprocessing.grids import Grid, GridAxis, GridSource
from biasengine.postprocessing.histogram_kernel import add_samples

_REACH = math.sqrt(12.5)  # of a kernel, in bandwidths
_HEADROOM = 100.0  # how far a log weight may exceed the scale of the sums before they are rescaled


class Bounds(Numbers):
    kind = "numbers or auto"

    def convert(self, given: Any) -> Floats:
        words = given if isinstance(given, list | tuple) else [given]
        parts = ([math.nan] if str(word).lower() == "auto" else Numbers.convert(self, word) for word in words)
        return np.array([number for part in parts for number in part], dtype=float)


class Histogram(GridSource, word="HISTOGRAM"):
    r"""Accumulates the distribution of its arguments on a grid, for DUMPGRID and CONVERT_TO_FES.

    $$P(s) = \frac{1}{N} \sum_t w_t K(s - s_t)$$

    K is a normalised Gaussian, which ends after 3.5 bandwidths. With KERNEL=DISCRETE it is 1 at the nearest node, so P
    is a share of the frames and not a density. N is the sum of the weights (NORMALIZATION=true), the number of frames
    (ndata) or 1 (false). As in PLUMED, the frame of step 0 is left out, and a frame outside the grid counts only in N.

    Example:
        d: DISTANCE ATOMS=1,50
        t: TORSION ATOMS=1,20,50,90
        h: HISTOGRAM ARG=d,t GRID_MIN=0,-pi GRID_MAX=3,pi GRID_BIN=30,20 BANDWIDTH=0.1,0.3 STRIDE=2 CLEAR=8
        DUMPGRID GRID=h FILE=histogram STRIDE=8
    """

    arg: Operands = keyword(
        "The variables. The elements of a vector share the weight of their frame.", aliases=("DATA",)
    )
    grid_min: Bounds = keyword("The lower ends of the grid; auto takes a periodic variable's own.", default="auto")
    grid_max: Bounds = keyword("The upper ends.", default="auto")
    grid_bin: Integers = keyword("The numbers of bins.", default=(), minimum=1)
    grid_spacing: Numbers = keyword("The widths of the bins, in place of GRID_BIN.", default=(), positive=True)
    kernel: Text = keyword("What each frame adds.", default="GAUSSIAN", choices=("GAUSSIAN", "DISCRETE"))
    bandwidth: Numbers = keyword("The standard deviations of the Gaussian.", default=(), positive=True)
    logweights: Arguments = keyword("Values whose sum is the logarithm of a frame's weight.", default=())
    normalization: Text = keyword("What the sum is divided by.", default="ndata", choices=("true", "false", "ndata"))
    stride: Integer = keyword("Add a frame every this many steps.", default=1, minimum=1)
    clear: Integer = keyword("Begin anew after every this many steps; never if 0.", default=0, minimum=0)
    update_from: OptionalNumber = keyword("Add frames only from this time on.", default=None, unit="ps")
    update_until: OptionalNumber = keyword("Add frames only before this time.", default=None, unit="ps")

    state_fields: ClassVar = ("sums", "weights", "log_scale", "frames", "outside", "is_full")
    free_keywords: ClassVar = ("normalization", "stride", "clear", "update_from", "update_until")

    def check(self) -> None:
        if not self.arg:
            raise InputError("ARG needs at least one variable")
        if not len(self.grid_bin) and not len(self.grid_spacing):
            raise InputError("give GRID_BIN or GRID_SPACING")
        if (self.kernel == "GAUSSIAN") != bool(len(self.bandwidth)):
            raise InputError("give either BANDWIDTH or KERNEL=DISCRETE")
        if self.clear % self.stride:
            raise InputError(f"CLEAR={self.clear} is not a multiple of STRIDE={self.stride}")

    def prepare(self, build: BuildContext) -> None:
        self.inputs, self.weight_inputs = Elements(build, self.arg, aligned=True), build.slots(self.logweights)
        self.record_every = self.stride  # not `advance`: a histogram must not move the history of what it looks at
        lowers, uppers, bins, spacings, widths = (
            self.one_each(name, len(self.arg)) if len(getattr(self, name)) else np.zeros(len(self.arg))
            for name in ("grid_min", "grid_max", "grid_bin", "grid_spacing", "bandwidth")
        )
        self.axes = [_axis(*facts) for facts in zip(self.arg, lowers, uppers, bins, spacings, strict=True)]
        check_grid_size([axis.size for axis in self.axes])
        geometry, counts = [], []
        for axis, width in zip(self.axes, widths, strict=True):
            period = (axis.upper - axis.lower) * axis.periodic
            if period and 2 * _REACH * width > period:
                raise InputError(f"BANDWIDTH is too large for the period of {axis.name}: at most {period / 7.08:.3g}")
            geometry.append((axis.lower, axis.spacing, period, width))
            counts.append((axis.size, min(math.ceil(_REACH * width / axis.spacing), axis.size)))
        self.geometry, self.counts = np.array(geometry), np.array(counts, dtype=np.int64)
        self.height = 1 / math.prod(math.sqrt(2 * math.pi) * width for width in widths if width)
        self.sums = np.zeros((math.prod(axis.size for axis in self.axes), 1 + len(self.axes)))
        self.outside = 0
        self._empty()

    def _empty(self) -> None:
        self.sums.fill(0.0)
        self.weights, self.log_scale, self.frames, self.is_full = 0.0, 0.0, 0, False

    def record(self, frame: Frame) -> None:
        early = self.update_from is not None and frame.time < self.update_from
        if early or frame.step == 0 or (self.update_until is not None and frame.time >= self.update_until):
            return
        if self.is_full:
            self._empty()
        points = self.inputs.gather(frame).reshape(len(self.arg), -1)
        log_weight = sum(frame.values[self.weight_inputs].tolist())
        if not (math.isfinite(points.sum()) and log_weight < math.inf):
            raise RunError("a value in ARG or LOGWEIGHTS is not finite")
        if not self.weights and log_weight > -math.inf:
            self.log_scale = float(log_weight)
        elif log_weight > self.log_scale + _HEADROOM:
            factor = math.exp(self.log_scale - log_weight)
            self.sums *= factor
            self.weights, self.log_scale = self.weights * factor, float(log_weight)
        weight = math.exp(log_weight - self.log_scale)
        self.outside += add_samples(
            self.sums, points, weight * self.height / points.shape[1], self.geometry, self.counts
        )
        self.weights += weight
        self.frames += 1
        self.is_full = bool(self.clear) and frame.step % self.clear == 0

    def grid(self) -> Grid:
        norm = {"true": self.weights, "ndata": self.frames, "false": 1}[self.normalization]
        data = self.sums.reshape(*(axis.size for axis in self.axes), -1) / (norm or math.nan)
        return Grid(self.axes, data, 0.0 if self.normalization == "true" else self.log_scale)

    def finish(self, frame: Frame) -> None:
        if self.outside:
            self.warn(f"{self.outside} sample(s) lay outside the grid, and are in no bin")


def _axis(variable: Value, lower: float, upper: float, bins: float, spacing: float) -> GridAxis:
    period = variable.output.period
    if math.isnan(lower) or math.isnan(upper):
        if not period or math.isnan(lower) != math.isnan(upper):
            raise InputError(f"give GRID_MIN and GRID_MAX for {variable.name}; auto is only for periodic variables")
        lower, upper = period
    length = float(upper - lower)
    if length <= 0:
        raise InputError(f"GRID_MAX must be above GRID_MIN for {variable.name}")
    if period and not math.isclose(length, variable.period, rel_tol=0.02):
        raise InputError(f"{variable.name} is periodic, so its grid must span its period of {variable.period:.6g}")
    check_grid_size([bins or length / spacing])
    if bins and spacing and round(length / spacing) != bins:
        raise InputError(f"GRID_BIN and GRID_SPACING do not agree for {variable.name}")
    count = int(bins) or math.floor(length / spacing) + 1
    return GridAxis(variable.name, float(lower), float(upper), count, bool(period), float(spacing))
