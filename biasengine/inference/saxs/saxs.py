from __future__ import annotations

import math
import os
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.output_queue import Table
from biasengine.errors import InputError
from biasengine.inference.contrast import LayerContrast
from biasengine.inference.saxs.data import ScatteringData
from biasengine.inference.saxs.hydration_keywords import LayerSettings
from biasengine.inference.saxs.model import ForwardModel
from biasengine.inference.saxs.rebinning import diameter
from biasengine.inference.saxs.sites import ScatteringSites
from biasengine.threads import usable_cores

_HIGHEST_Q_FOR_BEADS, _HIGHEST_Q_FOR_ATOMS = 0.3, 0.5
_LOGGED_SPACING = 0.01  # 1/Å, or a third of a Shannon channel if that is less
_NO_GPU = "the sum runs on the CPU, in a fraction of the time of PLUMED's pair sum; leave it out"


class SAXS(ScatteringSites, ScatteringData, LayerSettings, word="SAXS"):
    r"""Small-angle X-ray intensities q-0, q-1, ..., relative to I(0) and within 1e-5 of the plain Debye sum.

    $$I(q) = \sum_i \sum_j f_i(q) f_j(q) \frac{\sin(q r_{ij})}{q r_{ij}}$$

    Source: Paissoni, Jussupow and Camilloni, J. Chem. Theory Comput. 16, 2825 (2020).

    Example:
        MOLINFO STRUCTURE=protein.pdb
        atoms: SAXS ATOMS=@protein ATOMISTIC QVALUE1=0.05 QVALUE2=0.1 QVALUE3=0.2
        wet: SAXS ATOMS=@protein ATOMISTIC HYDRATION EXCLUDED_VOLUME=1.02 QVALUE1=0.1 QVALUE2=0.3
        beads: SAXS ATOMS=@protein AUTOBEADS QVALUE1=0.1 EXPINT1=40 QVALUE2=0.2 EXPINT2=15 SCALE_EXPINT=50
        fitted: SAXS ...
          ATOMS=@protein AUTOBEADS HYDRATION QVALUE1=0.1 EXPINT1=0.8 QVALUE2=0.2 EXPINT2=0.3
          DOSCORE AUTOSIGMA TEMP=300
        ...
        residues: SAXS ATOMS=@protein ONEBEAD SOLVATION_CORRECTION=0.04 QVALUE1=0.1 SIGMARES1=0.01
    """

    refused: ClassVar = {
        "GPU": _NO_GPU,
        "DEVICEID": _NO_GPU,
        "DEUTER_CONC": "it bears on neutron scattering only; leave it out",
    }
    state_fields: ClassVar = (*ScatteringData.state_fields, "exposed", "sampled")
    sampled: LayerContrast | None = None
    _table: Table | None = None

    def check(self) -> None:
        super().check()
        self.only_with("ATOMISTIC or AUTOBEADS", self.atomistic or self.autobeads, "hydration")

    def prepare(self, build: BuildContext) -> None:
        self.sites = self.find_sites(build, self.hydration)
        super().prepare(build)
        if self.curve:
            self.confirm_curve(self.gyration_radius(build))
            self._table = build.table(f"saxs/{self.label}", {}, {"q": self._logged_q.tolist()})
        if (self.autobeads or self.martini or self.onebead) and self.points.q.max() > _HIGHEST_Q_FOR_BEADS:
            self.warn(f"beads are a poor model beyond q = {_HIGHEST_Q_FOR_BEADS} per Å; use ATOMISTIC or a lower q")
        self._length, self._replica = build.units.length, build.environment.replica
        self._model = self._new_model(*self.resolution())
        self._onebead = self.sites.hydrated if self.solvation_correction else None
        self.shares = self.shares or self._onebead is not None
        self.exposed = np.zeros(0, dtype=bool)  # by bead; empty until the first step
        self._exposure_in_use = b""
        self._models = [self._model]
        if self._table:
            self._models.append(self._new_model(np.maximum(self._logged_q, 1e-9)[:, None], np.ones((1, 1))))
        self.sampled = self.sampled_contrast()
        if self.sampled:
            self.notes.append(
                f"The layer's contrast is sampled from {self.contrast_min:g} to {self.contrast_max:g} e/Å³."
            )
        elif self.autosigma and (self.atomistic or self.autobeads) and not self.hydration:
            self.notes.append("The model has no hydration layer. A molecule in water needs one: add HYDRATION.")

    def _new_model(self, nodes: Floats, weights: Floats) -> ForwardModel:
        return ForwardModel(self.sites, nodes, self.scaleint * weights, self.absolute, self._length, threads())

    @cached_property
    def _logged_q(self) -> Floats:
        """Close enough together for the model's curve to be interpolated, as far as that is any good."""
        curve = self.whole_curve
        limit = _HIGHEST_Q_FOR_ATOMS if self.atomistic else _HIGHEST_Q_FOR_BEADS
        highest = max(min(curve.q_in("1/A")[-1], limit), self.q_range[1])
        return np.linspace(0, highest, 1 + math.ceil(highest / min(_LOGGED_SPACING, math.pi / 3 / diameter(curve))))

    @property
    def _contrast(self) -> float:
        return self.sampled.value if self.sampled else self.contrast0 * self.hydration

    @property
    def joins_replicas(self) -> bool:
        return self.doscore

    def share(self, frame: Frame, advancing: bool) -> Collective:
        if self._onebead and (frame.step % self.solvation_stride == 0 or not len(self.exposed)):
            self.exposed = self._find_exposed(frame)
        if self.posterior:
            yield from super().share(frame, advancing)
            if self.sampled and advancing:
                yield from self.sampled.update(self.posterior, self._model.terms)
                self._fill(frame)

    def _find_exposed(self, frame: Frame) -> np.ndarray:
        assert self._onebead
        return self._onebead.areas(self._length * self.whole(frame, self.sites.rows)) > self.sasa_cutoff

    def predict(self, frame: Frame) -> None:
        if self._onebead:
            exposed = self.exposed if len(self.exposed) else self._find_exposed(frame)
            if exposed.tobytes() != self._exposure_in_use:
                self._exposure_in_use = exposed.tobytes()
                densities = self.solvdens - self.solvation_correction * exposed
                for model in self._models:
                    model.use(partial(self._onebead.form_factors, densities=densities))
        self.whole(frame, self.sites.rows, self._model.atoms)
        self._model.scatter()
        self._fill(frame)

    def _fill(self, frame: Frame) -> None:
        self._model.intensities(self._contrast, frame.values[self.predicted])
        if self.hydration:
            frame.values[self.parameters_slot] = self._contrast

    def pull_back(self, frame: Frame) -> None:
        predicted = self.predicted
        self._model.pull_back(frame.adjoints[predicted], frame.values[predicted], self._contrast, frame.gradient)

    def record_tables(self, frame: Frame) -> None:
        if self._table:
            self._models[1].atoms[:] = self._model.atoms
            self._models[1].scatter()
            curve = self._models[1].intensities(self._contrast, np.empty(len(self._logged_q)))
            terms = self._models[1].terms
            by_contrast = {"terms": terms[:, :-1] / terms[0, -1]} if self.sampled else {}
            self._table.append(step=frame.step, replica=self._replica, intensity=curve, **by_contrast)

    def history_tables(self) -> list[str]:
        return [self._table.name] if self._table else []

    def plot_details(self) -> dict[str, Any]:
        model = {"model": {"table": self._table.name, "q": self._logged_q.tolist()}} if self._table else {}
        layer = {"contrast": self["contrast"].name} if self.hydration else {}
        if self._table and self.sampled:
            model["model"]["contrast_range"] = [self.contrast_min, self.contrast_max]
        return super().plot_details() | model | layer | {"sites": self.site_model}


def threads() -> int:
    text = os.environ.get("PLUMED_NUM_THREADS", "").strip() or "1"
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"the environment variable PLUMED_NUM_THREADS must be a whole number above 0, not '{text}'")
    return min(int(text), len(usable_cores()))
