import itertools

import numpy as np
import pytest
from graphs import BOX, all_forces, environment, graph_of, protein, shaken, step_all, values_at
from openmm import unit

import biasengine
from biasengine.core.graph import Graph
from biasengine.core.periodic import follow, new_cell, set_cell

STRIDED = """
a: DISTANCE ATOMS=1,50
b: ANGLE ATOMS=1,20,90
unused: GYRATION ATOMS=1-100
RESTRAINT ARG=a AT=0 KAPPA=10
RESTRAINT ARG=b AT=0 KAPPA=10 STRIDE=5
"""


def evaluated(text, step, mode):
    graph = graph_of(text)
    graph.load(step, protein().positions, BOX)
    return graph.evaluate(mode), all_forces(graph), set(graph.seconds)


def test_a_stride_is_an_impulse_and_idle_work_is_skipped():
    both, every_step = evaluated(STRIDED, 3, "force"), evaluated(STRIDED, 3, "impulse")
    assert every_step[2] == {"DISTANCE", "RESTRAINT"}
    energy, forces, kinds = evaluated(STRIDED, 10, "impulse")
    assert kinds == {"DISTANCE", "ANGLE", "RESTRAINT"}
    assert energy == pytest.approx(both[0])
    np.testing.assert_allclose(forces, every_step[1] + 5 * (both[1] - every_step[1]), atol=1e-10)
    assert evaluated(STRIDED, 3, "idle")[0] == pytest.approx(both[0] - every_step[0])


def test_actions_of_one_kind_are_one_call():
    text = "".join(f"c{k}: CENTER ATOMS={k}-{k + 3}\nd{k}: DISTANCE ATOMS=c{k},200\n" for k in range(1, 100))
    graph = graph_of(text + "BIASVALUE ARG=*")
    assert [call.name for call in graph.step_plan(0).plan.forward] == ["CENTER", "DISTANCE", "BIASVALUE"]


@pytest.mark.parametrize("seed", range(6))
def test_the_nearest_image_is_the_nearest_in_any_cell(seed):
    random = np.random.default_rng(seed)
    box = np.eye(3) + random.uniform(-0.9, 0.9, (3, 3))
    vectors, cell = random.uniform(-1, 1, (40, 3)) @ box, new_cell()
    shifts = np.array(list(itertools.product(range(-12, 13), repeat=3))) @ box
    expected = np.linalg.norm(vectors[:, None] + shifts, axis=2).min(axis=1)
    set_cell(cell, box)
    follow(vectors, cell, np.zeros_like(vectors))
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), expected, atol=1e-12)


@pytest.mark.parametrize("how", ["ENTITY0=1-203", "ENTITY0=203-1:-1 EMST"])
def test_a_molecule_is_made_whole_for_later_actions_only(how):
    variables = "d{0}: DISTANCE ATOMS=1,150 NOPBC\ng{0}: GYRATION ATOMS=1-203 NOPBC\n"
    text = f"MOLINFO STRUCTURE=protein.pdb WHOLE\n{variables.format(0)}WHOLEMOLECULES {how}\n{variables.format(1)}"
    scattered = protein().positions + np.random.default_rng(0).integers(-2, 3, (len(protein()), 3)) @ BOX
    whole, broken = (values_at(graph_of(text), positions) for positions in (protein().positions, scattered))
    assert (broken["d1"], broken["g1"]) == pytest.approx((whole["d0"], whole["g0"]))
    assert broken["g0"] > 3 * whole["g0"]


def test_python_classes_take_quantities_selections_and_arithmetic():
    distance = biasengine.Distance(atoms=[biasengine.COM(atoms="resid 0 to 3"), 149])
    torsion = biasengine.Torsion(atoms="@phi-3")
    kappa = 2 * unit.kilocalories_per_mole / unit.angstrom**2
    mixture = abs(1 - distance / 2) * -torsion + 2**distance
    python = Graph(
        [biasengine.Restraint(arg=[distance, mixture], at=[5 * unit.angstrom, 0], kappa=[kappa, 1])], environment()
    )
    text = graph_of(
        """
        c: COM ATOMS=@mdt:{resid 0 to 3}
        d: DISTANCE ATOMS=c,150
        t: TORSION ATOMS=@phi-3
        m: CUSTOM ARG=d,t FUNC=-abs(1-x/2)*y+2^x PERIODIC=NO
        RESTRAINT ARG=d,m AT=0.5,0 KAPPA=836.8,1
        """
    )
    for graph in (python, text):
        graph.load(0, shaken(1), BOX)
    assert python.evaluate("force") == pytest.approx(text.evaluate("force"))
    np.testing.assert_allclose(python.forces, text.forces, atol=1e-9)
    with pytest.raises(biasengine.InputError, match="TEMP: .* is not a number in K"):
        biasengine.Ensemble(arg=distance, temp=3 * unit.nanometer)
    with pytest.raises(biasengine.InputError, match="no keyword atom.* is atoms"):
        biasengine.Distance(atom=[0, 1])


@pytest.mark.parametrize(
    ("function", "message"),
    [("sqrt(-x)", "CUSTOM s: the value s is not finite"), ("sqrt(x-x)", "CUSTOM s: the force is not finite")],
)
def test_a_nan_names_the_replica_step_and_action(function, message):
    graph = graph_of(
        f"d: DISTANCE ATOMS=1,50\ns: CUSTOM ARG=d FUNC={function} PERIODIC=NO\nBIASVALUE ARG=s", replica=2, replicas=3
    )
    graph.load(40, protein().positions, BOX)
    with pytest.raises(biasengine.RunError, match=f"replica 2, step 40, {message}"):
        graph.evaluate("impulse")


def test_printing_between_the_steps_of_a_bias_does_not_move_its_history():
    text = """
        d: DISTANCE ATOMS=1,50
        mi: METAINFERENCE ARG=d PARAMETERS=0.5 SIGMA0=0.1 DSIGMA=0.05 SIGMA_MEAN0=0.05 OPTSIGMAMEAN=SEM STRIDE=4
        """
    ends = []
    for printing in ("", "PRINT ARG=mi.* FILE=COLVAR"):
        graphs = [graph_of(text + printing, replica=replica, replicas=2) for replica in range(2)]
        for step in range(21):
            step_all(graphs, step, everything=False)
        ends.append(np.concatenate([graphs[0].frame.values, graphs[0].forces.ravel()]))
    np.testing.assert_array_equal(*ends)


def test_a_subclass_that_changes_forward_is_not_passed_over_at_a_communication_step():
    class Doubled(biasengine.Metainference):
        def forward(self, frame):
            super().forward(frame)
            frame.values[self.slot] *= 2

    energies = []
    for kind in (biasengine.Metainference, Doubled):
        distance = biasengine.Distance(atoms=[0, 49], label="d")
        graph = Graph([distance, kind(arg=distance, parameters=[1.0], sigma_mean0=[0.1], label="m")], environment())
        step_all([graph], 0)
        energies.append(graph.energy)
    assert energies[1] == 2 * energies[0] != 0
