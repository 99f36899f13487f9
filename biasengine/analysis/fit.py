"""How well calculated data agree with measured ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from biasengine.errors import InputError


@dataclass(frozen=True)
class Fit:
    """Statistics of scale × calculated against measured. Those that the data leave undefined are NaN."""

    scale: float
    chi2: float  # the mean of ((scale × calculated − measured) / error)²
    squared_deviation: float  # the sum, without errors
    correlation: float
    slope: float  # of the unweighted line: scale × calculated = slope × measured + intercept
    intercept: float


def fit_statistics(
    calculated: ArrayLike, measured: ArrayLike, errors: ArrayLike | None = None, scale: float | None = None
) -> Fit:
    """Without a `scale`, the one that gives the least χ² is used. Without `errors`, each counts as one."""
    model, data = np.asarray(calculated, dtype=float), np.asarray(measured, dtype=float)
    if model.shape != data.shape or not data.size:
        raise InputError(f"{model.size} calculated values cannot be compared with {data.size} measured ones")
    sigma = np.broadcast_to(np.asarray(1.0 if errors is None else errors, dtype=float), data.shape)
    if not np.all(sigma > 0):
        raise InputError("χ² needs a positive error for every point")
    with np.errstate(invalid="ignore", divide="ignore"):
        if scale is None:
            scale = np.sum(model * data / sigma**2) / np.sum((model / sigma) ** 2)
        model = scale * model
        x, y = data - data.mean(), model - model.mean()
        slope = np.sum(x * y) / np.sum(x * x)
        return Fit(
            scale=float(scale),
            chi2=float(np.mean(((model - data) / sigma) ** 2)),
            squared_deviation=float(np.sum((model - data) ** 2)),
            correlation=float(np.sum(x * y) / np.sqrt(np.sum(x * x) * np.sum(y * y))),
            slope=float(slope),
            intercept=float(model.mean() - slope * data.mean()),
        )
