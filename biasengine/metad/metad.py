from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.adjoints import pull_to_values
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import UNSIGNED, Changes, Signature
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.keywords import Flag, Integer, Number, Numbers, OptionalInputFile, Text, keyword
from biasengine.core.native_form import NativeForm, NotNativeError
from biasengine.core.passes import Work, kernel_calls
from biasengine.core.values import Output
from biasengine.errors import InputError
from biasengine.metad.grids import grid_from_file
from biasengine.metad.hill_kernels import CENTRE, COUNT, CUTOFF, SUM, bias_at
from biasengine.metad.hill_sums import Family
from biasengine.metad.hills_file import read_history
from biasengine.metad.history_files import history_file
from biasengine.metad.metadynamics import Metadynamics
from biasengine.metad.native_grid import interpolation
from biasengine.metad.nearby_hills import LIST_OUTPUTS, NearbyHills, list_parameters

_TRANSITION_WORDS = ("TTBIASFACTOR", "TTBIASTHRESHOLD", "TTALPHA", "TRANSITIONWELL", "CALC_TRANSITION_BIAS")
_SUMMARY_WORDS = ("PACE", "BIASFACTOR", "CALC_RCT", "CALC_MAX_BIAS", "ACCELERATION", "FREQUENCY_ADAPTIVE")
_NOT_BOOSTED = -(2**62)  # ACCELERATION was added to a running bias, and counts from the next step


class MetaD(Metadynamics, word="METAD"):
    r"""Metadynamics: Gaussian hills, deposited where the variables are, fill the wells of the free energy.

    $$V(\mathbf s) = \sum_k h_k \exp\left(-\sum_i \frac{(s_i - s_{ik})^2}{2\sigma_i^2}\right)$$

    Each hill has the height HEIGHT. With a BIASFACTOR γ the run is well-tempered, and a hill is lower where the bias
    is already high:

    $$h_k = \mathrm{HEIGHT} \cdot \exp\left(-\frac{V(\mathbf s_k)}{(\gamma - 1)\, kT}\right)$$

    V then converges to −(1 − 1/γ) times the free energy. A hill ends at 3.54 σ, and is shifted to reach 0 there.

    Source: Laio and Parrinello, PNAS 99, 12562 (2002); Barducci, Bussi and Parrinello, Phys. Rev. Lett. 100,
    020603 (2008); for ADAPTIVE, Branduardi, Bussi and Parrinello, J. Chem. Theory Comput. 8, 2247 (2012).

    Unlike in PLUMED, a grid grows when a variable leaves it, and holds the whole of an adaptive hill.

    Example:
        d: DISTANCE ATOMS=1,50
        t: TORSION ATOMS=1,20,50,90
        plain: METAD ARG=d SIGMA=0.1 HEIGHT=1.2 PACE=1 INTERVAL=0.1,4 FILE=HILLS_plain CALC_WORK
        listed: METAD ARG=d SIGMA=0.005 HEIGHT=1.2 PACE=2 FILE=HILLS_listed NLIST
        shaped: METAD ARG=d,t ADAPTIVE=GEOM SIGMA=0.1 HEIGHT=1.2 PACE=1 FILE=HILLS_shaped
        timed: METAD ARG=t ADAPTIVE=DIFF SIGMA=3 SIGMA_MIN=0.2 HEIGHT=1 PACE=1 TEMP=300 ACCELERATION FREQUENCY_ADAPTIVE
        METAD ...
          LABEL=gridded ARG=d,t SIGMA=0.2,0.4 TAU=0.02 PACE=1 BIASFACTOR=8 TEMP=300 FILE=HILLS_gridded WALKERS_MPI
          GRID_MIN=0,-pi GRID_MAX=5,pi GRID_BIN=60,40 CALC_RCT CALC_MAX_BIAS
        ...
    """

    file: Text = keyword("The hills file.", default="HILLS")
    interval: Numbers = keyword("Outside these two values of a single variable the bias is level.", default=())
    rect: Numbers = keyword("Instead of BIASFACTOR: one for each replica. 1 means no force.", default=(), minimum=1)
    dampfactor: Number = keyword("Lower all hills by exp(−max V/(kT · this)).", default=0.0, minimum=0)
    target: OptionalInputFile = keyword("A grid file with the free energy that sampling should follow.", default=None)
    grid_wfile: Text = keyword("The file that the grid is written to.", default="")
    grid_rfile: Text = keyword("A grid file to start from.", default="")
    store_grids: Flag = keyword("Append each grid to GRID_WFILE, instead of replacing it.", default=False)
    calc_rct: Flag = keyword("Give c(t) as rct, and V − c(t) as rbias.", default=False)
    rct_ustride: Integer = keyword("Update rct every this many hills.", default=1, minimum=1)
    calc_work: Flag = keyword("Give the work that the growth of the bias has done as work.", default=False)
    calc_max_bias: Flag = keyword("Give the greatest bias on the grid as maxbias.", default=False)
    acceleration: Flag = keyword("Give the mean of exp(V/kT) over time as acc.", default=False)
    acceleration_rfile: Text = keyword("Continue acc from the last line of this PRINT file.", default="")
    frequency_adaptive: Flag = keyword("Deposit hills less often as acc grows; gives pace.", default=False)
    fa_update_frequency: Integer = keyword("Update the pace every this many steps; PACE if 0.", default=0, minimum=0)
    fa_max_pace: Integer = keyword("The longest pace; no limit if 0.", default=0, minimum=0)
    fa_min_acceleration: Number = keyword("The acc at which the pace begins to grow.", default=1.0, positive=True)
    nlist: Flag = keyword("Without a grid, sum only a list of nearby hills; gives nlker and nlsteps.", default=False)
    nlist_parameters: Numbers = keyword(
        "The list's reach, in units of 6.25 σ², and the squared move that ends it; by default 6 and 0.5.", default=()
    )

    refused: ClassVar = {
        **dict.fromkeys(_TRANSITION_WORDS, "transition tempering is not implemented; BIASFACTOR tempers the hills"),
        "FLYING_GAUSSIAN": "the flying Gaussian method is not implemented",
    }
    state_fields: ClassVar = (
        *Metadynamics.state_fields,
        *("rct", "work", "max_bias", "boost", "boosted_step", "step_shift", "now_pace", "nearby"),
    )
    added_fields: ClassVar = ("step_shift", "nearby")
    free_keywords: ClassVar = (
        *Metadynamics.free_keywords,
        *("interval", "rect", "dampfactor", "target", "grid_wfile", "grid_rfile", "store_grids"),
        *("nlist", "nlist_parameters", "calc_work", "calc_rct", "rct_ustride", "calc_max_bias"),
        *("acceleration", "acceleration_rfile"),
        *("frequency_adaptive", "fa_update_frequency", "fa_max_pace", "fa_min_acceleration"),
    )

    def check(self) -> None:
        super().check()
        for name in ("calc_rct", "calc_max_bias", "dampfactor", "grid_rfile"):
            self.needs(name, "grid_min")
        for name in ("fa_update_frequency", "fa_max_pace", "fa_min_acceleration"):
            self.needs(name, "frequency_adaptive")
        self.needs("grid_wfile", "grid_wstride")
        self.needs("grid_wstride", "grid_wfile")
        self.needs("frequency_adaptive", "acceleration")
        self.needs("acceleration_rfile", "acceleration")
        if self.frequency_adaptive and self.walkers_mpi:
            raise InputError("FREQUENCY_ADAPTIVE cannot be combined with WALKERS_MPI")
        if len(self.rect) and self.biasfactor:
            raise InputError("give either BIASFACTOR or RECT")
        if len(self.interval) and (len(self.interval) != 2 or self.interval[0] > self.interval[1]):
            raise InputError("INTERVAL needs a lower and a higher value")
        if len(self.interval) and (len(self.arg) > 1 or self.arg[0].period):
            raise InputError("INTERVAL is for a single variable that is not periodic")

    def declare(self) -> list[Output]:
        optional = [
            ("rct", "kJ/mol", self.calc_rct),
            ("work", "kJ/mol", self.calc_work),
            ("acc", "", self.acceleration),
            ("maxbias", "kJ/mol", self.calc_max_bias),
            ("pace", "", self.frequency_adaptive),
        ]
        extras = [Output(name, unit, differentiable=name != "acc") for name, unit, wanted in optional if wanted]
        return [*super().declare(), *[Output("rbias", "kJ/mol")] * self.calc_rct, *extras, *LIST_OUTPUTS * self._lists]

    @property
    def _lists(self) -> bool:
        return self.nlist and not len(self.grid_min)

    def arrange(self) -> list[Family]:
        interval = (float(self.interval[0]), float(self.interval[1])) if len(self.interval) else None
        return [Family(self.arg, [0], self.file, interval, self.grid_wfile, self.grid_rfile)]

    def needs_temperature(self) -> bool:
        return bool(self.biasfactor or self.dampfactor or self.target or self.calc_rct or self.acceleration)

    def tempering(self) -> float:
        return self.kt if self.gamma == 1.0 else super().tempering() or (self.dampfactor and self.kt * self.dampfactor)

    def shares_one_bias(self) -> bool:
        return self.walkers_mpi and not len(self.rect)

    def prepare(self, build: BuildContext) -> None:
        if len(self.rect):
            factors = self.one_each("rect", build.environment.replicas, "the run")
            self.biasfactor = float(factors[build.environment.replica])
        self.keeps_old_grids = self.store_grids
        super().prepare(build)
        self.bias_function = self.landscapes[0]
        self.derivatives = np.zeros(len(self.arg))
        self.slots = [np.full(len(self.arg), self.slot + k) for k in range(1 + self.calc_rct)]
        self.extras = {output.name: self.slot + k for k, output in enumerate(self.outputs) if k}
        self.target_grid = grid_from_file(self.target, self.arg, f"{self.label}.target", False) if self.target else None
        self.rct = self.work = self.max_bias = 0.0
        self._prepare_acceleration(build)
        self._prepare_list()

    def _prepare_list(self) -> None:
        self.nearby: NearbyHills | None = None
        if self._lists:
            reach, drift = list_parameters(self.nlist_parameters, 6.0, unit=0.5)
            # The rule for making the list again does not allow for hills of different widths.
            reach2 = 2 * CUTOFF * reach if self.adaptive == "NONE" else math.inf
            self.nearby = NearbyHills(self.arg, CENTRE, math.sqrt(2 * CUTOFF), reach2, drift)
            self._list_layout, self.observe_every = self.bias_function.layout.copy(), self.stride
        elif self.nlist or len(self.nlist_parameters):
            self.warn("NLIST has no effect on a grid" if self.nlist else "NLIST_PARAMETERS has no effect without NLIST")

    def _prepare_acceleration(self, build: BuildContext) -> None:
        self.start = self.boosted_step = build.environment.first_step
        self.first_acceleration = 1.0
        self.boost = 0.0  # the sum of exp(V/kT) over the steps up to `boosted_step`
        self.step_shift = 0  # how many more steps that sum has than the step count says
        self.now_pace = self.pace
        if self.acceleration:
            self.observe_every = self.stride
        if self.frequency_adaptive:
            self.advance_every = math.gcd(self.advance_every, self.fa_update_frequency, self.fa_max_pace)

    def history_signature(self) -> Signature:
        """The bias holds whatever these are, but the numbers that are kept beside it do not."""
        kept = {name: str(getattr(self, name.lower())) for name in _SUMMARY_WORDS}
        return super().history_signature() | kept | {"kT": f"{self.kt:.10g}"}

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        note = super().convert_history(
            state, {k: how for k, how in changes.items() if k not in (*_SUMMARY_WORDS, "kT")}
        )
        if not self.frequency_adaptive or "PACE" in changes:
            self.now_pace = self.pace
        if note or changes.keys() - {UNSIGNED}:
            self._summarise(True)
        if note and self.nearby:
            self.nearby.stale = True
        if "ACCELERATION" in changes:
            self.boost, self.boosted_step = 0.0, _NOT_BOOSTED
        return note

    def renumber(self, old_step: int, new_step: int) -> None:
        super().renumber(old_step, new_step)
        self.step_shift += old_step - new_step
        self.boosted_step += (new_step - old_step) * (self.boosted_step != _NOT_BOOSTED)

    def begin_history(self, build: BuildContext) -> None:
        super().begin_history(build)
        if build.restarts(self.restart):
            self._summarise(True)
        if self.acceleration_rfile:
            path = history_file(build, self.acceleration_rfile, False, "ACCELERATION_RFILE")
            if not (blocks := [block for block in read_history(path) if block.rows]):
                raise InputError("it holds no acceleration to continue from", path)
            self.first_acceleration = float(blocks[-1].column(f"{self.label}.acc")[-1])
            self.boost = self.first_acceleration * self.boosted_step
            self._adapt_pace(self.first_acceleration)

    @kernel_calls
    def forward(self, frame: Frame) -> list[Work]:
        bias: Work = partial(self._without_all_hills, frame)
        if not self.nearby and self.gamma != 1.0:
            bias = self.bias_function.evaluation(frame.values, self.inputs, self.derivatives, (frame.values, self.slot))
        return [bias, *[partial(self._show_extras, frame)] * bool(self.extras), *self.checks(frame)]

    def _without_all_hills(self, frame: Frame) -> None:
        values = frame.values
        if self.nearby:
            rows = self.nearby.rows_at(values, self.inputs, self._all_hills)
            self._list_layout[0, COUNT] = len(rows) if self.gamma != 1.0 else 0
            values[self.slot] = bias_at(values, self.inputs, rows, self._list_layout, SUM, self.derivatives)
        else:
            values[self.slot] = 0.0

    @property
    def _all_hills(self) -> Floats:
        return self.bias_function.data[: int(self.bias_function.layout[0, COUNT])]

    def _show_extras(self, frame: Frame) -> None:
        known = {"rct": self.rct, "work": self.work, "maxbias": self.max_bias, "pace": self.now_pace}
        known["rbias"] = frame.values[self.slot] - self.rct
        if self.nearby:
            known["nlker"], known["nlsteps"] = self.nearby.outputs
        if self.acceleration:
            steps = self._counted_steps(frame)
            known["acc"] = self._boost(frame) / steps if steps > self.start else self.first_acceleration
        for name, slot in self.extras.items():
            frame.values[slot] = known[name]

    def _counted_steps(self, frame: Frame) -> int:
        return self.start if self.boosted_step == _NOT_BOOSTED else frame.step + self.step_shift

    def _boost(self, frame: Frame) -> float:
        """The sum of exp(V/kT) with this step in it, whether or not it has been observed yet."""
        if frame.step <= self.boosted_step or self.boosted_step == _NOT_BOOSTED:
            return self.boost
        return self.boost + self.stride * float(np.exp(frame.values[self.slot] / self.kt))

    @kernel_calls
    def backward(self, frame: Frame) -> list[Work]:
        return [KernelCall(pull_to_values, frame.adjoints, self.inputs, self.derivatives, s) for s in self.slots]

    def native_form(self, form: NativeForm) -> list[str]:
        if not self.grids:
            raise NotNativeError("it has no grid to tabulate")
        if self.gamma == 1.0:
            return ["0"]
        return [interpolation(self.grids[0], form.arguments(self.arg), form, lambda: self.revision)]

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        if self.nearby:
            self.nearby.keep()
            if self.calc_work and frame.step % self.advance_every and self.in_window(frame):
                self._renew_list(frame)
        if self.acceleration:
            self.step_shift = self._counted_steps(frame) - frame.step
            self.boost, self.boosted_step = self._boost(frame), frame.step

    def _renew_list(self, frame: Frame) -> None:
        """As in PLUMED, CALC_WORK has the list made again at the end of every step."""
        assert self.nearby
        self.nearby.renew(frame.values, self.inputs, self._all_hills)
        frame.values[[self.extras["nlker"], self.extras["nlsteps"]]] = self.nearby.outputs

    def forget_positions(self) -> None:
        if self.nearby:
            self.nearby.stale = True

    def heights(self, frame: Frame) -> Floats:
        exponent = 0.0
        if self.gamma:  # with γ = 1 the output is 0, but the hills still temper each other
            bias = (
                self.bias_function.at(frame.values[self.inputs]) if self.gamma == 1.0 else frame.values.item(self.slot)
            )
            exponent -= bias / self.tempering()
        if self.dampfactor:
            exponent -= self.grids[0].highest() / (self.kt * self.dampfactor)
        if self.target_grid:
            exponent += (self.target_grid.at(frame.values[self.inputs]) - self.target_grid.highest()) / self.kt
        return np.array([self.first_height * math.exp(exponent)])

    def advance(self, frame: Frame) -> Collective:
        if not self.in_window(frame):
            return
        point = frame.values[self.inputs]
        before = self.bias_function.at(point) if self.calc_work else 0.0
        if deposited := frame.step % self.now_pace == 0 and self.has_begun(frame):
            yield from self.deposit_hills(frame)
        if self.calc_work:
            self.work += self.bias_function.at(point) - before
        if self.nearby:
            self.nearby.stale |= deposited
            if self.calc_work:
                self._renew_list(frame)
        if (followed := self.follow_other_walkers(frame)) and self.nearby:
            self.nearby.stale = True
        if followed or deposited:
            self._summarise(frame.step % (self.pace * self.rct_ustride) == 0)
        steps = self._counted_steps(frame)
        if self.frequency_adaptive and frame.step % (self.fa_update_frequency or self.pace) == 0 and steps:
            self._adapt_pace(self.boost / steps)
        # As in PLUMED, these are printed as they are after the step's hill, and the others as they were before it.
        for name, value in (("rct", self.rct), ("maxbias", self.max_bias), ("pace", self.now_pace)):
            if name in self.extras:
                frame.values[self.extras[name]] = value

    def _summarise(self, with_rct: bool) -> None:
        if self.calc_rct and with_rct and self.gamma != 1.0:
            self.rct = float(self.offsets()[0])
        if self.calc_max_bias:
            self.max_bias = self.grids[0].highest()

    def _adapt_pace(self, acceleration: float) -> None:
        if self.frequency_adaptive and acceleration >= self.fa_min_acceleration:
            wanted = self.pace * math.floor(min(acceleration / self.fa_min_acceleration, 1e9) + 0.5)
            self.now_pace = min(max(self.now_pace, wanted), self.fa_max_pace or 2**62)

    def weighting_bias(self, frame: Frame) -> float:
        if self.calc_rct:
            return float(frame.values[self.extras["rbias"]])
        offset = self.offsets()[0] if self.grids and self.gamma != 1.0 and math.isfinite(self.kt) else 0.0
        return float(frame.values[self.slot] - offset)
