from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.keywords import Arguments, Flag, InputFile, Integer, Number, OptionalInputFile, Text, keyword
from biasengine.core.values import Output
from biasengine.errors import InputError
from biasengine.inference.em.map_score import MapScore
from biasengine.inference.em.mixture import SCATTERING, Mixture, Overlaps
from biasengine.inference.em.noise import MARGINAL, NOISES, anneal_scale, misfit
from biasengine.inference.em.uncertainties import Uncertainties
from biasengine.inference.status_rows import earlier_rows, row_text

_REGRESSION_STEPS = 100_000


class EMMI(MapScore, word="EMMI"):
    r"""Metainference with a cryo-EM map that is given as a mixture of Gaussians. Apply `scoreb` with BIASVALUE.

    $$E = kT \sum_r \sum_g \Big[ \sum_{i \in g} \frac{(\lambda \langle o_i \rangle - d_i)^2}{2\sigma_{rg}^2}
    + (n_g + p) \ln \sigma_{rg} \Big]$$

    That is for Gaussian noise. ⟨o⟩ is the overlap of a Gaussian with the atoms, averaged over the replicas r, and d
    its overlap with the map. The n Gaussians of a group g share a σ. The page on cryo-EM has the other noise types.

    Source: Bonomi, Pellarin and Vendruscolo, Biophys. J. 114, 1604 (2018).

    Example:
        MOLINFO STRUCTURE=protein.pdb
        heavy: GROUP ATOMS=@nonhydrogens
        alone: EMMI ...
          ATOMS=heavy GMM_FILE=protein.gmm RESOLUTION=0.5 NL_CUTOFF=0.01 NL_STRIDE=4 NO_AVER
          NOISETYPE=MARGINAL SIGMA_MIN=0.05
        ...
        d: DISTANCE ATOMS=1,50
        r: RESTRAINT ARG=d AT=0.5 KAPPA=5
        ensemble: EMMI ...
          ATOMS=heavy GMM_FILE=protein.gmm RESOLUTION=0.5 NL_CUTOFF=0.01 NL_STRIDE=4 NOPBC
          NOISETYPE=OUTLIERS SIGMA0=0.3 SIGMA_MIN=0.05 DSIGMA=0.1 REWEIGHT ARG=r.bias AVERAGING=2 WEIGHTED_FORCES
        ...
        BIASVALUE ARG=alone.scoreb,ensemble.scoreb
    """

    gmm_file: InputFile = keyword("The weights, means (nm), covariances (nm²) and groups of the map's Gaussians.")
    noisetype: Text = keyword("Gaussian or long-tailed errors, or Gaussian ones averaged over σ.", choices=NOISES)
    nl_cutoff: Number = keyword("The share of each overlap that the neighbour list may leave out.", positive=True)
    sigma_min: Number = keyword("The least σ, as a share of its group's median overlap.", minimum=0)
    sigma0: Number = keyword("The first σ, as such a share. GAUSS and OUTLIERS need it.", default=0.0, minimum=0)
    dsigma: Number = keyword("The longest Monte Carlo step of σ, as such a share.", default=0.0, minimum=0)
    mc_stride: Integer = keyword("The steps between Monte Carlo moves of one σ.", default=1, minimum=1)
    prior: Number = keyword("The exponent p of the prior of σ.", default=1.0)
    err_file: OptionalInputFile = keyword("Errors of the overlaps, which raise the least σ.", default=None)
    ov_file: OptionalInputFile = keyword("The overlaps d, if not those of the mixture with itself.", default=None)
    norm_density: Number = keyword("The integral of the atoms' map, if not the mixture's.", default=0.0, minimum=0)
    regression: Integer = keyword("Fit the scale λ every this many steps.", default=0, minimum=0)
    reg_scale_min: Number = keyword("The lowest scale that REGRESSION tries.", default=0.0)
    reg_scale_max: Number = keyword("The highest scale that it tries.", default=0.0)
    reg_dscale: Number = keyword("The longest step of its search.", default=0.0, minimum=0)
    anneal: Integer = keyword("The steps of each of four stages: cold, heating, hot, cooling.", default=0, minimum=0)
    anneal_fact: Number = keyword("The number by which the score is divided while hot.", default=1.0, minimum=1)
    reweight: Flag = keyword("Weight the replicas by the bias in ARG.", default=False)
    arg: Arguments = keyword("The bias, for REWEIGHT.", default=())
    averaging: Integer = keyword("The updates over which the weights are smoothed.", default=0, minimum=0)
    weighted_forces: Flag = keyword("REWEIGHT: apply the score's gradient, and not PLUMED's forces.", default=False)
    status_file: Text = keyword("The name of the file that lists σ, to which the label is added.", default="MISTATUS")
    write_ov: Text = keyword("A file for the overlaps, to whose name the step is added.", default="")
    write_ov_stride: Integer = keyword("The steps between such files.", default=0, minimum=0)

    state_fields: ClassVar = (*MapScore.state_fields, "uncertainties", "fit", "regression_random")
    free_keywords: ClassVar = (*MapScore.free_keywords, "mc_stride", "write_ov", "write_ov_stride", "weighted_forces")

    def check(self) -> None:
        self.noise = NOISES.index(self.noisetype)
        demands = {
            "NL_CUTOFF is a share, and must be below 1": self.nl_cutoff < 1,
            f"NOISETYPE={self.noisetype} needs a SIGMA0 above 0": self.noise == MARGINAL or self.sigma0,
            "REWEIGHT needs one bias in ARG": not self.reweight or len(self.arg) == 1,
            "REWEIGHT and NO_AVER exclude each other": not (self.reweight and self.no_aver),
            "ANNEAL needs an ANNEAL_FACT above 1": not self.anneal or self.anneal_fact > 1,
            "WRITE_OV_STRIDE needs WRITE_OV": not self.write_ov_stride or self.write_ov,
            "REGRESSION needs REG_DSCALE, REG_SCALE_MIN and a higher REG_SCALE_MAX": not self.regression
            or (self.reg_dscale and self.reg_scale_min < self.reg_scale_max),
        }
        for demand in (demand for demand, is_met in demands.items() if not is_met):
            raise InputError(demand)

    def _warn_of_idle_keywords(self) -> None:
        users = {
            "with NOISETYPE=MARGINAL": (
                self.noise != MARGINAL,
                "sigma0 dsigma mc_stride prior status_file write_stride",
            ),
            "without REWEIGHT": (self.reweight, "arg averaging weighted_forces"),
            "without REGRESSION": (self.regression, "reg_scale_min reg_scale_max reg_dscale"),
            "without ANNEAL": (self.anneal, "anneal_fact"),
            "without WRITE_OV_STRIDE": (self.write_ov_stride, "write_ov"),
        }
        for condition, (in_use, names) in users.items():
            if not in_use and (idle := sorted(self.given & set(names.split()))):
                self.warn(f"{condition}, {', '.join(idle).upper()} has no effect")

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture.read(self.gmm_file)

    def declare(self) -> list[Output]:
        groups, sampled = self.mixture.groups.max() + 1, self.noise != MARGINAL
        names = ["acc"] * sampled + ["scale", "accscale", "enescale"] * bool(self.regression)
        names += ["anneal"] * bool(self.anneal) + ["biasDer", "weight"] * self.reweight + ["neff"]
        names += [f"sigma-{group}" for group in range(groups * sampled)]
        return [Output("scoreb", "kJ/mol"), *(Output(name, differentiable=False) for name in names)]

    def prepare(self, build: BuildContext) -> None:
        self._warn_of_idle_keywords()
        (structure, places), mixture = self.find_atoms(build), self.mixture
        for place in (place for place in places if structure.elements[place] not in SCATTERING):
            raise InputError(f"only C, N, O and S have a density here: leave {structure.label(place)} out of ATOMS")
        elements, resolution = [structure.elements[place] for place in places], self.resolution * build.units.length
        total = self.norm_density or float(mixture.weights.sum())
        self.model = model = Overlaps(mixture, elements, resolution, total, self.nl_cutoff)
        if resolution < model.finest_resolution:
            self.warn(f"one Gaussian for each atom gives a resolution of {model.finest_resolution:.2f} nm at best")
        self.observed = mixture.read_overlaps(self.ov_file) if self.ov_file else mixture.self_overlaps()
        medians = mixture.medians(self.observed)
        errors = mixture.medians(mixture.read_errors(self.err_file)) if self.err_file else 0.0
        lowest = np.hypot(errors, self.sigma_min * medians)
        if (medians <= 0).any():
            raise InputError(f"the median overlap of group {medians.argmin()} is not above 0", self.ov_file)
        first, steps = (
            (0.0 * medians,) * 2 if self.noise == MARGINAL else (self.sigma0 * medians, self.dsigma * medians)
        )
        highest = 10 * medians + lowest + steps
        self.uncertainties = Uncertainties(first, lowest, highest, steps, build.random())
        self._groups, self._exponents = (
            mixture.groups.astype(np.uint32),
            np.bincount(mixture.groups).astype(float) + self.prior,
        )

        self._bias_slot = build.slots(self.arg).item() if self.reweight else None
        schedule = (self.regression, self.reg_scale_min, self.reg_scale_max, self.reg_dscale, self.anneal)
        common = (self.noise, lowest, self.prior, self.anneal_fact, *schedule)
        self.start_scoring(build, not self.nopbc, self.reweight / max(self.averaging, 1), *common)
        self.fit = np.array([self.scale, 0.0, 0.0])  # the components scale, accscale and enescale
        self.regression_random = build.random(shared=not self.no_aver).spawn(1)[0]
        if self.noise != MARGINAL:
            self.open_status(build, self.status_file + self.label, [f"s{group}" for group in range(len(medians))])
        self.record_every = math.gcd(self.write_stride if self.status else 0, self.write_ov_stride)
        if self.reweight and self.replicas > 1 and not self.weighted_forces:
            self.warn(
                "as in PLUMED, the map pulls on every replica alike whatever its weight, so under REWEIGHT the forces "
                "are not the gradient of the score. WEIGHTED_FORCES applies the gradient."
            )

    def begin_history(self, build: BuildContext) -> None:
        if self.noise != MARGINAL and build.restarts(self.restart):
            if (rows := earlier_rows(build, self.status_name, self.status_columns)) is None:
                self.warn(f"there is no {build.file_name(self.status_name)} to restart from, so σ starts at SIGMA0")
            else:
                self.uncertainties.start_at(rows[-1, 1:])

    def _bias(self, frame: Frame) -> float:
        return 0.0 if self._bias_slot is None else frame.values.item(self._bias_slot) / self.kt

    def _heat(self, step: int) -> float:
        if not self.anneal:
            return 1.0
        stage = step % (4 * self.anneal) / self.anneal
        return 1 + (self.anneal_fact - 1) * max(0.0, min(stage - 1, 1.0, 4 - stage))

    def share(self, frame: Frame, advancing: bool) -> Collective:
        uncertainties = self.uncertainties
        mean, sigmas = yield from self.meet(advancing, self._bias(frame), uncertainties.next_own)
        # Under MARGINAL all replicas have the same σ, and so the same energy.
        uncertainties.in_use = np.array(sigmas[:1] if self.noise == MARGINAL else sigmas)
        if advancing and self.regression and frame.step % self.regression == 0:
            self._fit_scale(mean)
        if advancing and self.dsigma and self.noise != MARGINAL and frame.step % self.mc_stride == 0:
            misses = self.fit[0] * mean - self.observed
            uncertainties.move(self.noise, misses, self._groups, self._exponents, self._heat(frame.step))

    def _fit_scale(self, mean: Floats) -> None:
        random, bounds = self.regression_random, (self.reg_scale_min, self.reg_scale_max)
        steps = random.uniform(-self.reg_dscale, self.reg_dscale, _REGRESSION_STEPS)
        allowed = random.standard_exponential(_REGRESSION_STEPS)
        self.fit = np.array(anneal_scale(mean, self.observed, random.uniform(*bounds), *bounds, steps, allowed))

    def after_share(self, frame: Frame) -> None:
        mean, weights = self.average.mean(self.predicted, self._bias(frame))
        sigmas, scale, own, heat = self.uncertainties.in_use, self.fit.item(0), self.average.own, self._heat(frame.step)
        slopes = np.empty((len(sigmas), len(mean)))
        energy = misfit(self.noise, scale * mean - self.observed, self._groups, sigmas, slopes)
        if self.noise == MARGINAL:
            energy, summed, usual, mine = len(weights) * energy, len(weights) * slopes[0], slopes[0], slopes[0]
        else:
            energy += np.log(sigmas).dot(self._exponents).sum()
            summed, usual, mine = slopes.sum(axis=0), weights.dot(slopes), slopes[own]
        self._pulls = self.kt * scale / heat * (weights[own] * summed if self.weighted_forces else usual)
        shown = [self.kt * energy / heat]
        shown += [self.uncertainties.acceptance] if self.noise != MARGINAL else []
        shown += self.fit.tolist() if self.regression else []
        shown += [heat] if self.anneal else []
        if self.reweight:
            by_weight = (self.predicted - mean).dot(summed / heat if self.weighted_forces else mine)
            self._by_bias = scale * weights[own] * self.average.decay * by_weight
            shown += [self._by_bias, weights[own]]
        shown.append(1 / weights.dot(weights))
        frame.values[self.slot : self.slot + len(shown)] = shown
        if self.noise != MARGINAL:
            frame.values[self.slot + len(shown) : self.slot + len(self.outputs)] = sigmas[own]

    def backward(self, frame: Frame) -> None:
        self.pull_back(frame, self._pulls)
        if self._bias_slot is not None:
            frame.adjoints[self._bias_slot] += frame.adjoints[self.slot] * self._by_bias

    def record(self, frame: Frame) -> None:
        if self.status and frame.step % self.write_stride == 0:
            self.status.write(row_text([frame.time, *self.uncertainties.next_own]))
        if self.write_ov_stride and frame.step % self.write_ov_stride == 0:
            self.write_comparison(
                self.write_ov, frame.step, self.predicted, self.fit[0] * self.predicted, self.observed
            )
