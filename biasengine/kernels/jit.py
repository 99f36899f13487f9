"""The decorators that every kernel is compiled with.

numba notices a change only in a kernel's own file. After editing an `@inline` function that other
files use, delete `kernels/__pycache__`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the assumption that NaN never occurs.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: F) -> F:
    """Compile on first use and keep the machine code on disk."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """A helper for kernels, which the compiler folds into its callers."""
    return cast(F, numba.njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))
