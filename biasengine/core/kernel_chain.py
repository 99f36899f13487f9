"""Calls several kernels in turn, with fixed arguments, for the price of one call from Python.

numba finds the types of a kernel's arguments and unpacks them at every call. That takes longer than a small kernel
does, and ten times longer again once a step of the dynamics has emptied the processor's caches. A chain unpacks them
once, into a table of machine words, and then calls the very same machine code.

One compiled loop serves all kernels. On x86-64 and ARM64, outside Windows, floating-point arguments and the others
are passed apart, each in their order, and a function ignores any beyond its own. So every call gets the same number.
"""

from __future__ import annotations

import ctypes
import math
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import default_manager
from numba.extending import intrinsic

from biasengine.arrays import Floats, Ints
from biasengine.jit import kernel

Place = tuple[Floats, int]  # an array and an index

_REALS, _WORDS = 8, 100  # that a kernel may take
_WORD, _REAL, _FLAG = ir.IntType(64), ir.DoubleType(), ir.IntType(8)
_SUCCEEDED = 0, -2  # numba's statuses for a value and for None
_KNOWN_MACHINE = platform.machine() in ("x86_64", "aarch64", "arm64")
_PACKS_FLAGS = (sys.platform, platform.machine()) == ("darwin", "arm64")  # into less than a word


class NotFiniteError(ArithmeticError):
    pass


class KernelCall:
    """A kernel with its arguments. A number that it returns goes `into` a place, or else it must be finite."""

    __slots__ = ("arguments", "into", "kernel")

    def __init__(self, kernel: Callable[..., Any], *arguments: Any, into: Place | None = None) -> None:
        self.kernel, self.arguments, self.into = kernel, arguments, into

    def __call__(self) -> None:
        result = self.kernel(*self.arguments)
        if self.into:
            self.into[0][self.into[1]] = result
        elif result is not None and not math.isfinite(result):
            raise NotFiniteError

    def is_same(self, other: object) -> bool:
        return (
            isinstance(other, KernelCall)
            and self.kernel is other.kernel
            and list(map(id, self.arguments)) == list(map(id, other.arguments))
        )


class KernelChain(partial[None]):
    """The kernels must have been called with such arguments before, so that they are compiled."""

    calls: Sequence[KernelCall]  # keeps the arrays alive

    def __new__(cls, calls: Sequence[KernelCall]) -> Self:
        unread = np.zeros(2)  # for a result that has no place, and for an exception
        rows = [_row_of(call, unread) for call in calls]
        chain = super().__new__(cls, _call_each, np.concatenate([*rows, np.zeros(_WORDS, dtype=np.int64)]), unread)
        chain.calls = calls
        return chain

    def __reduce__(self) -> str:
        raise TypeError("a chain holds addresses, and cannot be copied")


def _row_of(call: KernelCall, unread: Floats) -> Ints:
    """Its own length, the kernel's address, the floating-point arguments, and the others."""
    function: Any = call.kernel
    address, returned, expected = _machine_code(function, tuple(map(function.typeof_pyval, call.arguments)))
    result = call.into[0][call.into[1] :] if call.into else unread
    passed = [(_WORD, result.ctypes.data), (_WORD, unread[1:].ctypes.data), *_unpacked(call.arguments)]
    reals, words = ([value for kind, value in passed if (kind is _REAL) == real] for real in (True, False))
    if (
        returned not in (types.float64, *[types.none] * (not call.into))
        or expected != [kind for kind, _ in passed]
        or (len(reals) > _REALS or len(words) > _WORDS)
        or (_PACKS_FLAGS and _FLAG in expected)
    ):
        raise TypeError(f"{function.__name__} takes or returns something that a chain cannot pass")
    row = np.array([2 + _REALS + len(words), address, *[0] * _REALS, *words], dtype=np.int64)
    row[2:].view(float)[: len(reals)] = reals
    return row


def chained(calls: Sequence[KernelCall]) -> KernelChain | None:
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
    elif isinstance(value, np.random.Generator):
        yield from ((_WORD, word) for word in _words_of_generator(value))
    elif isinstance(value, float):
        yield _REAL, value
    else:
        yield _FLAG if isinstance(value, bool | np.bool_) else _WORD, int(value)


def _words_of_generator(random: np.random.Generator) -> list[int]:
    source = random.bit_generator.ctypes
    words = {"parent": 0, "state_address": source.state_address, "state": source.state.value}
    words["bit_generator"] = source.bit_generator.value
    for name in ("next_uint64", "next_uint32", "next_double"):
        words[f"fnptr_{name}"] = ctypes.cast(getattr(source, name), ctypes.c_void_p).value
    return [*(words[name] for name in default_manager[typeof(random.bit_generator)]._fields), 0, 0]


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
def _call_each(table: Ints, unread: Floats) -> None:
    start = 0
    while table[start]:
        unread[0] = 0.0
        if _call_row_at(table.ctypes.data + np.uint64(8 * start + 8)) not in _SUCCEEDED:
            raise MemoryError("a kernel could not allocate its arrays")  # they raise nothing else
        if not abs(unread[0]) < math.inf:
            raise NotFiniteError
        start += table[start]
