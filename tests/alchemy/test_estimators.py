import numpy as np
import pytest
from scipy.signal import lfilter

from biasengine.analysis.correlation import equilibration, statistical_inefficiency
from biasengine.analysis.legs import Leg, estimate_cycle
from biasengine.analysis.mbar import LadderEstimate

STIFFNESS = np.array([1.0, 2.0, 4.0, 8.0, 16.0])
CENTRES = np.array([0.0, 0.8, 1.4, 1.9, 2.2])
EXACT = 0.5 * np.log(STIFFNESS / STIFFNESS[0])
LEGS = [Leg("first", "A", 0, 2), Leg("second", "B", 2, 4)]


def noise(random, shape, memory):
    burn = 200
    white = random.normal(size=(shape[0] + burn, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[burn:]


def oscillators(seed, times, memory=0.0, centres=CENTRES, shift=0.0):
    """Replicas that remember their past, and keep that memory when they change state."""
    random = np.random.default_rng(seed)
    states = random.permuted(np.tile(np.arange(5), (times, 1)), axis=1)
    x = centres[states] + (noise(random, states.shape, memory) + shift) / np.sqrt(STIFFNESS[states])
    return 0.5 * STIFFNESS * (x[..., None] - centres) ** 2, states


def test_independent_samples_give_pymbars_own_error_and_overlap():
    reduced, states = oscillators(1, 2000)
    ours = LadderEstimate(reduced, states)
    from pymbar import MBAR

    theirs = MBAR(reduced.reshape(-1, 5).T, [2000] * 5)
    expected = theirs.compute_free_energy_differences()
    value, error = ours.difference(0, 4)
    assert value == pytest.approx(expected["Delta_f"][0, 4], abs=1e-6)
    assert error == pytest.approx(expected["dDelta_f"][0, 4], rel=0.25)
    assert ours.overlap == pytest.approx(theirs.compute_overlap()["matrix"], abs=1e-6)


def test_the_error_matches_the_scatter_when_replicas_are_correlated():
    totals = [estimate_cycle(*oscillators(seed, 1000, memory=0.9), LEGS, 1.0).total for seed in range(60)]
    scores = np.array([(total.delta_g - EXACT[4]) / total.error for total in totals])
    assert abs(scores.mean()) < 3 / np.sqrt(60)
    assert abs(scores.std() - 1) < 3 / np.sqrt(120)


def test_legs_add_up_and_a_sound_run_is_not_flagged():
    estimate = estimate_cycle(*oscillators(2, 2000), LEGS, 2.5)
    assert sum(value.delta_g for _, value in estimate.legs) == pytest.approx(estimate.total.delta_g)
    assert abs(estimate.legs[0][1].delta_g - 2.5 * EXACT[2]) < 4 * estimate.legs[0][1].error
    assert estimate.forward[1.0].delta_g == pytest.approx(estimate.total.delta_g, abs=1e-5)
    assert not estimate.flags


def test_the_forward_estimate_is_mbar_on_the_first_part():
    reduced, states = oscillators(3, 2000)
    estimate = estimate_cycle(reduced, states, LEGS, 1.0)
    part = slice(estimate.discarded, estimate.discarded + round(0.4 * estimate.used))
    value, error = LadderEstimate(reduced[part], states[part]).difference(0, 4)
    assert abs(estimate.forward[0.4].delta_g - value) < 0.1 * error


@pytest.mark.parametrize("gap", [3.0, 100.0])
def test_poor_overlap_is_flagged(gap):
    estimate = estimate_cycle(*oscillators(4, 1000, centres=CENTRES + gap * (np.arange(5) > 2)), LEGS, 1.0)
    assert "poor overlap in the second leg" in estimate.flags[0]


def test_an_unsettled_start_is_discarded():
    estimate = estimate_cycle(*oscillators(5, 2000, shift=1.0 * (np.arange(2000) < 300)[:, None]), LEGS, 1.0)
    assert estimate.discarded >= 300
    assert abs(estimate.total.delta_g - EXACT[4]) < 4 * estimate.total.error


def test_a_settled_run_with_a_weak_slow_motion_keeps_most_of_its_samples():
    random = np.random.default_rng(9)
    runs = 0.2 * noise(random, (4000, 200), 0.99) + noise(random, (4000, 200), 0.0)
    assert np.mean([equilibration(series) for series in runs.T]) < 0.1 * len(runs)


def test_a_late_drift_is_flagged():
    estimate = estimate_cycle(*oscillators(6, 2000, shift=0.5 * (np.arange(2000) > 1500)[:, None]), LEGS, 1.0)
    assert estimate.flags


def test_the_inefficiency_of_a_known_process():
    series = noise(np.random.default_rng(7), (200_000,), 0.8)
    assert statistical_inefficiency(series) == pytest.approx((1 + 0.8) / (1 - 0.8), rel=0.1)
    assert equilibration(series) <= 0.1 * len(series)


def test_a_table_that_is_read_in_chunks_gives_the_answer_of_the_whole(monkeypatch):
    reduced, states = oscillators(8, 3001, memory=0.8)
    whole = LadderEstimate(reduced, states, start=1)
    for name, value in (("_NUMBERS_SOLVED", 1), ("_NUMBERS_AT_ONCE", 700), ("_LONGEST_SERIES", 1000)):
        monkeypatch.setattr(f"biasengine.analysis.mbar.{name}", value)
    parts = LadderEstimate(reduced, states)
    assert (parts.start, parts.stride) == (1, 4)
    assert parts.free_energies == pytest.approx(whole.free_energies, abs=1e-4)
    assert parts.influence(0, 4) == pytest.approx(whole.influence(0, 4).reshape(-1, 4).mean(axis=1), abs=0.03)
    assert parts.difference(0, 4)[1] == pytest.approx(whole.difference(0, 4)[1], rel=0.1)


def test_the_error_covers_replicas_that_each_keep_a_conformation_of_their_own():
    """Each has an offset for the whole run, which no series in time shows."""
    misses, errors, time_errors = [], [], []
    for seed in range(30):
        reduced, states = oscillators(seed, 1000, shift=0.15 * np.random.default_rng([seed, 1]).normal(size=5))
        total = estimate_cycle(reduced, states, LEGS, 1.0).total
        misses.append(total.delta_g - EXACT[4])
        errors.append(total.error)
        time_errors.append(LadderEstimate(reduced, states).difference(0, 4)[1])
    miss, error, time_error = (np.sqrt(np.mean(np.square(values))) for values in (misses, errors, time_errors))
    assert abs(miss / error - 1) < 3 / np.sqrt(60)
    assert miss > 2 * time_error
