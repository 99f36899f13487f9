import numpy as np
import pytest
from alchemy.peptides import DIPEPTIDE_BASINS, TURN_DUAL, dual_set, index, structure

from biasengine.alchemy.endstates import Basin, Target
from biasengine.alchemy.molecule import wrap
from biasengine.analysis.geometry import dihedrals
from biasengine.errors import BiasEngineWarning, InputError


def torsion(topology, *atoms):
    return tuple(index(topology, *atom.split()) for atom in atoms)


def test_a_terminus_is_found_from_two_structures_and_needs_no_cut():
    topology, initial = structure("alanine-dipeptide")
    dual, _ = dual_set(topology, initial, structure("alanine-dipeptide", "final")[1])
    assert dual.atoms == list(range(8, 22))
    assert not dual.cuts


def test_the_flip_of_ubiquitin_gives_the_papers_dual_set_and_cut():
    topology, initial = structure("ubiquitin-turn")
    targets = [
        Target(torsion(topology, "52 N", "52 CA", "52 C", "53 N"), np.radians(-30)),
        Target(torsion(topology, "52 C", "53 N", "53 CA", "53 C"), np.radians(-90)),
    ]
    dual, _ = dual_set(topology, initial, targets=targets)
    names = {52: "CA HA CB HB2 HB3 CG OD1 OD2 C O", 53: "N H CA HA2 HA3"}
    assert dual.members == {index(topology, number, name) for number in names for name in names[number].split()}
    assert dual.cuts == [set(torsion(topology, "53 N", "53 CA"))]
    assert sorted(restraint.atoms[3] for restraint in dual.restraints) == dual.atoms
    assert [r.symmetry for r in dual.restraints if r.atoms[3] == index(topology, 52, "OD1")] == [2]


def test_a_side_chain_turns_to_its_target_and_its_ring_stays_rigid():
    topology, initial = structure("ubiquitin-turn")
    chi1 = torsion(topology, "45 N", "45 CA", "45 CB", "45 CG")
    target = dihedrals(initial, chi1) + 2.0
    dual, ends = dual_set(topology, initial, targets=[Target(chi1, target)])
    assert len(dual.atoms) == 14
    assert dual.turning_axes == {frozenset(chi1[1:3]), frozenset(chi1[2:])}
    assert wrap(dihedrals(dual.turned(initial, ends.turns), chi1) - target) == pytest.approx(0, abs=1e-9)


def test_the_flip_of_a_symmetric_ring_is_no_change():
    topology, initial = structure("ubiquitin-turn")
    final = initial.copy()
    one, other = (list(torsion(topology, f"45 CD{side}", f"45 CE{side}")) for side in (1, 2))
    final[one], final[other] = initial[other], initial[one]
    with pytest.raises(InputError, match="no torsion differs"):
        dual_set(topology, initial, final)


def test_the_mirror_image_is_refused():
    topology, initial = structure("turn")
    with pytest.raises(InputError, match="ALA2:CA has opposite chirality"):
        dual_set(topology, initial, -initial, chosen=TURN_DUAL)


def test_a_change_outside_the_dual_set_is_refused():
    topology, initial = structure("alanine-dipeptide")
    with pytest.raises(InputError, match="ACE1:C–ALA2:N–ALA2:CA–ALA2:C changes, but the dual set cannot turn"):
        dual_set(topology, initial, basins=DIPEPTIDE_BASINS, chosen=[10, 11, *range(16, 22)])


def test_a_hinge_between_two_large_parts_is_refused():
    topology, initial = structure("ubiquitin-turn")
    psi = torsion(topology, "35 N", "35 CA", "35 C", "36 N")
    with pytest.raises(InputError, match="too many atoms on both sides"):
        dual_set(topology, initial, targets=[Target(psi, dihedrals(initial, psi) + 2)])


def test_a_long_loop_gets_a_warning():
    topology, initial = structure("ubiquitin-turn")
    loop = [atom.index for atom in topology.atoms() if 7 <= int(atom.residue.id) <= 12]
    psi = torsion(topology, "9 N", "9 CA", "9 C", "10 N")
    with pytest.warns(BiasEngineWarning, match="unlikely to converge"):
        dual_set(topology, initial, targets=[Target(psi, 2.0)], chosen=loop)


def test_two_equal_states_get_a_warning():
    topology, initial = structure("turn")
    with pytest.warns(BiasEngineWarning, match="expect ΔG near zero"):
        dual_set(topology, initial, initial, chosen=TURN_DUAL)


def test_an_improper_is_not_a_basin():
    topology, initial = structure("turn")
    with pytest.raises(InputError, match="is not a torsion"):
        dual_set(topology, initial, basins=[Basin((8, 16, 10, 11), 0, 1, 100)])
