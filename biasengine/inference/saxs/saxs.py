from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Collective
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.output_queue import Table
from biasengine.core.passes import Work, kernel_calls, works_of
from biasengine.inference.contrast import LayerContrast
from biasengine.inference.saxs.base import SmallAngleScattering
from biasengine.inference.saxs.data import ScatteringData
from biasengine.inference.saxs.hydration_keywords import LayerSettings
from biasengine.inference.saxs.rebinning import diameter

_HIGHEST_Q_FOR_BEADS, _HIGHEST_Q_FOR_ATOMS = 0.3, 0.5
_LOGGED_SPACING = 0.01  # 1/Å, or a third of a Shannon channel if that is less
_NO_GPU = "the sum runs on the CPU, in a fraction of the time of PLUMED's pair sum; leave it out"


class SAXS(SmallAngleScattering, LayerSettings, word="SAXS"):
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
        self._replica = build.environment.replica
        self.start_model(build, follows_exposure=bool(self.sites.hydrated and self.solvation_correction))
        self._models = [self._model]
        if self._table:
            self._models.append(self.new_model(np.maximum(self._logged_q, 1e-9)[:, None], np.ones((1, 1))))
        self.sampled = self.start_contrast(self._model)
        if self.sampled:
            self.notes.append(
                f"The layer's contrast is sampled from {self.contrast_min:g} to {self.contrast_max:g} e/Å³."
            )
        elif self.autosigma and (self.atomistic or self.autobeads) and not self.hydration:
            self.notes.append("The model has no hydration layer. A molecule in water needs one: add HYDRATION.")

    @cached_property
    def _logged_q(self) -> Floats:
        """Close enough together for the model's curve to be interpolated, as far as that is any good."""
        curve = self.whole_curve
        limit = _HIGHEST_Q_FOR_ATOMS if self.atomistic else _HIGHEST_Q_FOR_BEADS
        highest = max(min(curve.q_in("1/A")[-1], limit), self.q_range[1])
        return np.linspace(0, highest, 1 + math.ceil(highest / min(_LOGGED_SPACING, math.pi / 3 / diameter(curve))))

    def share(self, frame: Frame, advancing: bool) -> Collective:
        yield from super().share(frame, advancing)
        if self.sampled and advancing:
            yield from self.sampled.update()

    @kernel_calls
    def after_share(self, frame: Frame) -> list[Work]:
        return [self.filling(frame), *works_of(super().after_share, frame)]  # at the new contrast

    def use_exposure(self, exposed: np.ndarray) -> None:
        assert self.sites.hydrated
        densities = self.solvdens - self.solvation_correction * exposed
        for model in self._models:
            model.use(partial(self.sites.hydrated.form_factors, densities=densities))

    def record_tables(self, frame: Frame) -> None:
        if self._table:
            curve = self._models[1].curve_like(self._model)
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
