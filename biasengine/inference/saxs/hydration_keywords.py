"""The keywords of the hydration layer of SAXS."""

from __future__ import annotations

import math

from biasengine.core.keywords import Flag, Number, keyword
from biasengine.core.values import Output
from biasengine.errors import InputError
from biasengine.inference.contrast import LayerContrast
from biasengine.inference.observable import Observable
from biasengine.inference.saxs.hydration import HIGHEST_CONTRAST, LOWEST_CONTRAST, USUAL_CONTRAST
from biasengine.inference.saxs.model import ForwardModel


class LayerSettings(Observable):
    hydration: Flag = keyword("ATOMISTIC, AUTOBEADS: add a hydration layer, and any missing hydrogens.", default=False)
    contrast0: Number = keyword(
        "The layer's electrons per Å³ above those of the solvent; under DOSCORE, the first value.",
        default=USUAL_CONTRAST,
    )
    contrast_min: Number = keyword("The lowest contrast that DOSCORE samples.", default=LOWEST_CONTRAST)
    contrast_max: Number = keyword("The highest; make both equal to CONTRAST0 to fix it.", default=HIGHEST_CONTRAST)

    def check(self) -> None:
        super().check()
        self.only_with("HYDRATION", self.hydration, "contrast0", "contrast_min", "contrast_max")
        self.only_with("DOSCORE", self.doscore, "contrast_min", "contrast_max")
        for name in ("contrast0", "contrast_min", "contrast_max"):
            if not math.fabs(getattr(self, name)) <= 2 * HIGHEST_CONTRAST:
                raise InputError(
                    f"{name.upper()}={getattr(self, name):g} is no contrast of water: it is in electrons per Å³, "
                    f"of which bulk water has 0.334 and the layer about {USUAL_CONTRAST} more"
                )
        if self.doscore and not self.contrast_min <= self.contrast0 <= self.contrast_max:
            raise InputError(
                f"CONTRAST0={self.contrast0:g} must be between CONTRAST_MIN={self.contrast_min:g} and "
                f"CONTRAST_MAX={self.contrast_max:g}"
            )

    def parameter_outputs(self) -> list[Output]:
        return [Output("contrast", "e/Å^3", differentiable=False)] * self.hydration

    def start_contrast(self, model: ForwardModel) -> LayerContrast | None:
        """Give the model its first contrast. Returns what samples it, if anything does."""
        model.contrast[0] = self.contrast0 * self.hydration
        if not (self.hydration and self.posterior and self.contrast_min < self.contrast_max):
            return None
        return LayerContrast(model.contrast, self.contrast_min, self.contrast_max, self.posterior, model.terms)
