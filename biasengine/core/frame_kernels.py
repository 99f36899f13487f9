"""Puts the atoms that a host exchanges into a frame, and takes their forces out of it."""

from __future__ import annotations

from biasengine.arrays import Floats, Ints
from biasengine.jit import brief_kernel, inline, unsigned


@inline
def _are_successive(atoms: Ints) -> bool:
    """Of sorted atoms. The rows of such are one stretch of memory, which a flat loop copies several times as fast."""
    return len(atoms) > 0 and atoms[-1] - atoms[0] == len(atoms) - 1


@inline
def _copy_rows(target: Floats, to: int, source: Floats, origin: int, count: int, scale: float) -> float:
    total, written, read = 0.0, target.flat, source.flat
    for k in range(3 * count):
        number = written[3 * to + k] = scale * read[3 * origin + k]
        total += number
    return total


@brief_kernel
def put_positions(positions: Floats, gradient: Floats, atoms: Ints, given: Floats, scale: float) -> float:
    """Also clears the atoms' gradient. Returns the sum of the coordinates, which is finite only if all are."""
    if _are_successive(atoms):
        first, cleared = atoms[0], gradient.flat
        for k in range(3 * len(atoms)):
            cleared[3 * first + k] = 0.0
        return _copy_rows(positions, first, given, 0, len(atoms), scale)
    total = 0.0
    for i in range(len(atoms)):
        row = unsigned(atoms[i])
        x, y, z = scale * given[i, 0], scale * given[i, 1], scale * given[i, 2]
        positions[row, 0], positions[row, 1], positions[row, 2] = x, y, z
        gradient[row, 0] = gradient[row, 1] = gradient[row, 2] = 0.0
        total += x + y + z
    return total


@brief_kernel
def clear_rows(gradient: Floats, rows: Ints) -> None:
    for i in range(len(rows)):
        row = unsigned(rows[i])
        gradient[row, 0] = gradient[row, 1] = gradient[row, 2] = 0.0


@brief_kernel
def start_backward(adjoints: Floats, seeds: Floats, of_virtual_atoms: Floats) -> None:
    for slot in range(len(seeds)):
        adjoints[slot] = seeds[slot]
    cleared = of_virtual_atoms.flat
    for k in range(of_virtual_atoms.size):
        cleared[k] = 0.0


@brief_kernel
def take_forces(forces: Floats, gradient: Floats, atoms: Ints, scale: float) -> float:
    """Returns the sum of the components, which is finite only if all are."""
    if _are_successive(atoms):
        return _copy_rows(forces, 0, gradient, atoms[0], len(atoms), scale)
    total = 0.0
    for i in range(len(atoms)):
        row = unsigned(atoms[i])
        x, y, z = scale * gradient[row, 0], scale * gradient[row, 1], scale * gradient[row, 2]
        forces[i, 0], forces[i, 1], forces[i, 2] = x, y, z
        total += x + y + z
    return total


@brief_kernel
def add_up_energy(values: Floats, slots: Ints, unit: float, energy: Floats) -> float:
    """Returns it too."""
    total = 0.0
    for k in range(len(slots)):
        total += values[slots[k]]
    energy[0] = unit * total
    return unit * total
