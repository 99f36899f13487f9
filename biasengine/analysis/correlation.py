"""How many independent samples a time series holds, and where it has settled."""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats

_BATCHES = 20
_STARTS = np.linspace(0.0, 0.5, 11)


def statistical_inefficiency(series: Floats) -> float:
    """The number of samples that are worth one independent sample, by Geyer's initial positive sequence."""
    count = len(series)
    if count < 4 or np.ptp(series) == 0:
        return 1.0
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * count)) ** 2
    covariance = np.fft.irfft(spectrum)[: count - count % 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    positive = np.logical_and.accumulate(pairs > 0)
    return max(1.0, float(2 * pairs[positive].sum() - 1))


def error_of_mean(series: Floats) -> float:
    """The larger of two estimates. Batch means see a slow, weak drift that hides in the noise of the correlations."""
    variance = series.var() * statistical_inefficiency(series) / len(series)
    if len(series) >= 2 * _BATCHES:
        means = [batch.mean() for batch in np.array_split(series, _BATCHES)]
        variance = max(variance, np.var(means, ddof=1) / _BATCHES)
    return float(np.sqrt(variance))


def equilibration(series: Floats) -> int:
    """The start, within the first half, that leaves the most independent samples (Chodera 2016)."""
    starts = (_STARTS * len(series)).astype(int)
    return int(max(starts, key=lambda start: (len(series) - start) / statistical_inefficiency(series[start:])))
