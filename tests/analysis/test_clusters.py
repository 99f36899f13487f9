import mdtraj
import numpy as np
import pytest

from biasengine.analysis.clusters import Clusters, FrameSample, overlaps

SHAPES = np.random.default_rng(0).normal(size=(4, 10, 3))


def visiting(states, seed=0):
    return SHAPES[states] + 0.01 * np.random.default_rng(seed).normal(size=(len(states), 10, 3))


def sampled(positions, log_weights=None):
    sample = FrameSample(positions.shape[1])
    sample.add(positions, log_weights)
    return sample


def test_count_and_entropy_over_time():
    states = [0] * 100 + [1, 0] * 50 + [2] * 100
    clusters = Clusters(10, 0.1)
    np.testing.assert_array_equal(clusters.add(visiting(states)), states)
    assert clusters.trace.values[99].tolist() == [1, 0]
    populations = np.array([3, 1, 2]) / 6
    np.testing.assert_allclose(clusters.trace.values[-1], [3, -populations @ np.log(populations)])


def test_weights_set_the_populations():
    clusters = Clusters(10, 0.1)
    clusters.add(visiting([0, 0, 0, 1]), 700 + np.log([1, 1, 1, 3]))
    assert clusters.entropy == pytest.approx(np.log(2))


def test_memory_is_bounded():
    clusters, sample = Clusters(10, 0.1, capacity=2), FrameSample(10, capacity=16)
    positions = visiting([0, 1, 2, 3] * 250)
    clusters.add(positions)
    sample.add(positions)
    assert (clusters.count, clusters.overflowed) == (2, True)
    np.testing.assert_array_equal(sample.positions, positions[::64])


def test_overlaps_of_known_populations():
    first, second = sampled(visiting([0] * 30 + [1] * 10)), sampled(visiting([1, 2] * 30, seed=1))
    result = overlaps([first, second], [0.1, 10.0])
    np.testing.assert_allclose(result.conformational, [(1 / 4 + 1 / 2) / 2, 1])
    np.testing.assert_allclose(result.density, [(1 / 4 + 1 / 2) / 2 * (1 / 4) / (1 / 2), 1])
    reweighted = sampled(visiting([0, 1], seed=2), np.log([3, 1]))
    assert overlaps([first, reweighted], [0.1]).density[0] == pytest.approx(1)


def test_overlaps_equal_a_count_of_neighbours(shared):
    models = mdtraj.load(shared / "data/structures/2k39_ca_116models.pdb")[:114]
    events = np.array([(mdtraj.rmsd(models, models, k) <= 0.16).reshape(3, 38).sum(axis=1) for k in range(114)])
    result = overlaps([sampled(part) for part in np.split(models.xyz, 3)], [0.16])
    assert 0.1 < result.conformational[0] < 0.9
    assert result.conformational[0] == pytest.approx(np.mean(events.min(axis=1) > 0))
    assert result.density[0] == pytest.approx(np.mean(events.min(axis=1) / events.max(axis=1)))
    assert result.conformational_pairs[0, 1, 0] == pytest.approx(np.mean(events[:76, :2].min(axis=1) > 0))
