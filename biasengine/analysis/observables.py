"""What an experiment would see of each frame. Average the results with `BlockAverage`."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from biasengine.arrays import Floats, Ints

PRE_UNCERTAINTY = 0.3  # nm, for standing in an atom for the probe
_CLOSEST_PROBE = 0.1  # nm; keeps the upper edge of the band finite
# (μ₀/4π)² γ_H² g² μ_B² / 15 in nm⁶/s², for protons and g = 2.
_DIPOLAR = 1e-14 * 2.6752218744e8**2 * 2.00231930436**2 * 9.2740100783e-24**2 / 15 * 1e54


def radius_of_gyration(positions: Floats, masses: Floats | None = None) -> Floats:
    offsets = positions - np.average(positions, axis=1, weights=masses, keepdims=True)
    return np.sqrt(np.average(np.sum(offsets**2, axis=2), axis=1, weights=masses))


def pre_rates(distances: Floats, correlation_time: float, frequency: float, spin: float = 0.5) -> Floats:
    """The transverse PRE Γ₂ in 1/s, by Solomon and Bloembergen: K (4τ + 3τ / (1 + ω²τ²)) / r⁶.

    The time is in ps and the proton frequency in MHz. A new first axis holds the rates at r + 3 Å, r and r − 3 Å.
    """
    tau, omega = correlation_time * 1e-12, 2e6 * np.pi * frequency
    constant = _DIPOLAR * spin * (spin + 1) * (4 * tau + 3 * tau / (1 + (omega * tau) ** 2))
    shifted = np.add.outer([PRE_UNCERTAINTY, 0.0, -PRE_UNCERTAINTY], distances)
    return constant / np.maximum(shifted, _CLOSEST_PROBE) ** 6


def fret_efficiency(distances: Floats, forster_radius: float) -> Floats:
    return 1 / (1 + (distances / forster_radius) ** 6)


def residue_contacts(first: Floats, second: Floats, rows: Ints, columns: Ints, cutoff: float) -> Floats:
    """For one frame of two sets of atoms: one where two residues have atoms within `cutoff`, else zero.

    `rows` and `columns` give each atom's residue, counted from 0 within its set.
    """
    close = KDTree(first).sparse_distance_matrix(KDTree(second), cutoff, output_type="ndarray")
    contacts = np.zeros((rows.max() + 1, columns.max() + 1))
    contacts[rows[close["i"]], columns[close["j"]]] = 1.0
    return contacts
