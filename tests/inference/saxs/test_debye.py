import numpy as np
import pytest

from biasengine.inference.saxs.debye import DebyeSum, Scattering
from biasengine.inference.saxs.debye_inputs import Layer
from biasengine.inference.saxs.debye_multipoles import BLOCK, TOLERANCE
from biasengine.inference.saxs.form_factors import Scatterers
from biasengine.structure.pdb import read_whole_pdb


def plain_debye(positions, q, factors, weights):
    """The slow, obvious twin: the intensities, and the gradient of their weighted sum."""
    vectors = positions[:, None] - positions
    distances = np.linalg.norm(vectors, axis=2)
    intensities, pulls = [], np.zeros_like(distances)
    for wavenumber, f, weight in zip(q, factors, weights, strict=True):
        sinc = np.sinc(wavenumber * distances / np.pi)
        intensities.append(f @ sinc @ f)
        pulls += 2 * weight * np.outer(f, f) * (np.cos(wavenumber * distances) - sinc)
    return np.array(intensities), np.einsum("ij,ijx->ix", pulls / np.where(distances, distances, 1) ** 2, vectors)


def check(positions, q, form_factors, method=None):
    scattering = DebyeSum(q, form_factors)(positions)
    # Every q pulls about equally hard, so that the low ones do not hide errors at the high ones.
    weights = np.random.default_rng(1).uniform(0.5, 1.5, len(q)) / scattering.intensities
    intensities, gradient = plain_debye(positions, q, form_factors(q), weights)
    assert method in (None, type(getattr(scattering.method, "chosen", scattering.method)).__name__)
    np.testing.assert_allclose(scattering.intensities, intensities, rtol=TOLERANCE)
    np.testing.assert_allclose(scattering.gradient(weights), gradient, atol=TOLERANCE * np.abs(gradient).max() + 1e-12)


def organic(count):
    return Scatterers.of_atoms(np.random.default_rng(0).choice(list("HHHHHCCCNO"), count)).form_factors


def uniform(count):
    return lambda q: np.ones((len(q), count))


def blob(count, size=1.0):
    return np.random.default_rng(count).uniform(-size, size, (count, 3))


@pytest.mark.parametrize("separation", [0.0, 8.0])
def test_diubiquitin_compact_and_pulled_apart(shared, separation):
    structure = read_whole_pdb(shared / "data/diubiquitin/diubiquitin.pdb")
    positions = structure.positions + np.outer(structure.residue_numbers > 76, [0, -0.6, 0.8]) * separation
    check(positions, np.array([0.6, 2.0, 4.5, 7.5]), Scatterers.of_atoms(structure.elements).form_factors, "Multipoles")


SHAPES = {
    "blob": blob(600, 1.5) + 1000.0,
    "rod along z": np.outer(np.linspace(-3, 3, 600), [0, 0, 1]),
    "sheet": blob(600, 2.0) * [1, 1, 0],
    "one far atom": np.vstack([blob(599), [[6.0, 0, 0]]]),
    "extended chain": np.cumsum(blob(600, 0.1) + np.array([0.08, 0, 0]), axis=0),
    "one point": np.zeros((600, 3)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("highest", [0.01, 2.0, 7.5])
def test_any_shape(shape, highest):
    check(SHAPES[shape], highest * np.array([1.0, 0.05, 0.3, 0.31, 0.7]), organic(600))


@pytest.mark.parametrize("count", [1, 2, 9, 2 * BLOCK - 1, 2 * BLOCK, 2 * BLOCK + 1])
def test_any_number_of_sites(count):
    check(blob(count, 0.5), np.array([0.5, 1.0]), organic(count))


def test_few_sites_or_a_large_qd_take_the_pair_sum():
    check(blob(20), np.array([1.0, 5.0]), organic(20), "Pairs")
    check(blob(300, 500.0), np.array([1.0, 5.0]), organic(300), "Pairs")


def test_many_q_values_are_interpolated():
    check(blob(300), np.sort(np.random.default_rng(2).uniform(0.1, 7.5, 200)), organic(300), "_Interpolated")


def test_form_factors_with_a_kink_are_not_interpolated():
    check(blob(100), np.linspace(0.1, 3, 100), lambda q: np.outer(np.abs(q - 1) + 0.1, np.ones(100)))


def test_the_relative_error_holds_in_a_deep_minimum():
    """A hollow sphere scatters nothing at qR = π."""
    heights = (2 * np.arange(900) + 1) / 900 - 1
    ring = np.sqrt(1 - heights**2) * np.exp(2.399963j * np.arange(900))
    positions, q = np.column_stack([ring.real, ring.imag, heights]), np.array([np.pi])
    assert DebyeSum(q, uniform(900))(positions).intensities[0] < 1e-6 * 900**2
    check(positions, q, uniform(900), "Multipoles")


@pytest.mark.parametrize(("sites", "points", "threads"), [(3000, 5, 2), (300, 6, 1), (300, 90, 1)])
def test_the_result_depends_on_the_positions_alone(sites, points, threads, monkeypatch):
    """One scattering follows a molecule that swells and shrinks, through all methods, with more and fewer clouds."""
    monkeypatch.setattr("biasengine.core.passes.RUNS_BEFORE_CHAINING", 1)
    q, weights, random = np.linspace(0.5, 2, points), np.arange(float(points)), np.random.default_rng(3)
    positions, layer = blob(sites), Layer(np.zeros((150, 3)), np.zeros(150), 0.25, 0.06)
    used = Scattering(DebyeSum(q, organic(sites), threads), positions, layer)
    for size, clouds in [(1.5, 100), (1.5, 150), (3, 20), (3, 57), (100, 130), (1, 0), (2, 112), (1.5, 100)]:
        positions[:], layer.positions[:] = blob(sites, size), blob(150, size)
        layer.volumes[:] = random.uniform(1, 200, 150) * (np.arange(150) < clouds)
        used.update()
        fresh = DebyeSum(q, organic(sites))(positions, layer.trimmed())
        assert np.array_equal(fresh.terms, used.terms)
        for new, old in zip(fresh.gradients(weights, 0.02), used.gradients(weights, 0.02), strict=True):
            assert np.array_equal(new, old[: len(new)])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_position_that_is_not_finite_gives_nan(bad):
    positions = blob(300)
    positions[7, 1] = bad
    assert np.isnan(DebyeSum(np.linspace(0.1, 2, 50), organic(300))(positions).intensities).all()
