"""Hill widths that adapt to the dynamics or the geometry of the variables.

Variables come in groups of d, one group per hill: a single group for METAD, one per variable for PBMETAD.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame
from biasengine.core.history import Stateful
from biasengine.core.kernel_chain import KernelCall
from biasengine.core.planning import Dependencies, make_plan
from biasengine.core.values import Value
from biasengine.metad.hill_kernels import follow_diffusion


class Diffusion(Stateful):
    """The covariance of the variables over about the last `memory` observations."""

    state_fields: ClassVar = ("means", "covariances")

    def __init__(self, inputs: Ints, periods: Floats, dimensions: int, memory: float) -> None:
        self.inputs, self.periods, self.rate = inputs, periods, 1.0 / memory
        self.means, self._change = np.zeros(0), np.zeros(dimensions)
        self.covariances = np.zeros((len(inputs) // dimensions, dimensions, dimensions))

    def observe(self, frame: Frame) -> None:
        if not len(self.means):
            self.means = frame.values[self.inputs]
        self.observation(frame)()

    def observation(self, frame: Frame) -> KernelCall:
        """Any but the first."""
        history = self.means, self.covariances
        return KernelCall(follow_diffusion, frame.values, self.inputs, self.periods, self.rate, *history, self._change)

    def covariance(self, frame: Frame) -> Floats:
        return self.covariances


class Geometry(Stateful):
    """The covariance that the variables would have if every atom moved at random by `length` along each axis."""

    def __init__(self, build: BuildContext, arguments: Sequence[Value], dimensions: int, length: float) -> None:
        self.inputs, self.n_atoms = build.slots(arguments), build.environment.n_atoms
        self.dimensions, self.length = dimensions, length
        dependencies = Dependencies(list(build.prepared.values()), build)
        self.plan = make_plan(dependencies, build.current.slot, {build.prepared[v.action]: 1.0 for v in arguments})

    def covariance(self, frame: Frame) -> Floats:
        # The graph stores no Jacobian, so each gradient takes a backward pass, on a frame of our own.
        own = Frame(len(frame.positions), len(frame.values), frame.rows_in_use)
        own.step, own.time = frame.step, frame.time
        gradients = np.array([self._gradient(frame, own, slot) for slot in self.inputs])
        groups = gradients.reshape(-1, self.dimensions, gradients.shape[1])
        return self.length**2 * groups @ groups.transpose(0, 2, 1)

    def _gradient(self, frame: Frame, own: Frame, slot: int) -> Floats:
        rows = frame.rows_in_use
        own.positions[rows], own.values[:], own.cell[:] = frame.positions[rows], frame.values, frame.cell
        own.gradient[rows] = own.adjoints[:] = 0.0
        own.adjoints[slot] = 1.0
        # A backward pass may use up what the forward pass left for it, so each has its own.
        for call in self.plan.forward:
            call.operation.forward(own)
        for call in self.plan.backward:
            call.operation.backward(own)
        return own.gradient[rows[rows < self.n_atoms]].ravel()


def variance_limits(least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """From limits on σ, of which one of 0 or less is none."""
    return np.maximum(least, 0.0) ** 2, np.where(most > 0, most**2, np.inf)


def bounded_widths(covariances: Floats, floor: Floats, ceiling: Floats) -> Floats | None:
    """The Cholesky factors of covariances within `variance_limits` for each group and variable; None if one has none.

    In several dimensions the limits act on each principal variance times its axis's component along the variable:
    none may exceed the ceiling, and the largest must reach the floor.
    """
    if covariances.shape[1] == 1:
        widths = np.sqrt(np.maximum(np.minimum(covariances, ceiling[..., None]), floor[..., None]))
        return widths if np.count_nonzero(widths > 0.0) == len(widths) else None
    variances, axes = np.linalg.eigh(covariances[0])
    with np.errstate(divide="ignore"):
        variances = np.minimum(np.maximum(variances, 0.0), (ceiling[0, :, None] / abs(axes)).min(axis=0))
    for components, limit in zip(abs(axes), floor[0], strict=True):
        # With no spread along this variable, the axis that points most nearly along it is the one to widen.
        widest = np.argmax(variances * components if (variances * components).any() else components)
        variances[widest] = max(variances[widest], limit / components[widest])
    try:
        return np.linalg.cholesky(((axes * variances) @ axes.T)[None])
    except np.linalg.LinAlgError:
        return None
