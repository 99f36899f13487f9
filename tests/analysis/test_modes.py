"""IDE, PCA, the elastic network and directional springs."""

import importlib
import os

import mdtraj
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from biasengine.analysis.cvcf import NEWTON_PER_METER
from biasengine.analysis.ide import IDE, alignment_warning
from biasengine.analysis.modes import Modes, subspace_overlap
from biasengine.analysis.network import Network
from biasengine.analysis.pca import PCA
from biasengine.analysis.springs import (
    DistanceVariances,
    flexible_nodes,
    nearest_rigid,
    spring_maps,
    springs_by_mode_count,
    variance_map,
)
from biasengine.errors import InputError

PRODY_UNIT = 418.4  # kcal/mol/Å² in kJ/mol/nm²


def load(shared, name, selection="protein and name CA"):
    structure = mdtraj.load(shared / "data/structures" / name)
    return structure.xyz[:, structure.topology.select(selection)].astype(float)


def fed(accumulator, positions):
    accumulator.add(positions)
    return accumulator


def turned(positions):
    return positions @ Rotation.random(len(positions), rng=0).as_matrix() + np.arange(len(positions))[:, None, None]


@pytest.fixture(scope="module")
def ensemble(shared):
    return load(shared, "2k39_ca_116models.pdb")


@pytest.fixture(scope="module")
def ubiquitin(shared):
    return load(shared, "1ubq.pdb")[0]


def test_a_rigid_body_has_three_modes_that_give_its_radius_of_gyration(ubiquitin):
    ide = fed(IDE(76), turned(np.array([ubiquitin] * 20)))
    radius = np.sqrt(ubiquitin.var(axis=0).sum())
    assert len(ide.modes()) == 3
    assert np.sqrt(3 * ide.modes().amplitudes.sum() / 76) == pytest.approx(radius, rel=1e-12)
    assert ide.radius_of_gyration == pytest.approx(radius)
    assert ide.separability == np.inf


def test_a_rotating_methyl_group_adds_two_equal_modes(shared):
    selection = "(name CA and resSeq 24 to 33) or (resSeq 28 and name HB1 HB2 HB3)"
    atoms = load(shared, "2k39_15models.pdb", selection)[0]
    methyl = [5, 6, 7]
    side = np.linalg.norm(atoms[methyl] - atoms[np.roll(methyl, 1)], axis=1).mean()
    jumps = np.array([atoms] * 3)
    jumps[:, methyl] = [atoms[np.roll(methyl, shift)] for shift in range(3)]
    modes = fed(IDE(13), jumps).modes()
    table = 300 * modes.amplitudes  # 3λ in Å², as in table I of the paper, which used another snapshot
    assert len(modes) == 5
    assert table[3] == pytest.approx(table[4], rel=1e-9)
    assert table[3] == pytest.approx(100 * side**2 / 2, rel=1e-3)  # the table's 1.573 is for H–H = 1.774 Å
    static = 300 * fed(IDE(13), atoms).modes().amplitudes
    assert np.all(table[:3] < static)
    assert table.sum() == pytest.approx(static.sum())
    np.testing.assert_allclose(modes.share(methyl)[3:], 1)
    reduced = fed(PCA(13, fit=np.delete(np.arange(13), methyl), reduced=True), jumps).modes()
    np.testing.assert_allclose(reduced.amplitudes * 2 / 3, 3 * modes.amplitudes[3:])
    assert subspace_overlap(modes[3:], reduced)[1] == pytest.approx(1)


def test_rotating_each_frame_changes_nothing(ensemble):
    masses = np.linspace(1, 16, 76)
    still, spun = fed(IDE(76, masses), ensemble), fed(IDE(76, masses), turned(ensemble))
    np.testing.assert_allclose(spun.matrix, still.matrix, atol=1e-12)
    modes = still.modes()
    excursions = np.sum(spun.project(turned(ensemble), modes) ** 2, axis=2)
    np.testing.assert_allclose(excursions.mean(axis=0), 3 * modes.amplitudes, rtol=1e-7)
    assert still.separability == pytest.approx(modes.amplitudes.sum() / modes.amplitudes[3:].sum())


def test_cross_correlations_without_chosen_modes(ensemble):
    ide = fed(IDE(76), ensemble)
    modes = ide.modes()
    kept = ide.matrix - sum(modes.amplitudes[k] * modes.vectors[k] @ modes.vectors[k].T for k in (0, 1, 4))
    expected = kept / np.sqrt(np.outer(np.diag(kept), np.diag(kept)))
    np.testing.assert_allclose(modes.without([0, 1, 4]).cross_correlations(), expected, atol=1e-9)


def test_only_a_floppy_chain_draws_the_warning_about_alignment(ensemble):
    coil = np.random.default_rng(0).normal(size=(200, 76, 3)).cumsum(axis=1)
    assert alignment_warning(fed(IDE(76), ensemble).separability) is None
    assert "may mislead" in alignment_warning(fed(IDE(76), coil).separability)


@pytest.fixture
def prody():
    if os.environ.get("CI") == "true":
        return importlib.import_module("prody")
    return pytest.importorskip("prody", reason="needs ProDy, which pip builds with a compiler")


def test_pca_agrees_with_prody(ensemble, prody):
    models = prody.Ensemble()
    models.setCoords(ensemble[0])
    models.addCoordset(ensemble.copy())
    models.superpose()
    theirs = prody.PCA()
    theirs.buildCovariance(models.getCoordsets())
    theirs.calcModes(20)
    pca = fed(PCA(76), ensemble)
    ours = pca.modes()[:20]
    np.testing.assert_allclose(ours.amplitudes * 115 / 116, theirs.getEigvals(), rtol=1e-8)  # ProDy divides by T
    np.testing.assert_allclose(
        subspace_overlap(ours, Modes(ours.amplitudes, theirs.getArray().T.reshape(20, 76, 3))), 1
    )
    np.testing.assert_allclose(ours.collectivity, prody.calcCollectivity(theirs), rtol=1e-6)
    np.testing.assert_allclose(ours.cross_correlations(), prody.calcCrossCorr(theirs), atol=1e-7)
    np.testing.assert_allclose(pca.project(ensemble, ours).var(axis=0, ddof=1), ours.amplitudes)
    np.testing.assert_allclose(pca.reduced_modes().amplitudes, fed(PCA(76, reduced=True), ensemble).modes().amplitudes)


@pytest.mark.parametrize("name", ["1ubq.pdb", "1pga.pdb", "6lyz.pdb"])
def test_network_modes_and_the_eyal_bahar_map_agree_with_prody(shared, name, prody):
    nodes = load(shared, name)[0]
    theirs = prody.ANM()
    theirs.buildHessian(10 * nodes, cutoff=13, gamma=0.8)
    theirs.calcModes(None)
    ours = Network.build(nodes).modes(300)
    np.testing.assert_allclose(2.49433863 / ours.amplitudes, PRODY_UNIT * theirs.getEigvals(), rtol=1e-6)
    np.testing.assert_allclose(np.abs(np.sum(ours.vectors.reshape(len(ours), -1) * theirs.getArray().T, axis=1)), 1)
    expected = PRODY_UNIT * prody.calcMechStiff(theirs, 10 * nodes)
    np.fill_diagonal(expected, np.nan)
    np.testing.assert_allclose(spring_maps(ours, nodes, 300).eyal_bahar, expected, rtol=1e-6)


def test_ubiquitin_is_stiffer_along_1_72_than_along_46_72(ubiquitin):
    springs = springs_by_mode_count(Network.build(ubiquitin).modes(300), ubiquitin, [[0, 71], [45, 71]], 300)
    np.testing.assert_allclose(NEWTON_PER_METER * springs.propagation[:, -1], [2.03, 1.60], atol=0.005)
    assert np.all(np.diff(springs.propagation) <= 0)


def test_the_three_formulas_on_two_modes():
    vectors = np.zeros((2, 2, 3))
    vectors[0, 0, 0] = vectors[1, 1, 0] = 1
    springs = springs_by_mode_count(Modes(2.49433863 / np.array([1.0, 4]), vectors), np.eye(2, 3, -1), [0, 1], 300)
    np.testing.assert_allclose(springs.propagation, [[1, 1 / (1 + 1 / 4)]])
    np.testing.assert_allclose(springs.eyal_bahar, [[1, (1 + 4 / 2) / (1 + 1 / 2)]])
    np.testing.assert_allclose(springs.energy_balance, [[1, 2 / (1 + 1 / 4)]])


def test_covariance_propagation_gives_the_direct_variance_of_small_motions(ubiquitin):
    rng = np.random.default_rng(0)
    frames = turned(ubiquitin + 1e-6 * (rng.normal(size=(400, 228)) @ rng.normal(size=(228, 228))).reshape(-1, 76, 3))
    pca, direct = fed(PCA(76), frames), fed(DistanceVariances(76), frames).matrix
    np.testing.assert_allclose(variance_map(pca.modes(), pca.mean), direct, rtol=1e-3)
    np.testing.assert_allclose(spring_maps(pca.modes(), pca.mean, 300).propagation, 2.49433863 / direct, rtol=1e-3)


def test_refitting_recovers_known_springs(ubiquitin):
    uniform = Network.build(ubiquitin[:12])
    springs = uniform.springs * np.random.default_rng(0).uniform(0.5, 3, len(uniform.springs))
    variances = variance_map(Network(uniform.positions, uniform.pairs, springs).modes(300), uniform.positions)
    np.testing.assert_allclose(
        uniform.refitted(variances, 300, rounds=5000, tolerance=1e-7).springs, springs, rtol=0.01
    )


def test_an_end_point_leaves_the_flexible_tail(ensemble):
    modes = fed(PCA(76), ensemble).modes()
    flexible = flexible_nodes(modes.amplitudes @ modes.atom_shares)
    assert nearest_rigid(0, flexible, np.zeros(76)) == 0
    assert nearest_rigid(75, flexible, np.zeros(76)) in (70, 71, 72)


def test_a_loose_network_is_refused(ubiquitin):
    with pytest.raises(InputError, match="raise the cutoff"):
        Network.build(ubiquitin, cutoff=0.5).modes(300)
