"""The hydration layer, implicit hydrogens, and the fit of the solvent."""

import runpy
from dataclasses import replace

import numpy as np
import openmm
import pytest
from graphs import protein
from inference.ensembles import Ensemble, mean_and_error
from openmm import app
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from simulations import ROOT, dipeptide, energy_and_forces, platform

import biasengine
from biasengine.analysis import compute_saxs
from biasengine.errors import BiasEngineWarning
from biasengine.inference.saxs.beads import martini_beads, united_atoms
from biasengine.inference.saxs.debye import DebyeSum
from biasengine.inference.saxs.debye_inputs import Layer
from biasengine.inference.saxs.hydration import HydrationLayer
from biasengine.inference.saxs.hydrogens import implicit_hydrogens
from biasengine.inference.saxs.scattering import HydratedScattering, Solvent
from biasengine.structure.pdb import read_whole_pdb

VALIDATION = runpy.run_path(str(ROOT / "validation/hydration_layer.py"))


@pytest.fixture(scope="module")
def diubiquitin(shared):
    return read_whole_pdb(shared / "data/diubiquitin/diubiquitin.pdb")


def plain_sum(q, positions, factors):
    return np.array([f @ np.sinc(k * cdist(positions, positions) / np.pi) @ f for k, f in zip(q, factors, strict=True)])


@pytest.mark.parametrize(("sites", "count"), [(12, 4), (500, 5), (1400, 3), (300, 80)])
def test_terms_and_gradients_equal_those_of_the_plain_sum(sites, count):
    random, q, contrast = np.random.default_rng(sites), np.linspace(0.3, 3, count), -0.013
    x, factors = random.normal(0, 0.7, (sites, 3)), random.uniform(-0.5, 2, sites)
    clouds = np.column_stack([random.normal(0, 1, (sites // 3, 3)), random.uniform(1, 200, sites // 3)])
    debye, weights = DebyeSum(q, lambda q: np.outer(np.exp(-0.01 * q), factors)), random.normal(size=count)

    def exact(x, clouds):
        both = np.hstack([np.outer(np.exp(-0.01 * q), factors), contrast * np.outer(np.exp(-q * q / 32), clouds[:, 3])])
        return plain_sum(q, np.vstack([x, clouds[:, :3]]), both)

    scattering = debye(x, Layer(clouds[:, :3].copy(), clouds[:, 3].copy(), 0.25, 0.06))
    np.testing.assert_allclose(contrast ** np.arange(3) @ scattering.terms, exact(x, clouds), rtol=1e-5)
    by_site, by_cloud = scattering.gradients(weights, contrast)
    dx, dc = 1e-5 * random.normal(size=x.shape), 1e-5 * random.normal(size=clouds.shape) * [1, 1, 1, 100]
    change = weights @ (exact(x + dx, clouds + dc) - exact(x - dx, clouds - dc)) / 2
    assert np.sum(by_site * dx) + np.sum(by_cloud * dc) == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("unfold", [False, True])
def test_the_layer_stands_for_the_geometric_shell_of_a_protein_that_it_was_not_fitted_to(shared, unfold):
    lysozyme = VALIDATION["heavy_atoms"](shared / "data/structures/6lyz.pdb")
    case = VALIDATION["Case"](VALIDATION["unfolded"](lysozyme, 3) if unfold else lysozyme)
    assert case.layer().volumes.sum() == pytest.approx(case.shell.volumes.sum(), rel=0.05)
    assert (
        np.abs(case.misses()[:5]).max()
        < 0.05
        < np.log(case.wanted[0] / case.debye(case.structure.positions).intensities[0])
    )


@pytest.mark.parametrize("count", [13, 14, 15, 16])
def test_the_layer_keeps_the_linear_time_series_for_any_number_of_points(diubiquitin, count):
    """Only the series has an error bound; the pair sum, which is ten times slower here, is exact."""
    x, atoms = diubiquitin.positions, united_atoms(diubiquitin, diubiquitin.indices)
    debye = DebyeSum(np.linspace(0.6, 2, count), atoms.form_factors)
    assert (debye(x, HydrationLayer(diubiquitin, diubiquitin.indices)(x)).error > 0).all()


def test_the_layer_follows_the_conformation_and_not_the_orientation(diubiquitin):
    layer, x = HydrationLayer(diubiquitin, diubiquitin.indices), diubiquitin.positions
    turn = Rotation.from_rotvec([0.3, -1.1, 2.0])
    first, turned = layer(x), layer(turn.apply(x) + 5)
    np.testing.assert_allclose(turned.positions, turn.apply(first.positions) + 5, atol=1e-9)
    np.testing.assert_allclose(turned.volumes, first.volumes, atol=1e-8)
    apart = layer(x + np.outer(diubiquitin.residue_numbers > 76, [9, 0, 0]))
    assert apart.volumes.sum() > first.volumes.sum() + 100
    assert not len(layer(0.3 * x).volumes)  # more pairs than there is room for at first, and all buried


def test_implicit_hydrogens_are_those_that_were_there(diubiquitin):
    q, everything = np.linspace(0, 3, 7)[1:], diubiquitin.indices
    heavy = np.flatnonzero(np.array(diubiquitin.elements) != "H")
    assert not implicit_hydrogens(diubiquitin, everything, diubiquitin.positions).any()
    carriers = cdist(np.delete(diubiquitin.positions, heavy, axis=0), diubiquitin.positions[heavy]).argmin(axis=1)
    counted, true = (
        implicit_hydrogens(diubiquitin, heavy, diubiquitin.positions[heavy]),
        np.bincount(carriers, None, len(heavy)),
    )
    assert np.count_nonzero(counted != true) <= 6  # the termini, and which nitrogen of histidine
    unknown = replace(diubiquitin, residue_names=["UNK"] * len(diubiquitin))
    assert np.mean(implicit_hydrogens(unknown, heavy, diubiquitin.positions[heavy]) == true) > 0.9

    def curves(places):
        beads, atoms = martini_beads(diubiquitin, places), united_atoms(diubiquitin, places)
        yield DebyeSum(q, atoms.form_factors)(diubiquitin.positions[places]).intensities
        yield DebyeSum(q, beads.scatterers.form_factors)(beads.centres(beads.positions)).intensities

    for without, whole in zip(curves(heavy), curves(everything), strict=True):
        np.testing.assert_allclose(without[:4], whole[:4], rtol=0.05)


def test_a_coarse_model_is_not_taken_for_atoms(diubiquitin):
    with pytest.warns(BiasEngineWarning, match="1.0 heavy atoms each"):
        HydrationLayer(diubiquitin, np.flatnonzero(np.array(diubiquitin.names) == "CA"))


def test_the_fit_finds_a_known_solvent_and_the_action_gives_the_same_curve(diubiquitin):
    q, truth = np.linspace(0.01, 0.4, 60), Solvent(0.031, 0.96, 4000.0)
    model = HydratedScattering(diubiquitin, diubiquitin.indices, q)
    terms = model.terms(diubiquitin.positions)
    measured = 2e-5 * model.intensities(terms, truth)
    solvent, scale = model.fit(terms, measured, 0.01 * measured)
    assert (solvent.contrast, solvent.excluded_volume, solvent.background, scale) == pytest.approx(
        (0.031, 0.96, 4000.0, 2e-5), rel=0.01
    )
    points = " ".join(f"QVALUE{k}={value}" for k, value in enumerate(q[::10], 1))
    script = f"s: SAXS ATOMS=@mdatoms ATOMISTIC HYDRATION CONTRAST0=0.031 EXCLUDED_VOLUME=0.96 ABSOLUTE {points}"
    run = Ensemble(script, atoms=len(diubiquitin), structure=diubiquitin).step([diubiquitin.positions])
    np.testing.assert_allclose([run[f"s.q-{k}"][0] for k in range(6)], measured[::10] / 2e-5 - 4000, rtol=1e-4)


@pytest.mark.parametrize(
    ("structure", "curve", "q_max", "limit", "dry"),
    [
        ("6lyz.pdb", "lyzexp.dat", 0.5, 0.25, 0.7),
        ("2pol.cif", "2pol_foxs.fit", 0.3, 1.45, 5),
        ("SASDJG5.pdb", "SASDJG5.dat", 0.3, 6.0, 20),
    ],
)
@pytest.mark.filterwarnings("ignore::biasengine.errors.BiasEngineWarning")
def test_published_curves_are_fitted_as_well_as_by_the_dedicated_programs(shared, structure, curve, q_max, limit, dry):
    given = {"data": shared / "data/saxs" / curve, "q_max": q_max}
    fits = [compute_saxs(shared / "data/structures" / structure, hydration=h, **given).fit for h in ("layer", "none")]
    assert fits[0]["chi2"] < limit and fits[1]["chi2"] > dry


def test_the_sampled_contrast_follows_its_posterior():
    structure, q, sigma = protein(), np.array([0.1, 0.2, 0.3]), 0.004
    replicas = [structure.positions, structure.positions * [1.0, 1.1, 1.05]]
    model, grid = HydratedScattering(structure, structure.indices, np.append(1e-6, q)), np.linspace(-0.015, 0.06, 601)
    curves = np.array([[model.intensities(terms, Solvent(c)) for c in grid] for terms in map(model.terms, replicas)])
    mean = (curves[..., 1:] / curves[..., :1]).mean(axis=0)
    measured = mean[400] + [0.002, -0.003, 0.001]
    density = np.exp(-len(replicas) * ((mean - measured) ** 2).sum(axis=1) / (2 * sigma**2))
    centre = np.average(grid, weights=density)
    data = " ".join(f"QVALUE{k}={q[k - 1]} EXPINT{k}={measured[k - 1]}" for k in (1, 2, 3))
    fixed = f"DOSCORE SIGMA0={sigma} DSIGMA=0 SIGMA_MEAN0=0 WRITE_STRIDE=0"
    script = f"""s: SAXS ATOMS=@mdatoms ATOMISTIC HYDRATION {data} {fixed}
    BIASVALUE ARG=s.score"""
    run = Ensemble(script, replicas=2, atoms=len(structure), structure=structure)
    samples = np.array([run.step(replicas)["s.contrast"] for _ in range(1640)])[40:]
    assert np.array_equal(samples[:, 0], samples[:, 1])
    found, error = mean_and_error(np.column_stack([samples[:, 0], (samples[:, 0] - centre) ** 2]))
    assert (np.abs(found - [centre, np.average((grid - centre) ** 2, weights=density)]) < 4 * error).all()
    assert error[1] < 0.1 * found[1]
    assert run["s.q-1"].mean() == pytest.approx(np.interp(samples[-1, 0], grid, mean[:, 1]), rel=1e-4)


def test_energy_is_conserved_as_well_as_without_the_layer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def spread(keywords):
        start, totals, biases = dipeptide(), [], []
        simulation = app.Simulation(
            start.topology, start.system, openmm.VerletIntegrator(0.0005), platform("Reference")
        )
        simulation.context.setState(start.context.getState(positions=True, velocities=True))
        script = f"s: SAXS ATOMS=1-22 ATOMISTIC {keywords} QVALUE1=0.4\nr: RESTRAINT ARG=s.q-0 AT=0.1 KAPPA=2000"
        with biasengine.attach(simulation, script, temperature=300) as attached:
            for _ in range(80):
                simulation.step(20)
                kinetic = simulation.context.getState(energy=True).getKineticEnergy()._value
                totals.append(energy_and_forces(simulation)[0] + kinetic)
                biases.append(attached.value("r.bias"))
        return np.std(totals), np.std(biases)

    (dry, _), (wet, bias) = spread(""), spread("HYDRATION CONTRAST0=0.05")
    assert wet < 2 * dry and wet < 0.03 * bias
