from __future__ import annotations

from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.adjoints import pull_to_values
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Arguments, Numbered, Numbers, Texts, keyword
from biasengine.core.native_form import NativeForm, NotNativeError
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.values import Value
from biasengine.errors import InputError
from biasengine.metad.bias_functions import Interval
from biasengine.metad.hill_kernels import WORK_COLUMNS, parallel_bias
from biasengine.metad.hill_sums import Family
from biasengine.metad.metadynamics import Metadynamics
from biasengine.metad.native_grid import interpolation


class NumberedArguments(Numbered[tuple[Value, ...]]):
    kind, item_kind = "numbered values", Arguments


class PBMetaD(Metadynamics, word="PBMETAD"):
    r"""Parallel-bias metadynamics: a one-dimensional bias on each variable, all acting at once.

    $$V(\mathbf s) = -kT \ln \frac{1}{n} \sum_{i=1}^n e^{-V_i(s_i)/kT}$$

    At each deposit, every Vᵢ gets a hill of the height

    $$h_i = \mathrm{HEIGHT} \cdot e^{-V_i/((\gamma - 1) kT)} \frac{e^{-V_i/kT}}{\sum_j e^{-V_j/kT}}$$

    and so converges to −(1 − 1/γ) times the free energy along its variable. Variables of one family (PF) share one Vᵢ,
    and the keywords that take a list then take one item for each family.

    Source: Pfaendtner and Bonomi, J. Chem. Theory Comput. 11, 5062 (2015).

    As in PLUMED, hills are cut off at 3.54 σ without the shift that METAD gives them, though the files call them
    stretched. Unlike in PLUMED, a grid grows when its variable leaves it.

    Example:
        d: DISTANCE ATOMS=1,50
        e: DISTANCE ATOMS=20,110
        t: TORSION ATOMS=1,20,50,90
        plain: PBMETAD ARG=d,e,t PF0=d,e PF1=t SIGMA=0.2,0.4 HEIGHT=1.2 PACE=1 TEMP=300
        PBMETAD ...
          LABEL=gridded ARG=d,t HEIGHT=1.2 PACE=1 BIASFACTOR=8 TEMP=300 WALKERS_MPI
          ADAPTIVE=DIFF SIGMA=3 SIGMA_MIN=0.1,0.2 SIGMA_MAX=0.3,0.5
          GRID_MIN=0,-pi GRID_MAX=5,pi GRID_WSTRIDE=2
        ...
    """

    file: Texts = keyword("The hills files; by default HILLS.NAME for each variable.", default=())
    pf: NumberedArguments = keyword("Families of variables that share a bias.", default=(), first=0)
    interval_min: Numbers = keyword("Below these values the bias is level. Periodic variables ignore it.", default=())
    interval_max: Numbers = keyword("Above these values the bias is level.", default=())
    grid_wfiles: Texts = keyword("The files that the grids are written to; by default GRID.NAME.", default=())
    grid_rfiles: Texts = keyword("Grid files to start from.", default=())

    stretched = False
    restart_needs_hills = False
    free_keywords: ClassVar = (
        *Metadynamics.free_keywords,
        "interval_min",
        "interval_max",
        "grid_wfiles",
        "grid_rfiles",
    )
    refused: ClassVar = dict.fromkeys(("SELECTOR", "SELECTOR_ID"), "the action SELECTOR is not available")

    def check(self) -> None:
        super().check()
        self.needs("interval_min", "interval_max")
        self.needs("interval_max", "interval_min")
        self.needs("grid_wfiles", "grid_wstride")
        self.needs("grid_rfiles", "grid_min")

    def arrange(self) -> list[Family]:
        groups = self.pf.in_order() or [(value,) for value in self.arg]
        listed = [value for group in groups for value in group]
        if len(listed) != len(self.arg) or set(listed) != set(self.arg) or not all(groups):
            raise InputError("each variable of ARG, and no other, must be in exactly one of PF0, PF1, ...")
        if any(value.output.period != group[0].output.period for group in groups for value in group):
            raise InputError("the variables of a family must have the same period")
        names = [f"PF{k}" if self.pf else group[0].name for k, group in enumerate(groups)]
        position = {value: index for index, value in enumerate(self.arg)}
        facts = zip(
            [group[:1] for group in groups],
            [sorted(position[value] for value in group) for group in groups],
            self._file_names("file", [f"HILLS.{name}" for name in names]),
            self._intervals([group[0] for group in groups]),
            self._file_names("grid_wfiles", [f"GRID.{name}" if self.grid_wstride else "" for name in names]),
            self._file_names("grid_rfiles", [""] * len(names)),
            strict=True,
        )
        return [Family(*family) for family in facts]

    def _file_names(self, name: str, defaults: list[str]) -> list[str]:
        if (given := getattr(self, name)) and not len(set(given)) == len(given) == len(defaults):
            raise InputError(f"{self.keywords[name].word} needs {len(defaults)} different names")
        return list(given) or defaults

    def _intervals(self, variables: list[Value]) -> list[Interval]:
        if not len(self.interval_min):
            return [None] * len(variables)
        lows, highs = (self.one_each(name, len(variables)).tolist() for name in ("interval_min", "interval_max"))
        if any(low > high for low, high in zip(lows, highs, strict=True)):
            raise InputError("INTERVAL_MIN must not be above INTERVAL_MAX")
        return [None if v.period else (low, high) for v, low, high in zip(variables, lows, highs, strict=True)]

    def prepare(self, build: BuildContext) -> None:
        self.data = np.zeros((0, 0))
        super().prepare(build)
        self.parts, self.work = np.zeros((3, len(self.arg))), np.zeros((1, WORK_COLUMNS))
        self.derivatives, self.biases, self.weights = self.parts
        self.slots = np.full(len(self.arg), self.slot)
        self.rule = self.landscapes[0].rule

    def changed(self) -> None:
        """Keep all landscapes in one array, for the sake of a single kernel call."""
        super().changed()
        if all(bias_function.data.base is self.data for bias_function in self.landscapes):
            return
        self.data = np.concatenate([bias_function.data for bias_function in self.landscapes])
        self.layout = np.concatenate([bias_function.layout for bias_function in self.landscapes])
        starts = np.cumsum([0, *(len(bias_function.data) for bias_function in self.landscapes)])
        for k, bias_function in enumerate(self.landscapes):
            bias_function.data, bias_function.layout = self.data[starts[k] : starts[k + 1]], self.layout[k : k + 1]
        self.places = np.array([self.inputs, self.family_of, starts[self.family_of]])

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        biases = self.places, self.data, self.layout, self.rule, self.kt, self.parts, self.work
        return [KernelCall(parallel_bias, frame.values, *biases, into=(frame.values, self.slot)), *self.checks(frame)]

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_values, frame.adjoints, self.inputs, self.derivatives, self.slots)]

    def native_form(self, form: NativeForm) -> list[str]:
        if not self.grids:
            raise NotNativeError("it has no grid to tabulate")
        biases = [
            interpolation(self.grids[family], [argument], form, lambda: self.revision)
            for family, argument in zip(self.family_of, form.arguments(self.arg), strict=True)
        ]
        # Measured from the middle of their range, the exponentials fit single precision for biases up to 170 kT.
        middle = form.parameter(lambda: min(grid.data[:, 0].max() for grid in self.grids) / 2)
        kt = form.parameter(lambda: self.kt)  # not a constant, since the temperature may change
        total = form.sum(f"exp(({middle}-{bias})/{kt})" for bias in biases)
        return [form.define(f"{middle}-{kt}*log({total}/{len(biases)})")]

    def advance(self, frame: Frame) -> Collective:
        if self.in_window(frame):
            if frame.step % self.pace == 0 and self.has_begun(frame):
                yield from self.deposit_hills(frame)
            self.follow_other_walkers(frame)

    def heights(self, frame: Frame) -> Floats:
        tempering = self.tempering()
        return self.first_height * self.weights * (np.exp(-self.biases / tempering) if tempering else 1.0)

    def weighting_bias(self, frame: Frame) -> float:
        """V − c(t). The mean of exp(−V/kT) is that of the exp(−Vᵢ/kT), so c(t) combines as the biases do."""
        if not self.grids:
            return super().weighting_bias(frame)
        exponents = -self.offsets()[self.family_of] / self.kt
        return float(frame.values[self.slot] + self.kt * (np.logaddexp.reduce(exponents) - np.log(len(exponents))))
