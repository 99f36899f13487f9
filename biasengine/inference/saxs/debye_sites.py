"""From atoms to the sites that scatter, and back. Row rows[k] has `weights[k]` in the position of site `sites[k]`."""

from __future__ import annotations

from biasengine.arrays import Floats, Ints
from biasengine.jit import brief_kernel, unsigned


@brief_kernel
def place_sites(atoms: Floats, rows: Ints, sites: Ints, weights: Floats, scale: float, positions: Floats) -> None:
    for site in range(len(positions)):
        positions[site, 0] = positions[site, 1] = positions[site, 2] = 0.0
    for k in range(unsigned(len(sites))):
        site, row, weight = unsigned(sites[k]), unsigned(rows[k]), scale * weights[k]
        for x in range(3):
            positions[site, x] += weight * atoms[row, x]


@brief_kernel
def add_to_atoms(by_site: Floats, rows: Ints, sites: Ints, weights: Floats, scale: float, gradient: Floats) -> None:
    for k in range(unsigned(len(sites))):
        site, row, weight = unsigned(sites[k]), unsigned(rows[k]), scale * weights[k]
        for x in range(3):
            gradient[row, x] += weight * by_site[site, x]
