"""The elastic network of Eyal and Bahar (2008): springs between all nodes within a cutoff, at rest in the structure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from biasengine.analysis.geometry import pair_distances
from biasengine.analysis.modes import Modes, signed
from biasengine.analysis.springs import variance_map
from biasengine.arrays import Floats, Ints
from biasengine.constants import BOLTZMANN
from biasengine.errors import InputError, warn

GAMMA = 334.72  # 0.8 kcal/mol/Å² in kJ/mol/nm²
CUTOFF = 1.3  # nm
_RIGID_BODY_MODES = 6


@dataclass(frozen=True)
class Network:
    positions: Floats
    pairs: Ints
    springs: Floats  # one for each pair, kJ/mol/nm²

    @classmethod
    def build(cls, positions: Floats, gamma: float = GAMMA, cutoff: float = CUTOFF) -> Network:
        positions = np.asarray(positions, dtype=float)
        pairs = np.column_stack(np.triu_indices(len(positions), 1))
        distances = pair_distances(positions, pairs)
        if len(positions) < 3 or not distances.min() > 0:
            raise InputError("an elastic network needs at least three nodes, each in a place of its own")
        pairs = pairs[distances <= cutoff]
        return cls(positions, pairs, np.full(len(pairs), gamma))

    def hessian(self) -> Floats:
        first, second = self.pairs.T
        units = (self.positions[second] - self.positions[first]) / pair_distances(self.positions, self.pairs)[:, None]
        blocks = np.zeros((len(self.positions), len(self.positions), 3, 3))
        blocks[first, second] = blocks[second, first] = -np.einsum("p,px,py->pxy", self.springs, units, units)
        blocks[np.diag_indices(len(blocks))] = -blocks.sum(axis=1)
        return blocks.transpose(0, 2, 1, 3).reshape(3 * len(blocks), -1)

    def modes(self, temperature: float) -> Modes:
        """The 3n − 6 normal modes, softest first, with their thermal variances kT / λ."""
        stiffness, columns = np.linalg.eigh(self.hessian())
        free = int(np.sum(stiffness <= 1e-10 * stiffness[-1]))
        if free > _RIGID_BODY_MODES:
            raise InputError(
                f"the elastic network has {free - _RIGID_BODY_MODES} internal motions that cost no energy; "
                "raise the cutoff, or leave out loose parts"
            )
        vectors = signed(columns[:, free:].T).reshape(-1, len(self.positions), 3)
        return Modes(BOLTZMANN * temperature / stiffness[free:], vectors)

    def refitted(self, variances: Floats, temperature: float, rounds: int = 200, tolerance: float = 1e-3) -> Network:
        """The network whose springs' lengths fluctuate as in `variances` (nodes × nodes, nm², from MD), if one can.

        Each spring is scaled by model variance / wanted variance until they settle. This is the
        maximum-likelihood network among those with positive springs; one that the data do not need fades away.
        """
        wanted = variances[tuple(self.pairs.T)]
        if not np.all(wanted > 0):
            raise InputError("springs cannot be fitted to distances that do not fluctuate")
        network, weakest = self, 1e-6 * BOLTZMANN * temperature / wanted
        for _ in range(rounds):
            model = variance_map(network.modes(temperature), self.positions)[tuple(self.pairs.T)]
            springs = np.maximum(network.springs * model / wanted, weakest)
            # Weighted by each spring's share of the thermal energy, so that those which fade do not count.
            change = np.average(np.abs(springs / network.springs - 1), weights=network.springs * model)
            network = replace(network, springs=springs)
            if change < tolerance:
                return network
        warn(f"the springs still changed by {change:.1%} after {rounds} rounds")
        return network
