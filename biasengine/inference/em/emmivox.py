from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Changes
from biasengine.core.keywords import Flag, InputFile, Integer, Number, OptionalNumber, Text, keyword
from biasengine.core.values import Output
from biasengine.errors import InputError
from biasengine.inference.em import scattering
from biasengine.inference.em.density import Density
from biasengine.inference.em.map_score import MapScore
from biasengine.inference.em.noise import MARGINAL, mirrored, misfit
from biasengine.inference.em.voxel_files import Voxels, is_mrc, read_mrc, read_voxel_table
from biasengine.inference.status_rows import earlier_rows, row_text

_LOWEST_BFACTOR = 0.05  # nm²


class EMMIVox(MapScore, word="EMMIVOX"):
    r"""Metainference with the voxels of a cryo-EM map, and B-factors of residues. Apply `scoreb` with BIASVALUE.

    $$E = -N\,kT \sum_i \ln \frac{\operatorname{erf}(\Delta_i / \sqrt{2}\sigma_i)}{2\Delta_i}, \qquad
    \Delta_i = \lambda \langle \rho_i \rangle + b - d_i$$

    ⟨ρ⟩ is the atoms' density at a voxel, averaged over the N replicas, d the map's, and σ its least error.
    Positions are taken as they are, without periodic images.

    Source: Hoff, Thomasen, Lindorff-Larsen and Bonomi, PLoS Comput. Biol. 20, e1012180 (2024).

    Example:
        MOLINFO STRUCTURE=protein.pdb
        heavy: GROUP ATOMS=@nonhydrogens
        alone: EMMIVOX ...
          ATOMS=heavy DATA_FILE=protein.mrc THRESHOLD=20 RESOLUTION=0.4 NL_STRIDE=4 NO_AVER
          DBFACT=0.05 MCBFACT_STRIDE=8 CORRELATION
        ...
        ensemble: EMMIVOX ATOMS=heavy DATA_FILE=protein.mrc THRESHOLD=20 RESOLUTION=0.4 NL_STRIDE=4 SCALE=0.2 OFFSET=1
        BIASVALUE ARG=alone.scoreb,ensemble.scoreb
    """

    data_file: InputFile = keyword("The map: a .mrc, .map or .ccp4 file, or a table of voxels.")
    threshold: OptionalNumber = keyword("Of an MRC map, take the voxels above this density.", default=None)
    thinning: Integer = keyword("Of an MRC map, take one voxel in this many along each axis.", default=1, minimum=1)
    norm_density: OptionalNumber = keyword(
        "The integral of the atoms' map over nm³. For an MRC map, by default that above THRESHOLD.",
        default=None,
        positive=True,
    )
    sigma_min: Number = keyword("The least σ, as a share of the median density.", default=0.2, minimum=0)
    offset: Number = keyword("The number b that is added to the scaled map.", default=0.0)
    nl_dist_cutoff: OptionalNumber = keyword("An atom's reach: 1 nm if not given; 0: any.", default=None, unit="nm")
    nl_gauss_cutoff: Number = keyword("A limit on that reach in widths of the atom; 0: none.", default=3.0)
    dbfact: Number = keyword("The longest step of a B-factor in nm²; 0: they are not sampled.", default=0.0, minimum=0)
    mcbfact_stride: Integer = keyword("The steps between such sweeps; NL_STRIDE if not given.", default=0, minimum=0)
    bfact_max: Number = keyword("The highest B-factor in nm².", default=5.0)
    bfact_sigma: Number = keyword("How far those of residues in contact may differ.", default=0.1, positive=True)
    bfact_minimize: Flag = keyword("Take only steps of the B-factors that lower the energy.", default=False)
    bfact_nochain: Flag = keyword("Residues of one number have one B-factor in all chains.", default=False)
    bfact_read: Flag = keyword("Take the B-factors, scale and offset from the status file.", default=False)
    martini: Flag = keyword("ATOMS are the beads of a Martini system.", default=False)
    correlation: Flag = keyword("Give the correlation of the two maps as the component corr.", default=False)
    gpu: Flag = keyword("Not needed: the map is computed on the processor.", default=False)
    status_file: Text = keyword("The name of the status file; by default EMMIStatus and the label.", default="")
    write_map: Text = keyword("A file for the predicted map, to whose name the step is added.", default="")
    write_map_stride: Integer = keyword("The steps between such files.", default=0, minimum=0)

    state_fields: ClassVar = (*MapScore.state_fields, "bfactors", "calibration", "trials", "taken", "random")
    free_keywords: ClassVar = (*MapScore.free_keywords, "mcbfact_stride", "gpu", "write_map", "write_map_stride")

    def check(self) -> None:
        mrc = is_mrc(self.data_file)
        limits_reach = self.nl_dist_cutoff is None or self.nl_dist_cutoff > 0 or self.nl_gauss_cutoff > 0
        demands = {
            "an MRC map needs THRESHOLD, the density above which a voxel counts": not mrc or self.threshold is not None,
            "THRESHOLD and THINNING need an MRC map": mrc or not self.given & {"threshold", "thinning"},
            "a table of voxels needs NORM_DENSITY": mrc or self.norm_density,
            "NL_DIST_CUTOFF or NL_GAUSS_CUTOFF must be above 0": limits_reach,
            "MCBFACT_STRIDE must be a multiple of NL_STRIDE": not self.dbfact
            or self.mcbfact_stride % self.nl_stride == 0,
            f"BFACT_MAX must be above {_LOWEST_BFACTOR}": self.bfact_max > _LOWEST_BFACTOR,
            "WRITE_MAP_STRIDE needs WRITE_MAP": not self.write_map_stride or self.write_map,
        }
        for demand in (demand for demand, is_met in demands.items() if not is_met):
            raise InputError(demand)

    def declare(self) -> list[Output]:
        names = ["scale", "offset", "kbt"] + ["accB"] * bool(self.dbfact) + ["corr"] * self.correlation
        return [Output("scoreb", "kJ/mol"), *(Output(name, differentiable=False) for name in names)]

    def _read_voxels(self) -> Voxels:
        if self.threshold is None:
            return read_voxel_table(self.data_file)
        return read_mrc(self.data_file, self.threshold, self.thinning)

    def prepare(self, build: BuildContext) -> None:
        (structure, places), voxels, length = self.find_atoms(build), self._read_voxels(), build.units.length
        amplitudes, widths = (scattering.of_martini_beads if self.martini else scattering.of_atoms)(structure, places)
        if (total := self.norm_density or voxels.integral or 0.0) <= 0:
            raise InputError("the map's integral is not above 0: raise THRESHOLD, or give NORM_DENSITY")
        chains = ["*" if self.bfact_nochain else structure.chains[place].strip() for place in places]
        keys = [f"bf-{number}:{chain}" for number, chain in zip(structure.residue_numbers[places], chains, strict=True)]
        index = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        distance = 1.0 if self.nl_dist_cutoff is None else self.nl_dist_cutoff * length
        cutoffs = (
            distance if distance > 0 else math.inf,
            self.nl_gauss_cutoff if self.nl_gauss_cutoff > 0 else math.inf,
        )
        residues = np.array([index[key] for key in keys])
        self._density = Density(voxels.positions, amplitudes * total / amplitudes.sum(), widths, residues, cutoffs)
        self.model, order = self._density, self._density.order
        self.observed = voxels.densities[order]
        self._sigmas = np.maximum(self.sigma_min * np.median(self.observed), voxels.errors[order])[None]
        if self._sigmas.min() <= 0:
            raise InputError("a voxel has no error above 0: SIGMA_MIN and the map's median density must be above 0")
        self._points = np.arange(len(order), dtype=np.uint32)

        self.start_scoring(build, False, 0.0, self._sigmas[0], self.offset)
        if self.dbfact and self.replicas > 1:
            raise InputError("B-factors cannot be sampled in an average over replicas: set NO_AVER, or use BFACT_READ")
        # How the mean B-factor of deposited models goes with their resolution, in the paper.
        usual = np.clip(6.95408 * (self.resolution * length) ** 2 - 0.0245697, _LOWEST_BFACTOR, self.bfact_max)
        self.bfactors = np.full(len(index), usual if self.dbfact else 0.0)
        self.calibration = np.array([self.scale, self.offset])
        self.trials, self.taken, self.random = 0, 0, build.random()
        self._listed_bfactors = len(index) if self.dbfact or self.bfact_read else 0
        columns = ["scale", "offset", *list(index)[: self._listed_bfactors]]
        self.open_status(build, self.status_file or f"EMMIStatus{self.label}", columns)
        self.record_every = math.gcd(self.write_stride, self.write_map_stride)
        self._warn_of_idle_keywords()

    def _warn_of_idle_keywords(self) -> None:
        sampling = {"mcbfact_stride", "bfact_max", "bfact_sigma", "bfact_minimize"}
        if not self.dbfact and (idle := sorted(self.given & sampling)):
            self.warn(f"without DBFACT, {', '.join(idle).upper()} has no effect")
        if self.write_map and not self.write_map_stride:
            self.warn("without WRITE_MAP_STRIDE, WRITE_MAP has no effect")
        if self.gpu:
            self.warn("GPU has no effect, since the map is computed on the processor")
        if self.martini:
            self.warn("the beads' densities are derived from their atoms, so the score differs from PLUMED's")

    def begin_history(self, build: BuildContext) -> None:
        if not (self.bfact_read or build.restarts(self.restart)):
            return
        name = build.file_name(self.status_name)
        if (rows := earlier_rows(build, self.status_name, self.status_columns)) is None:
            if self.bfact_read:
                raise InputError(f"BFACT_READ needs the status file {name}, which does not exist")
            self.warn(f"there is no {name} to restart from, so it starts from its keywords")
            return
        if rows[-1, 3:].min(initial=0.0) < 0:
            raise InputError(f"{name} has a negative B-factor")
        self.calibration = rows[-1, 1:3].copy()
        self.bfactors = rows[-1, 3:].copy() if self._listed_bfactors else self.bfactors
        if self.given & {"scale", "offset"} and not np.allclose(self.calibration, [self.scale, self.offset]):
            self.warn(f"the scale and the offset are those in {name}, and not SCALE and OFFSET")

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        if not self._listed_bfactors:
            return super().convert_history(state, changes)
        if changes.keys() & {"ATOMS", "BFACT_NOCHAIN", "BFACT_READ"} or not state["bfactors"].any():
            raise InputError(f"its B-factors no longer hold: {'; '.join(changes.values())}")
        self.bfactors = np.array(state["bfactors"])
        if not changes.keys() & {"SCALE", "OFFSET"}:
            self.calibration = np.array(state["calibration"])
        return "it keeps only its B-factors"

    def list_depends_on(self) -> tuple[Floats, ...]:
        return (self.bfactors,)

    def list_pairs(self, positions: Floats, cell: Floats) -> bool:
        self._density.blur(self.bfactors)
        return super().list_pairs(positions, cell)

    def _scaled(self, density: Floats) -> Floats:
        return self.calibration[0] * density + self.calibration[1]

    def share(self, frame: Frame, advancing: bool) -> Collective:
        yield from self.meet(advancing)
        if advancing and self.dbfact and frame.step and frame.step % (self.mcbfact_stride or self.nl_stride) == 0:
            count = len(self.bfactors)
            stepped = self.bfactors + self.random.uniform(-self.dbfact, self.dbfact, count)
            trials = np.array([mirrored(bfactor, _LOWEST_BFACTOR, self.bfact_max) for bfactor in stepped.tolist()])
            allowed = np.zeros(count) if self.bfact_minimize else self.random.standard_exponential(count)
            score = (self.calibration.item(0), self._scaled(self.predicted) - self.observed, self._sigmas[0])
            self.bfactors, taken = self._density.move_bfactors(self.bfactors, trials, allowed, self.bfact_sigma, score)
            self.trials, self.taken = self.trials + count, self.taken + taken
            self.predict(frame)

    def after_share(self, frame: Frame) -> None:
        self._mean, weights = self.average.mean(self.predicted, 0.0)
        slopes = np.empty(self._sigmas.shape)
        energy = misfit(MARGINAL, self._scaled(self._mean) - self.observed, self._points, self._sigmas, slopes)
        self._pulls = self.kt * self.calibration[0] * slopes[0]  # the N copies of the energy cancel the weight 1/N
        shown = [len(weights) * self.kt * energy, *self.calibration, self.kt]
        shown += [self.taken / max(self.trials, 1)] if self.dbfact else []
        shown += [_correlation(self._mean, self.observed)] if self.correlation else []
        frame.values[self.slot : self.slot + len(shown)] = shown

    def backward(self, frame: Frame) -> None:
        self.pull_back(frame, self._pulls)

    def record(self, frame: Frame) -> None:
        if self.status and frame.step % self.write_stride == 0:
            self.status.write(row_text([frame.time, *self.calibration, *self.bfactors[: self._listed_bfactors]]))
        if self.write_map_stride and frame.step % self.write_map_stride == 0:
            as_given = np.argsort(self._density.order)
            mean = self._mean[as_given]
            self.write_comparison(self.write_map, frame.step, mean, self._scaled(mean), self.observed[as_given])


def _correlation(x: Floats, y: Floats) -> float:
    x, y = x - x.mean(), y - y.mean()
    return float(x @ y / norm) if (norm := math.sqrt((x @ x) * (y @ y))) else 0.0
