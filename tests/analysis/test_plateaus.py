"""Metropolis runs on the model potentials of Paul, Ainavarapu and Venkatramani (2020), in Å and kT."""

import numba
import numpy as np
import pytest

from biasengine.analysis.cvcf import VariableCVCF
from biasengine.analysis.plateaus import read_trace, read_weighted_trace

GRID = 0.001


@numba.njit
def metropolis(energies, start, step, frames, stride, rng):
    """A walk on tabulated energies, in units of the table's spacing. Its ends are walls."""
    visited, x = np.empty(frames), start
    for frame in range(frames):
        for _ in range(stride):
            trial = x + step * (2 * rng.random() - 1)
            if 0 <= trial < len(energies) and rng.standard_exponential() > energies[int(trial)] - energies[int(x)]:
                x = trial
        visited[frame] = x
    return visited


def sample(energy, low, high, start, seed, step=1.0, frames=100_000, stride=20):
    energies = energy(np.arange(low + GRID / 2, high, GRID))
    rng = np.random.default_rng(seed)
    return low + GRID * metropolis(energies, (start - low) / GRID, step / GRID, frames, stride, rng)


def wells(depths, centers, width):
    return lambda x: -np.exp(-(((x[:, None] - centers) / width) ** 2)) @ depths


def seven_wells(k):
    centers = np.arange(-15.0, 16, 5)
    return wells(10 - k * centers**2 / 2, centers, 3)


THREE_WELLS = wells(np.array([10.0, 10, 8]), np.array([-5.0, 5, 20]), 4)


def cvcf_of(values):
    cvcf = VariableCVCF()
    cvcf.add(values)
    return cvcf


def reading_of(values):
    trace = cvcf_of(values).trace
    return read_trace(trace.frames, trace.values[:, 0])


@pytest.mark.parametrize(
    ("energy", "low", "high", "exact"),
    [
        (THREE_WELLS, -9, 12.5, 25.55),
        (THREE_WELLS, -9, 24, 49.42),
        (seven_wells(0.06), -20, 20, 15.50),
        (seven_wells(0.08), -20, 20, 11.60),
    ],
)
def test_cvcf_reaches_the_exact_variance(energy, low, high, exact):
    # Long moves, which jump the barriers, give a sharp test in little time.
    values = [cvcf_of(sample(energy, low, high, 5, seed, step=12, stride=10)).value[0] for seed in range(16)]
    error = np.std(values, ddof=1) / 4
    assert error < 0.005 * exact
    assert abs(np.mean(values) - exact) < 4 * error + 0.005


def test_two_well_plateau_then_a_rise_when_the_third_well_is_found():
    judged = 0
    for seed in range(16):
        x = sample(THREE_WELLS, -9, 24, 5, seed, stride=30)
        found = np.argmax(np.cumsum(x > 17) > 0.01 * np.arange(len(x)))  # more than a passing visit
        sides = np.sign(x[:found][np.abs(x[:found]) > 3])
        # Only a run that went to and fro between the first two wells had a local equilibrium to show.
        if np.count_nonzero(np.diff(sides)) < 60:
            continue
        judged += 1
        features = reading_of(x).features
        plateau = [feature for feature in features if feature.kind == "plateau" and feature.start < found][-1]
        rise = features[features.index(plateau) + 1]
        assert plateau.after == pytest.approx(25.55, rel=0.06)
        assert rise.kind == "rise"
        assert rise.start == pytest.approx(found, rel=0.02)
    assert judged >= 4


def test_a_harmonic_well_has_one_plateau():
    for seed in range(10):
        reading = reading_of(sample(lambda x: x**2 / 2, -8, 8, 0, seed, stride=1))
        assert [plateau.after for plateau in reading.plateaus] == [pytest.approx(1, rel=0.06)]
        assert reading.state == "plateau"
        assert "no proof of global convergence" in reading.meaning


def test_a_random_walk_has_no_plateau():
    for seed in range(100):
        assert not reading_of(np.random.default_rng(seed).normal(size=20_000).cumsum()).plateaus


@pytest.mark.parametrize("fading", [0.0, 0.02])
def test_frames_without_weight_make_no_plateau(fading):
    rng = np.random.default_rng(0)
    weights = np.exp(rng.normal(size=20_000) - fading * np.arange(20_000))
    cvcf = VariableCVCF()
    cvcf.add(rng.normal(size=20_000), np.log(weights))
    frames, values = cvcf.trace.frames, cvcf.trace.values[:, 0]
    effective = (weights.cumsum() ** 2 / np.cumsum(weights**2))[frames - 1]
    assert read_trace(frames, values).state == "plateau"
    assert (read_weighted_trace(frames, values, effective).state == "plateau") == (fading == 0)


def test_staying_in_a_new_well_is_trapping():
    x = np.random.default_rng(0).normal(size=20_000) + np.repeat([5, -5], [2000, 18_000])
    assert reading_of(x[:2200]).state == "rise"
    reading = reading_of(x)
    rise, trapping = reading.features[-2:]
    assert (reading.state, rise.kind) == ("trapping", "rise")
    assert (rise.start, trapping.start) == (pytest.approx(2000, rel=0.01), pytest.approx(4000, rel=0.05))


@pytest.mark.parametrize("values", [[], [1.0, 2.0] * 10, [3.0] * 500])
def test_too_little_to_judge(values):
    assert reading_of(values).state == "too short"
