"""Calls several kernels in turn, with fixed arguments, for the price of one call from Python.

numba finds the types of a kernel's arguments and unpacks them at every call. That takes longer than a small kernel
does, and ten times longer again once a step of the dynamics has emptied the processor's caches. A chain unpacks them
once, into a table of machine words, and then calls the very same machine code.

One compiled loop serves all kernels. On x86-64 and ARM64, outside Windows, floating-point arguments and the others
are passed apart, each in their order, and a function ignores any beyond its own. So every call gets the same number.
"""

from __future__ import annotations

import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from biasengine.arrays import Floats, Ints
from biasengine.jit import kernel

Place = tuple[Floats, int]  # an array and an index

_REALS, _WORDS = 8, 80  # that a kernel may take; a row of the table has its address and then these
_WORD, _REAL, _FLAG = ir.IntType(64), ir.DoubleType(), ir.IntType(8)
_SUCCEEDED = 0, -2  # numba's statuses for a value and for None
_KNOWN_MACHINE = platform.machine() in ("x86_64", "aarch64", "arm64")
_PACKS_FLAGS = (sys.platform, platform.machine()) == ("darwin", "arm64")  # into less than a word


class KernelCall:
    """A kernel with its arguments. If it returns a number, that goes `into` a place."""

    __slots__ = ("arguments", "into", "kernel")

    def __init__(self, kernel: Callable[..., Any], *arguments: Any, into: Place | None = None) -> None:
        self.kernel, self.arguments, self.into = kernel, arguments, into

    def __call__(self) -> None:
        result = self.kernel(*self.arguments)
        if self.into:
            self.into[0][self.into[1]] = result

    def is_same(self, other: object) -> bool:
        return (
            isinstance(other, KernelCall)
            and self.kernel is other.kernel
            and list(map(id, self.arguments)) == list(map(id, other.arguments))
        )


class KernelChain(partial[None]):
    """The kernels must have been called with such arguments before, so that they are compiled."""

    def __new__(cls, calls: Sequence[KernelCall]) -> Self:
        return super().__new__(cls, _call_each, np.zeros((len(calls), 1 + _REALS + _WORDS), dtype=np.int64))

    def __init__(self, calls: Sequence[KernelCall]) -> None:
        self._calls = calls  # keeps the arrays alive
        self._unread = np.zeros(2)  # for a result of None, and for an exception
        for row, call in zip(self.args[0], calls, strict=True):
            self._fill(row, call)

    def __reduce__(self) -> str:
        raise TypeError("a chain holds addresses, and cannot be copied")

    def _fill(self, row: Ints, call: KernelCall) -> None:
        function: Any = call.kernel
        row[0], returned, expected = _machine_code(function, tuple(map(function.typeof_pyval, call.arguments)))
        result = call.into[0][call.into[1] :] if call.into else self._unread
        passed = [(_WORD, result.ctypes.data), (_WORD, self._unread[1:].ctypes.data), *_unpacked(call.arguments)]
        reals, words = ([value for kind, value in passed if (kind is _REAL) == real] for real in (True, False))
        if (
            returned != (types.float64 if call.into else types.none)
            or expected != [kind for kind, _ in passed]
            or (len(reals) > _REALS or len(words) > _WORDS)
            or (_PACKS_FLAGS and _FLAG in expected)
        ):
            raise TypeError(f"{function.__name__} takes or returns something that a chain cannot pass")
        row[1:].view(float)[: len(reals)], row[1 + _REALS :][: len(words)] = reals, words


def chained(calls: Sequence[KernelCall]) -> Callable[[], None] | None:
    """None if this machine, or this version of numba, does not call the kernels as a chain would."""
    try:
        with global_compiler_lock:
            return KernelChain(calls) if _KNOWN_MACHINE else None
    except (AttributeError, KeyError, TypeError):
        return None


def _unpacked(value: Any) -> Iterator[tuple[Any, float]]:
    """As numba passes it, each part with its kind. An array begins with its two owners, and has none here."""
    if isinstance(value, tuple):
        yield from (part for item in value for part in _unpacked(item))
    elif isinstance(value, np.ndarray):
        words = 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        yield from ((_WORD, word) for word in words)
    elif isinstance(value, float):
        yield _REAL, value
    else:
        yield _FLAG if isinstance(value, bool | np.bool_) else _WORD, int(value)


@cache
def _machine_code(function: Any, argument_types: tuple[Any, ...]) -> tuple[int, Any, list[Any]]:
    """Its address, the type of its result, and the kinds of its parameters."""
    compiled = function.overloads[argument_types]
    returned = compiled.signature.return_type
    parameters = compiled.target_context.call_conv.get_function_type(returned, argument_types).args
    kinds = [_WORD if isinstance(kind, ir.PointerType) else kind for kind in parameters]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), returned, kinds


@intrinsic
def _call_row_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = [*[_REAL] * _REALS, *[_WORD] * _WORDS]
        function, *passed = (
            builder.load(builder.inttoptr(builder.add(arguments[0], _WORD(8 * place)), kind.as_pointer()))
            for place, kind in enumerate([ir.FunctionType(ir.IntType(32), kinds).as_pointer(), *kinds])
        )
        return builder.call(function, passed)

    return types.int32(address), generate


@kernel
def _call_each(table: Ints) -> None:
    for row in range(len(table)):
        if _call_row_at(table.ctypes.data + np.uint64(row * table.strides[0])) not in _SUCCEEDED:
            raise MemoryError("a kernel could not allocate its arrays")  # they raise nothing else
