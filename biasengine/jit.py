"""The decorators that every kernel is compiled with."""

from __future__ import annotations

import fcntl
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from biasengine.errors import warn

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the assumption that NaN never occurs.
# A loop that adds up a result must not also write to another array. Whether it runs in lanes would depend on the
# arrays' addresses, and so would its rounding, and a resumed run would not be exact.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_IMPORT = re.compile(r"^from (biasengine[.\w]*) import (\([^)]*\)|.*)", re.MULTILINE)
_cache_faults: list[str] = []  # only the first is reported

# Casts for use in kernels. numba checks a signed index for being negative, and compiles afresh for a literal flag.
unsigned = cast(Callable[[float], int], np.uint64)
any_flag = cast(Callable[[bool], bool], np.bool_)


def kernel(function: F, brief: bool = False) -> F:
    """Compile on first use and keep the machine code on disk."""
    # numba's cache goes by this name, and notices changes only in a kernel's own file, not in those that it calls.
    function.__qualname__ += f"_{_digest_of_sources(Path(function.__code__.co_filename))}"
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": not brief, "_nrt": not brief}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile = partial(_compile_uncached, dispatcher.compile, "there is no folder that it could write to")
    else:
        dispatcher.compile = partial(_compile_alone, dispatcher, dispatcher.compile)
    return cast(F, dispatcher)


@cache
def _digest_of_sources(path: Path) -> str:
    """Of a file and of the files with kernels that it imports, directly or not."""
    source = path.read_text(encoding="utf-8")
    imported: list[Path] = []
    for module, names in _IMPORT.findall(source):
        place = Path(__file__).parents[1].joinpath(*module.split("."))
        files = [place.with_suffix(".py"), *(place / f"{name}.py" for name in re.findall(r"\w+", names))]
        imported += filter(_has_kernels, files)
    return f"{zlib.crc32(''.join([source, *map(_digest_of_sources, imported)]).encode()):08x}"


@cache
def _has_kernels(path: Path) -> bool:
    return path.is_file() and "\nfrom biasengine.jit import " in path.read_text(encoding="utf-8")


def brief_kernel(function: F) -> F:
    """A short kernel that makes no array. Keeping Python's lock and counting no references cuts a call to a third."""
    return kernel(function, brief=True)


def _compile_alone(dispatcher: Any, compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Of many ranks that start at once, one compiles and the others load its result. numba's cache has no lock."""
    folder, function = Path(dispatcher._cache.cache_path), dispatcher.py_func
    with global_compiler_lock, ExitStack() as stack:
        with suppress(OSError):  # a file system without locks
            lock = folder / f"{function.__module__}.{function.__name__}.lock"
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
        try:
            return compile_for(signature)
        except (OSError, EOFError, pickle.UnpicklingError) as error:  # a full disk, or a file that one has cut short
            dispatcher._cache.disable()
            with suppress(OSError):  # it may name code that was never written
                for index in folder.glob(f"*.{function.__qualname__}-*.nbi"):
                    index.unlink()
            cause = error.strerror if isinstance(error, OSError) else "a file is damaged"
            return _compile_uncached(compile_for, f"in {folder}: {cause}", signature)


def _compile_uncached(compile_for: Callable[[Any], Any], cause: str, signature: Any) -> Any:
    if not _cache_faults:
        _cache_faults.append(cause)
        warn(f"compiled kernels cannot be cached ({cause}), which slows each start. NUMBA_CACHE_DIR moves the cache")
    return compile_for(signature)


def keep_quiet_about_the_cache() -> None:
    """For all ranks but one."""
    _cache_faults.append("")


class _Announcer(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print("Compiling kernels. This happens once, and can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


@cache
def announce_compilation() -> None:
    """From now on, tell the user when a kernel is not in the cache."""
    event.register("numba:compile", _Announcer())


def inline(function: F) -> F:
    """A helper for kernels, which the compiler folds into its callers."""
    return cast(F, numba.njit(fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function))
