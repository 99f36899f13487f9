"""A tape of expressions whose results are values of a frame."""

from __future__ import annotations

from biasengine.arrays import Floats, Ints
from biasengine.core.expression_kernels import ADJOINT, RESULT, rewind_tape, run_tape
from biasengine.jit import kernel


@kernel
def compute_values(tape: Ints, work: Floats, results: Ints, slots: Ints, values: Floats) -> None:
    """The result in row results[k] of the tape is the value slots[k]."""
    run_tape(tape, work, values)
    for k in range(len(slots)):
        values[slots[k]] = work[results[k], RESULT]


@kernel
def pull_values(tape: Ints, work: Floats, results: Ints, slots: Ints, adjoints: Floats) -> None:
    for k in range(len(slots)):
        work[results[k], ADJOINT] = adjoints[slots[k]]
    rewind_tape(tape, work, adjoints)
