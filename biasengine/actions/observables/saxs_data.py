"""Where SAXS is computed and what it is compared with: q values and intensities, listed or from a measured curve."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from biasengine.actions.observables.observable import Observable, numbered_outputs, one_for_each
from biasengine.arrays import Floats
from biasengine.errors import InputError, located
from biasengine.formats.curves import PER_NM, Curve, read_curve
from biasengine.graph.keywords import (
    Flag,
    Integer,
    Number,
    NumberedNumber,
    OptionalInputFile,
    OptionalNumber,
    Period,
    Text,
    keyword,
)
from biasengine.graph.values import Output

# A Guinier radius below this is taken for nm, and one above it for Å, until a structure confirms it.
_LARGEST_RADIUS_IN_NM = 7.0


class ScatteringData(Observable):
    qvalue: NumberedNumber = keyword("The scattering vectors, 4π sin(θ)/λ in 1/Å.", default=(), positive=True)
    expint: NumberedNumber = keyword("The measured intensity at each q.", default=())
    curve: OptionalInputFile = keyword("A measured curve, in place of QVALUE and EXPINT.", default=None)
    curve_points: Integer = keyword("How many evenly spaced points to take from CURVE.", default=15, minimum=1)
    curve_range: Period = keyword("The lowest and highest q to take, in 1/Å; all if not given.", default=None)
    curve_average: Integer = keyword("First take a running mean over this odd number of points.", default=1, minimum=1)
    curve_unit: Text = keyword("The unit of q in CURVE, if it is not to be found out.", default="", choices=(*PER_NM,))
    scale_expint: OptionalNumber = keyword(
        "The measured I(0), by which the data are divided: 1 for EXPINT, a Guinier fit for CURVE.",
        default=None,
        positive=True,
    )
    scaleint: Number = keyword("Leave the data as they are, and give the model this I(0).", default=1.0, positive=True)
    absolute: Flag = keyword("Give intensities in electrons², not relative to I(0).", default=False)
    addexp: Flag = keyword("Give the measured values as components, as it does anyway.", default=False)
    sigmares: NumberedNumber = keyword("The instrument's spread of each q, in 1/Å.", default=(), positive=True)
    n: Integer = keyword("The points over which SIGMARES is integrated.", default=10, minimum=3)

    def check(self) -> None:
        super().check()
        if bool(self.curve) == bool(self.qvalue) or (self.curve and self.expint):
            raise InputError("give either QVALUE1, QVALUE2, ... (with EXPINT1, EXPINT2, ... if measured) or CURVE")
        for name in sorted(self.given):
            if name.startswith("curve_") and not self.curve:
                raise InputError(f"{name.upper()} needs CURVE")
        if "n" in self.given and not self.sigmares:
            self.warn("without SIGMARES, N has no effect")
        if self.n > 1000:
            raise InputError(f"N may be at most 1000, not {self.n}")
        if self.absolute + (self.scaleint != 1) + (self.scale_expint not in (None, 1)) > 1:
            raise InputError("ABSOLUTE, SCALEINT and SCALE_EXPINT exclude each other")

    def predictions(self) -> list[Output]:
        return numbered_outputs("q", len(self.points[0]))

    def measurements(self) -> Floats:
        return self.points[1] / self._measured_forward_scattering

    def plot_details(self) -> dict[str, Any]:
        return {"x": self.points[0].tolist(), "x_label": "q (1/Å)"}

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """q in 1/Å, and the intensities as measured."""
        if not self.curve:
            q = np.array(self.qvalue.in_order())
            return q, one_for_each(self.expint, len(q))
        with located(self.curve):
            return self._curve.with_unit(self._unit).sample(self.curve_points, self.curve_average, self.curve_range)

    @cached_property
    def _curve(self) -> Curve:
        assert self.curve
        return read_curve(self.curve)

    @cached_property
    def _unit(self) -> str:
        """The outputs are declared before any structure is known, so `confirm_curve` has the last word."""
        if stated := self.curve_unit or self._curve.unit:
            return stated
        if not (fit := self._curve.guinier()):
            raise InputError(
                "the unit of q is ambiguous: the file states none and has no Guinier region; set CURVE_UNIT"
            )
        return "1/nm" if fit[1] < _LARGEST_RADIUS_IN_NM else "1/A"

    @property
    def _fits_forward_scattering(self) -> bool:
        return bool(self.curve) and not (self.scale_expint or self.absolute or "scaleint" in self.given)

    @cached_property
    def _measured_forward_scattering(self) -> float:
        if not self._fits_forward_scattering:
            return self.scale_expint or 1.0
        if not (fit := self._curve.guinier()):
            raise InputError("the curve has no Guinier region to give I(0); set SCALE_EXPINT", self.curve)
        return fit[0]

    def confirm_curve(self, gyration_radius: float | None) -> None:
        """Hold the unit of q against the size of the molecule (nm), and tell the user what was inferred."""
        try:
            curve = self._curve.with_unit(self.curve_unit, gyration_radius)
        except InputError as error:
            raise InputError(f"{error.cause}; set CURVE_UNIT", self.curve) from None
        if curve.unit != self._unit:
            raise InputError(
                f"for a molecule of this size, set CURVE_UNIT={curve.unit} ({curve.unit_reason})", self.curve
            )
        if not (self.curve_unit or self._curve.unit):
            self.warn(f"q in {self.curve} is taken in {curve.unit} ({curve.unit_reason}). CURVE_UNIT sets it")
        if self._fits_forward_scattering:
            fitted = self._measured_forward_scattering
            self.warn(f"the data are divided by I(0) = {fitted:.5g}, from a Guinier fit. SCALE_EXPINT sets it")

    def resolution(self) -> tuple[Floats, Floats]:
        """The q values (1/Å) at which to compute, and their weights: one row of each for every output.

        A Gaussian beam spreads q into a Rice distribution (Pedersen et al., J. Appl. Cryst. 23, 321, 1990).
        """
        q = self.points[0][:, None]
        if not self.sigmares:
            return q, np.ones_like(q)
        from scipy.special import i0e

        sigma = one_for_each(self.sigmares, len(q))[:, None]
        nodes = np.maximum(q + sigma * np.linspace(-3, 3, self.n), 1e-9)
        weights = nodes * np.exp(-0.5 * ((nodes - q) / sigma) ** 2) * i0e(nodes * q / sigma**2)
        return nodes, weights / weights.sum(axis=1, keepdims=True)
