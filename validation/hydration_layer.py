"""The hydration layer beside the shell that it stands for: all water within 3 Å of the molecular surface, on a grid.

    python validation/hydration_layer.py STRUCTURE... [--unfold 2] [--fit]

--unfold adds disordered conformations of the first structures, and --fit finds the layer's constants anew. Those in
inference/saxs/hydration.py come from PDB entries 1UBQ, 1PGA, 1GFL, 1BNA and 2KKO, K63 diubiquitin, and the first two
unfolded. No measured curve goes into them.
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from biasengine.analysis.geometry import dihedrals
from biasengine.inference.saxs.beads import united_atoms
from biasengine.inference.saxs.debye import DebyeSum
from biasengine.inference.saxs.debye_inputs import Layer
from biasengine.inference.saxs.hydration import SHAPE, WIDTH, HydrationLayer
from biasengine.inference.saxs.hydration_kernels import Shape
from biasengine.structure.files import read_entry
from biasengine.structure.names import is_ion, is_water

RADII = {"C": 0.188, "N": 0.164, "O": 0.146, "S": 0.177}  # nm, with their hydrogens
PROBE, THICKNESS, SPACING, CELL = 0.14, 0.3, 0.1, 0.25  # nm
CONTRAST, Q = 0.03, np.linspace(0.2, 4.4, 15)  # e/Å³, 1/nm
BASINS, SHARES = np.radians([(-70, 145), (-120, 135), (-65, -40)]), (0.45, 0.35, 0.2)


def heavy_atoms(path):
    model = read_entry(path).models[0]
    solute = np.repeat(*zip(*((not (is_water(r) or is_ion(r)), len(r.indices)) for r in model.residues), strict=True))
    return model.subset(np.flatnonzero(solute & (np.array(model.elements) != "H")))


def geometric_shell(structure):
    x = structure.positions
    corner = x.min(axis=0) - 0.8
    shape = ((x.max(axis=0) + 0.8 - corner) / SPACING).astype(int)
    grid = np.indices(shape).reshape(3, -1).T * SPACING + corner
    distances, nearest = KDTree(x).query(grid, distance_upper_bound=0.7)
    gap = (distances - np.array([*(RADII.get(element, 0.18) for element in structure.elements), 0])[nearest]).reshape(
        shape
    )
    regions = ndimage.label(gap > PROBE)[0]
    wet = ndimage.distance_transform_edt(regions != regions[0, 0, 0], SPACING) <= PROBE + SPACING / 2
    points = grid[(wet & (gap > 0) & (ndimage.distance_transform_edt(wet, SPACING) <= THICKNESS + SPACING / 2)).ravel()]
    cells = np.unique(np.floor(points / CELL), axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(cells)
    centres = np.column_stack([np.bincount(cells, column) / counts for column in points.T])
    return Layer(centres, 1e3 * SPACING**3 * counts, CELL / np.sqrt(12), CONTRAST)


def unfolded(structure, seed):
    """With φ and ψ drawn from three basins."""
    random, x = np.random.default_rng(seed), structure.positions.copy()
    names, residues = np.array(structure.names), structure.residue_indices - structure.residue_indices[0]
    n, ca, c = (np.flatnonzero(names == name) for name in ("N", "CA", "C"))
    for k in range(1, len(ca) - 1):
        phi, psi = BASINS[random.choice(3, p=SHARES)]
        turns = [([n[k], ca[k], c[k], n[k + 1]], psi, names == "O")]
        if structure.residue_names[ca[k]] != "PRO":
            turns.append(([c[k - 1], n[k], ca[k], c[k]], phi, names != "N"))
        for atoms, angle, own in turns:
            moving, (start, end) = (residues > k) | ((residues == k) & own), x[atoms[1:3]]
            turn = (angle - dihedrals(x, np.array([atoms]))[0]) * (end - start) / np.linalg.norm(end - start)
            x[moving] = Rotation.from_rotvec(turn).apply(x[moving] - end) + end
    return replace(structure, positions=x, source=f"{structure.source}, unfolded")


class Case:
    def __init__(self, structure):
        self.structure, self.places = structure, np.arange(len(structure))
        self.debye = DebyeSum(Q, united_atoms(structure, self.places).form_factors)
        self.shell = geometric_shell(structure)
        self.wanted = self.curve(self.shell)

    def curve(self, layer):
        return CONTRAST ** np.arange(3) @ self.debye(self.structure.positions, layer).terms

    def layer(self, shape=SHAPE, width=WIDTH):
        return HydrationLayer(self.structure, self.places, shape, width)(self.structure.positions)

    def misses(self, *constants):
        return np.log(self.curve(self.layer(*constants)) / self.wanted)


def refit(cases):
    def misses(x):
        return np.ravel([case.misses(Shape(SHAPE.reach, *x[:-1]), x[-1]) / (1 + (Q / 2) ** 2) for case in cases])

    first = np.array([*SHAPE[1:], WIDTH])
    found = least_squares(misses, first, x_scale=first, diff_step=1e-3, max_nfev=15).x
    print(Shape(SHAPE.reach, *found[:-1].round(3).tolist()), f"width {found[-1]:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("structures", nargs="+")
    parser.add_argument("--unfold", type=int, default=0)
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    structures = [heavy_atoms(path) for path in options.structures]
    structures += [unfolded(structure, k + 1) for k, structure in enumerate(structures[: options.unfold])]
    cases = [Case(structure) for structure in structures]
    print("volume over the shell's | largest miss in I to 0.1 and 0.3 1/Å | the same with no layer")
    for case in cases:
        dry = np.log(case.debye(case.structure.positions).intensities / case.wanted)
        misses = [" ".join(f"{np.abs(m[limit >= Q]).max():6.1%}" for limit in (1, 3)) for m in (case.misses(), dry)]
        share = case.layer().volumes.sum() / case.shell.volumes.sum()
        print(f"{share:.2f} | {' | '.join(misses)} | {case.structure.source}")
    if options.fit:
        refit(cases)


if __name__ == "__main__":
    main()
