from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from biasengine.core.build_context import BuildContext
from biasengine.core.keywords import Flag, Number, NumberedNumbers, keyword
from biasengine.errors import InputError
from biasengine.inference.saxs.base import SmallAngleScattering
from biasengine.inference.saxs.data import ScatteringData
from biasengine.inference.saxs.form_factors import elements_of, places_of
from biasengine.inference.saxs.neutrons import NeutronBeads, atom_form_factors, length_per_electron
from biasengine.inference.saxs.saxs import SAXS
from biasengine.inference.saxs.sites import Sites

_MODELS = ("atomistic", "onebead", "parameters", "parametersfile")
_X_RAYS_ONLY = ("autobeads", "martini", "excluded_volume")
_HIGHEST_Q_FOR_BEADS = 0.3


class SANS(SmallAngleScattering, word="SANS"):
    r"""Small-angle neutron intensities q-0, q-1, ..., relative to I(0), in a mixture of H₂O and D₂O.

    $$I(q) = \sum_i \sum_j b_i(q)\, b_j(q) \frac{\sin q r_{ij}}{q r_{ij}}$$

    b is a site's scattering length less that of the solvent which it displaces.

    Source: Ballabio, Paissoni, Bollati, de Rosa, Capelli and Camilloni, J. Chem. Theory Comput. 19, 8401 (2023).

    Example:
        MOLINFO STRUCTURE=protein.pdb
        atoms: SANS ...
          ATOMS=@protein ATOMISTIC DEUTER_CONC=1 QVALUE1=0.1 EXPINT1=0.7 QVALUE2=0.2 EXPINT2=0.3
          DOSCORE SIGMA0=0.05 SIGMA_MEAN0=0.02
        ...
        BIASVALUE ARG=atoms.score
        residues: SANS ATOMS=@protein ONEBEAD DEUTER_CONC=0.8 SOLVATION_CORRECTION=0.04 QVALUE1=0.1 SIGMARES1=0.01
    """

    deuter_conc: Number = keyword("The share of D₂O in the solvent.", default=0.0, minimum=0)
    parameters: NumberedNumbers = keyword("Each site's scattering length, less that of the solvent.", default=())
    absolute: Flag = keyword("Give intensities in barn, not relative to I(0).", default=False)

    refused: ClassVar = {
        **ScatteringData.refused,
        **{word: SAXS.refused[word] for word in ("GPU", "DEVICEID")},
        **dict.fromkeys(
            map(str.upper, (*_X_RAYS_ONLY, "hydration")), "it is made for X-rays; use ATOMISTIC or ONEBEAD"
        ),
    }
    state_fields: ClassVar = (*ScatteringData.state_fields, "exposed")
    _beads: NeutronBeads | None = None

    @property
    def site_model(self) -> str:
        if len(chosen := [name for name in _MODELS if getattr(self, name)]) != 1:
            raise InputError(f"the scattering lengths need exactly one of {', '.join(_MODELS).upper()}")
        return chosen[0]

    def check(self) -> None:
        super().check()
        if self.deuter_conc > 1:
            raise InputError(f"DEUTER_CONC is a share between 0 and 1, not {self.deuter_conc:g}")
        if self.deuter_conc and not (self.atomistic or self.onebead):
            raise InputError("DEUTER_CONC needs ATOMISTIC or ONEBEAD; PARAMETERS must allow for the solvent themselves")

    def _neutron_sites(self, build: BuildContext) -> Sites:
        per_electron = length_per_electron(self.deuter_conc)
        if self.atomistic:
            rows, structure = self.distinct_rows(build), build.require_structure("ATOMISTIC")
            for row in rows[(places := places_of(structure, rows)) < 0]:
                raise InputError(f"atom {row + 1} is not in {structure.source}")
            elements = elements_of(structure, places)
            if elements.count("C") >= 20 and elements.count("H") < elements.count("C") / 2:
                self.warn("most hydrogens are missing from ATOMS, and without them the contrast is wrong")
            return Sites(rows, partial(atom_form_factors, elements, per_electron * self.solvdens))
        sites = self.find_sites(build, hydration=False)
        if not sites.beads:
            return sites
        densities = per_electron * self.solvdens, per_electron * (self.solvdens - self.solvation_correction)
        self._beads = NeutronBeads(sites.beads, self.deuter_conc, *densities)
        return replace(sites, form_factors=partial(self._beads.form_factors, exposed=np.array(False)))

    def prepare(self, build: BuildContext) -> None:
        self.sites = self._neutron_sites(build)
        super().prepare(build)
        if self.curve:
            self.confirm_curve(self.gyration_radius(build))
        if self.onebead and self.points.q.max() > _HIGHEST_Q_FOR_BEADS:
            self.warn(f"beads are a poor model beyond q = {_HIGHEST_Q_FOR_BEADS} per Å; use ATOMISTIC or a lower q")
        self.start_model(build, follows_exposure=self.onebead and bool(self.solvation_correction or self.deuter_conc))

    def use_exposure(self, exposed: np.ndarray) -> None:
        assert self._beads
        self._model.use(partial(self._beads.form_factors, exposed=exposed))

    def plot_details(self) -> dict[str, Any]:
        return super().plot_details() | {"sites": self.site_model}


# These are no keywords of SANS, but the code that it shares with SAXS reads their defaults.
for _name in _X_RAYS_ONLY:
    setattr(SANS, _name, SANS.keywords.pop(_name).declaration.default)
