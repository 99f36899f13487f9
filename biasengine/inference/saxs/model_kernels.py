"""Between the Debye sum at its nodes and the predicted points, each a weighted sum over a row of nodes.

`contrasts` and `amplitudes` hold one number each, so that a call with fixed arguments follows them.
"""

from __future__ import annotations

from biasengine.arrays import Floats
from biasengine.inference.kernels import predicted_with_layer
from biasengine.jit import brief_kernel, inline, kernel


@inline
def _total(volumes: Floats) -> float:
    total = 0.0
    for volume in volumes:
        total += volume
    return total


@brief_kernel
def sum_over_nodes(at_nodes: Floats, weights: Floats, amplitudes: Floats, volumes: Floats, terms: Floats) -> None:
    """The last column of `terms` gets those of I(0), from the molecule's amplitude there and the layer's volume."""
    (points, nodes), amplitude = weights.shape, amplitudes[0]
    for power in range(len(at_nodes)):
        for i in range(points):
            total = 0.0
            for k in range(nodes):
                total += weights[i, k] * at_nodes[power, i * nodes + k]
            terms[power, i] = total
    volume = _total(volumes)
    terms[0, points], terms[1, points], terms[2, points] = amplitude**2, 2 * amplitude * volume, volume**2


@kernel
def fill_points(terms: Floats, contrasts: Floats, intensities: Floats) -> float:
    """Returns the contrast."""
    predicted_with_layer(terms, contrasts[0], intensities)
    return contrasts[0]


@brief_kernel
def pull_to_nodes(
    adjoints: Floats,
    intensities: Floats,
    contrasts: Floats,
    weights: Floats,
    amplitudes: Floats,
    volumes: Floats,
    at_nodes: Floats,
    kept_contrast: Floats,
    by_volume: Floats,
) -> None:
    """Also keeps the contrast, and the derivative by the layer's volume that comes through I(0)."""
    contrast = contrasts[0]
    (points, nodes), at_zero, total = weights.shape, amplitudes[0] + contrast * _total(volumes), 0.0
    for i in range(points):
        total += adjoints[i] * intensities[i]
        for k in range(nodes):
            at_nodes[i * nodes + k] = adjoints[i] * weights[i, k] / at_zero**2
    kept_contrast[0], by_volume[0] = contrast, -2 * contrast / at_zero * total if len(volumes) else 0.0
