"""How many independent samples a time series holds, and where it has settled."""

from __future__ import annotations

import numpy as np

from biasengine.arrays import Floats

_BATCHES = 20
_STARTS = np.linspace(0.05, 0.5, 10)
_NEARLY_BEST = 0.5


def statistical_inefficiency(series: Floats) -> float:
    """The number of samples that are worth one independent sample, by Geyer's initial positive sequence."""
    return float(inefficiency_of((series - series.mean())[:, None])) if len(series) and np.ptp(series) else 1.0


def inefficiency_of(deviations: Floats) -> Floats:
    """The same for deviations from the mean: times × replicas × any further axes, with the replicas pooled."""
    count = len(deviations)
    if count < 4:
        return np.ones(deviations.shape[2:])
    spectrum = (np.abs(np.fft.rfft(deviations, 2 * count, axis=0)) ** 2).sum(axis=1)
    covariance = np.fft.irfft(spectrum, axis=0)[: count - count % 2]
    pairs = (covariance[::2] + covariance[1::2]) / np.where(covariance[0] > 0, covariance[0], 1.0)
    return np.maximum(1.0, 2 * (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0) - 1)


def error_of_mean(series: Floats) -> float:
    """The larger of two estimates. Batch means see a slow, weak drift that hides in the noise of the correlations."""
    variance = series.var() * statistical_inefficiency(series) / len(series)
    if len(series) >= 2 * _BATCHES:
        means = [batch.mean() for batch in np.array_split(series, _BATCHES)]
        variance = max(variance, np.var(means, ddof=1) / _BATCHES)
    return float(np.sqrt(variance))


def equilibration(series: Floats) -> int:
    """The earliest start, between a twentieth and a half, that leaves nearly the most independent samples.

    The very most (Chodera 2016) is often a matter of noise: it picks the stretch that happens to show no slow motion.
    """
    starts = (_STARTS * len(series)).astype(int)
    independent = np.array([(len(series) - start) / statistical_inefficiency(series[start:]) for start in starts])
    return int(starts[np.argmax(independent >= _NEARLY_BEST * independent.max())])
