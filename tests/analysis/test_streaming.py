"""Streaming results against direct two-pass calculations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from biasengine.analysis.accumulator import Trace
from biasengine.analysis.blocks import BlockAverage
from biasengine.analysis.clusters import Clusters, FrameSample
from biasengine.analysis.cvcf import CVCF, DirectionalCVCF, VariableCVCF, across_replicas, spring_constant
from biasengine.analysis.free_energy import Axis, Histogram
from biasengine.analysis.ide import IDE
from biasengine.analysis.pca import PCA
from biasengine.analysis.springs import DistanceVariances
from biasengine.analysis.superposition import rmsd_matrix
from biasengine.analysis.tica import TICA
from biasengine.analysis.weights import RunningWeights, effective_sample_size
from biasengine.analysis.whole import WholeMolecules
from biasengine.errors import InputError

FRAMES, ATOMS = 150, 12


def tumbling(seed=0, offset=0.0, frames=FRAMES):
    rng = np.random.default_rng(seed)
    positions = np.random.default_rng(99).normal(size=(ATOMS, 3)) + 0.1 * rng.normal(size=(frames, ATOMS, 3))
    return positions @ Rotation.random(frames, rng=rng).as_matrix() + rng.normal(size=(frames, 1, 3)) + offset


def aligned(positions, fit=slice(None)):
    positions = positions - positions[:, :1]
    positions = positions - positions[:, fit].mean(axis=1, keepdims=True)
    return np.array([Rotation.align_vectors(positions[0, fit], x[fit])[0].apply(x) for x in positions])


def feed(accumulator, values, log_weights=None):
    for part in np.split(np.arange(len(values)), [1, 2, 9, 9, 70]):
        accumulator.add(values[part], None if log_weights is None else log_weights[part])
    return accumulator


def weights_of(spread):
    logs = 900 + spread * np.random.default_rng(5).normal(size=FRAMES)
    return logs, np.exp(logs - logs.max())


@pytest.mark.parametrize("offset", [0.0, 1e5])
@pytest.mark.parametrize("fit", [None, [0, 3, 4, 5, 9]])
def test_cvcf_equals_two_passes(offset, fit):
    positions, atoms = tumbling(offset=offset), [1, 2, 3, 7, 8, 11]
    cvcf = feed(CVCF(atoms, fit), positions)
    direct = aligned(positions, fit or atoms)[:, atoms]
    expected = [direct[:count].var(axis=0, ddof=1).sum() for count in cvcf.trace.frames[1:]]
    np.testing.assert_allclose(cvcf.trace.values[1:], expected, rtol=1e-9)
    np.testing.assert_allclose(cvcf.fluctuations, direct.var(axis=0, ddof=1).sum(axis=1), rtol=1e-9)
    assert np.isnan(cvcf.trace.values[0])


@pytest.mark.parametrize("offset", [0.0, 1e5])
@pytest.mark.parametrize("spread", [0.0, 2.0])
def test_weighted_results_equal_direct_ones(spread, offset):
    positions, (logs, weights) = tumbling(offset=offset), weights_of(spread)
    covariance = np.cov(aligned(positions).reshape(FRAMES, -1).T, aweights=weights)
    assert feed(CVCF(ATOMS), positions, logs).value == pytest.approx(np.trace(covariance), rel=1e-9)
    np.testing.assert_allclose(feed(PCA(ATOMS), positions, logs).covariance.matrix, covariance, atol=1e-11)
    reduced = np.einsum("axbx->ab", covariance.reshape(ATOMS, 3, ATOMS, 3))
    np.testing.assert_allclose(feed(PCA(ATOMS, reduced=True), positions, logs).covariance.matrix, reduced, atol=1e-11)
    r = positions - positions.mean(axis=1, keepdims=True)
    matrix = np.einsum("t,tax,tbx->ab", weights / weights.sum(), r, r) / 3
    np.testing.assert_allclose(feed(IDE(ATOMS), positions, logs).matrix, matrix, atol=1e-9)
    variance = np.cov(np.linalg.norm(positions[:, 2] - positions[:, 7], axis=1), aweights=weights)
    assert feed(DirectionalCVCF([[2, 7]]), positions, logs).value[0] == pytest.approx(variance, rel=1e-9)
    assert feed(DistanceVariances(ATOMS), positions, logs).matrix[7, 2] == pytest.approx(variance, rel=1e-9)


def test_a_variable_far_from_zero():
    values = 1e9 + np.random.default_rng(0).normal(size=FRAMES)
    assert feed(VariableCVCF(), values).value[0] == pytest.approx(np.var(values - 1e9, ddof=1), rel=1e-9)


def test_weights_that_span_hundreds_of_kt():
    values, (logs, _) = np.random.default_rng(1).normal(size=FRAMES), weights_of(100.0)
    logs[[0, 20]] = -np.inf
    trace = feed(VariableCVCF(), values, logs).trace.values[:, 0]
    for count in (5, 30, FRAMES):
        # The same variance as a sum over pairs of frames, in which nothing cancels.
        i, j = np.triu_indices(count, 1)
        pairs = np.exp(logs[i] + logs[j] - np.max(logs[i] + logs[j]))
        assert trace[count - 1] == pytest.approx(np.average((values[i] - values[j]) ** 2, weights=pairs) / 2, rel=1e-9)


def test_effective_sample_size():
    logs, weights = weights_of(2.0)
    running = RunningWeights()
    running.add(logs, FRAMES)
    expected = pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    assert running.effective_sample_size == expected
    assert effective_sample_size(logs) == expected


def test_periodic_variables():
    rng = np.random.default_rng(2)
    narrow, uniform = np.pi + 0.4 * rng.normal(size=20000), rng.uniform(-180, 180, 20000)
    cvcf = VariableCVCF([2 * np.pi, None, 360])
    cvcf.add(np.column_stack([(narrow + np.pi) % (2 * np.pi) - np.pi, narrow, uniform]))
    np.testing.assert_allclose(cvcf.value[:2], narrow.var(ddof=1), rtol=1e-9)
    assert cvcf.value[2] == pytest.approx(360**2 / 12, rel=5 * np.sqrt(0.8 / 20000))


def test_replicas_in_different_wells_raise_the_pooled_variance():
    rng = np.random.default_rng(3)
    replicas = [feed(VariableCVCF([None, 2 * np.pi]), rng.normal(c, 0.01, (FRAMES, 2))) for c in (3.0, -3.0)]
    np.testing.assert_allclose(VariableCVCF.pooled(replicas), [9, (np.pi - 3) ** 2], rtol=0.03)
    alike = [feed(CVCF(ATOMS), tumbling(seed)) for seed in range(3)]
    frames, mean, deviation = across_replicas([replica.trace for replica in alike])
    values = [replica.value for replica in alike]
    np.testing.assert_allclose([frames[-1], mean[-1], deviation[-1]], [FRAMES, np.mean(values), np.std(values, ddof=1)])
    assert CVCF.pooled(alike) == pytest.approx(mean[-1], rel=0.02)
    assert CVCF.pooled([alike[0], feed(CVCF(ATOMS), 1.5 * tumbling(1))]) > 3 * mean[-1]


def test_spring_constant_of_a_harmonic_well():
    assert spring_constant(2.494339 / 500, 300) == pytest.approx(500, rel=1e-6)


def test_a_trace_stays_small_and_ends_at_the_last_frame():
    trace = Trace()
    for start in range(0, 2_000_000, 99_991):
        trace.add(start + 1.0 + np.arange(99_991))
    assert len(trace.frames) < 2200
    assert trace.frames[-1] == start + 99_991
    np.testing.assert_array_equal(trace.values, trace.frames)


def test_rmsd_matrix_equals_explicit_superposition():
    positions = tumbling(frames=8)
    positions[3] *= -1  # a mirror image must not be fitted by a reflection
    positions[4, :, 2] = positions[5, :, 1:] = 0  # a plane and a line
    x = positions - positions.mean(axis=1, keepdims=True)
    singular = np.linalg.svd(products := np.einsum("iax,jay->ijxy", x, x), compute_uv=False)
    singular[..., 2] *= np.sign(np.linalg.det(products))
    norms = np.sum(x**2, axis=(1, 2))
    expected = (norms[:, None] + norms - 2 * singular.sum(axis=2)) / ATOMS
    np.testing.assert_allclose(rmsd_matrix(positions, positions) ** 2, expected, atol=1e-7)


@pytest.mark.parametrize("box", [np.diag([3.0, 3.5, 4.0]), np.array([[4.0, 0, 0], [0, 4, 0], [2, 2, 2.83]])])
def test_a_split_complex_gives_the_result_of_a_whole_one(box):
    rng = np.random.default_rng(4)
    # Two chains side by side, each longer than half the box.
    chains = np.array([[0.2 * i, y, 0.1 * (i % 2)] for y in (0, 0.5) for i in range(12)])
    bonds = rng.permutation([(i, i + 1) for i in range(23) if i != 11])
    whole = (chains + 0.02 * rng.normal(size=(40, 24, 3))) @ Rotation.random(40, rng=rng).as_matrix()
    split = (whole @ np.linalg.inv(box)) % 1 @ box
    atoms = [23, 0, 5, 11, 12]
    expected, mended, broken = CVCF(5), CVCF(5), CVCF(atoms)
    expected.add(whole[:, atoms])
    mended.add(WholeMolecules(24, bonds, atoms)(split, box))
    broken.add(split)
    assert mended.value == pytest.approx(expected.value, rel=1e-9)
    assert broken.value > 100 * expected.value


ACCUMULATORS = {
    "cvcf": (lambda: CVCF(ATOMS), ()),
    "variable": (lambda: VariableCVCF([None, 2.0, None]), (0,)),
    "directional": (lambda: DirectionalCVCF([[0, 1], [2, 3]]), ()),
    "distances": (lambda: DistanceVariances(ATOMS), ()),
    "ide": (lambda: IDE(ATOMS), ()),
    "pca": (lambda: PCA(ATOMS), ()),
    "clusters": (lambda: Clusters(ATOMS, 0.19, capacity=20), ()),
    "sample": (lambda: FrameSample(ATOMS, capacity=16), ()),
    "average": (lambda: BlockAverage(3, capacity=16), (0,)),
    "histogram": (lambda: Histogram([Axis(-2, 2, 5)], capacity=16), (0, 0)),
    "tica": (lambda: TICA(3, lag=4), (0,)),
}


@pytest.mark.parametrize("name", ACCUMULATORS)
def test_single_frames_and_a_checkpoint_change_nothing(name, tmp_path):
    new, columns = ACCUMULATORS[name]
    values, (logs, _) = tumbling()[:, *columns], weights_of(3.0)
    expected = feed(new(), values, logs).state()
    accumulator = new()
    for frame in range(FRAMES):
        if frame in (0, 1, 77):
            np.savez(tmp_path / "state.npz", **accumulator.state())
            accumulator = new()
            with np.load(tmp_path / "state.npz", allow_pickle=False) as saved:
                accumulator.restore(saved)
        accumulator.add(values[frame], logs[frame])
    assert accumulator.state().keys() == expected.keys()
    for key, array in accumulator.state().items():
        np.testing.assert_allclose(array, expected[key], rtol=1e-9, atol=1e-12, err_msg=key)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: CVCF(ATOMS + 1).add(tumbling()), "only 12 atoms"),
        (lambda: CVCF(2), "at least 3"),
        (lambda: CVCF(ATOMS).add(tumbling(), [0.0]), "1 weights for 150 frames"),
        (lambda: CVCF(ATOMS).add(tumbling()[0], np.nan), "not a number"),
        (lambda: CVCF(ATOMS).add(tumbling() * np.nan), "not finite"),
        (lambda: CVCF(ATOMS).restore(CVCF(5).state()), "other settings"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
